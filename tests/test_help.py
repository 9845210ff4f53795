"""Every help page groups and explains its options, and ends with examples that the command accepts."""

import os
import re
import shlex

import pytest
from typer.main import get_command
from typer.testing import CliRunner

from rtcx._utils import plugins
from rtcx.cli import COMMANDS, _build_app
from rtcx.cli.help_page import Topic
from tests.commands import rtcx

ROOT = get_command(_build_app([]))


def help_page(*command):
    # An 80-column terminal leaves 78 for the text.
    result = CliRunner().invoke(_build_app(list(command)), [*command, "--help"], terminal_width=78)
    assert result.exit_code == 0, result.exception
    return result.output


def sections(page):
    _, *parts = re.split(r"(?m)^(\w.*):$", page)
    return dict(zip(parts[::2], parts[1::2], strict=True))


def test_the_first_page_lists_every_command_under_a_heading():
    found = sections(help_page())
    for name, heading in COMMANDS.items():
        assert re.search(rf"(?m)^  {name} +[A-Z].*\.$", found[heading]), name


def test_a_commands_help_imports_nothing_heavy():
    done = rtcx("session", "-h", env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"})
    assert (done.returncode, done.stdout.splitlines()[0]) == (0, "Usage: rtcx session [OPTIONS] PROTOCOL")
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert imported & {"typer", "numpy", "pydantic", "rich"} == {"typer"}


@pytest.mark.parametrize("name", COMMANDS)
def test_every_option_is_explained_under_a_heading_with_its_default(name):
    found = sections(help_page(name))
    assert list(found) == [*(heading for heading in Topic if heading in found), "Examples"]
    for parameter in ROOT.commands[name].params:
        assert re.fullmatch(r"\S+( \S+){2,}\.", parameter.help), parameter.name
        is_argument = parameter.param_type_name == "argument"
        section = found[Topic.ARGUMENTS if is_argument else parameter.rich_help_panel]
        assert f"\n  {parameter.metavar if is_argument else parameter.opts[0]}" in section
        assert parameter.help in " ".join(section.split())
        assert is_argument or parameter.is_flag or parameter.metavar, parameter.name
        if type(parameter.default) in (int, float):
            assert f"(default: {parameter.default:g})" in parameter.help


@pytest.mark.parametrize("name", ["", *COMMANDS])
def test_a_page_fits_80_columns_and_its_examples_parse(name, monkeypatch):
    monkeypatch.setattr(plugins, "load_plugin", lambda path: None)
    page = help_page(*name.split())
    assert max(map(len, page.splitlines())) < 80
    examples = [line.partition(" > ")[0] for line in sections(page)["Examples"].splitlines()]
    commands = [words for line in examples if (words := shlex.split(line, comments=True))]
    assert commands[0][:2] == ["rtcx", name or "demo"]
    for _, command, *arguments in commands:
        ROOT.commands[command].make_context(command, arguments)
