"""The layout of `--help`: options and commands under headings, followed by examples.

Typer can group options only through rich, which is slow to import and reads square brackets as markup. So
each heading is stored as Typer's `rich_help_panel`, and the page is written here as plain text.
"""

import inspect
import textwrap
from collections.abc import Iterable
from enum import StrEnum
from typing import Any

from typer import Option
from typer.core import TyperCommand, TyperGroup

OPTION_COLUMN_WIDTH = 24
COMMAND_COLUMN_WIDTH = 14


class Topic(StrEnum):
    """A heading for options. All commands share these, and show them in this order."""

    ARGUMENTS = "Arguments"
    SOURCE = "EEG source"
    OUTPUT = "Output"
    PROTOCOL = "Protocol"
    PARTICIPANT = "Cue window"
    PLAYBACK = "Replay and simulation"
    BIDS = "BIDS"
    METHOD = "Method"
    CUES = "Cues and rest"
    PROCESSING = "Processing and detection"
    READING = "Reading the EEG"
    SENDING = "Sending to other programs"
    CODE = "Your own code"
    GENERAL = "General"


def option(heading: Topic, usage: str, text: str, **settings: Any) -> Any:
    """Declare an option. `usage` is its flag and any placeholder for its value, as in "--sfreq HZ"."""
    flags, _, metavar = usage.partition(" ")
    return Option(*flags.split("/"), metavar=metavar or None, help=text, rich_help_panel=heading, **settings)


# The context and the formatter are typed as Any, because their module differs between versions of Typer.
class GroupedCommand(TyperCommand):
    """A subcommand whose help lists its options under headings."""

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        # Some versions of Typer would add brackets and dots to those in the metavar.
        arguments = [each for each in self.params if each.param_type_name == "argument"]
        return ["[OPTIONS]", *(str(each.metavar) for each in arguments)]

    def format_help(self, ctx: Any, formatter: Any) -> None:
        _write_introduction(self, ctx, formatter)
        rows: dict[str, list[tuple[str, str]]] = {heading: [] for heading in Topic}
        parameter: Any
        for parameter in self.params:
            if parameter.param_type_name == "argument":
                rows[Topic.ARGUMENTS].append((parameter.metavar, parameter.help))
            else:
                usage = f"{', '.join(parameter.opts)} {parameter.metavar or ''}".strip()
                text = f"{parameter.help} Required." if parameter.required else parameter.help
                rows[parameter.rich_help_panel].append((usage, text))
        rows[Topic.GENERAL].append(("-h, --help", "Show this help."))
        for heading, section in rows.items():
            if section:
                _write_section(formatter, heading, section, OPTION_COLUMN_WIDTH)
        _write_examples(self, formatter)


class GroupedRoot(TyperGroup):
    """The top-level command, whose help lists the subcommands under headings."""

    def format_help(self, ctx: Any, formatter: Any) -> None:
        _write_introduction(self, ctx, formatter)
        rows: dict[str, list[tuple[str, str]]] = {}
        command: Any
        for name, command in self.commands.items():
            rows.setdefault(command.rich_help_panel, []).append((name, command.help.partition("\n")[0]))
        rows[Topic.GENERAL] = [("--version", "Show the version."), ("-h, --help", "Show this help.")]
        for heading, section in rows.items():
            _write_section(formatter, heading, section, COMMAND_COLUMN_WIDTH)
        _write_examples(self, formatter)


def _write_introduction(command: Any, ctx: Any, formatter: Any) -> None:
    """Write the usage line and the command's docstring."""
    command.format_usage(ctx, formatter)
    for paragraph in inspect.cleandoc(command.help or "").split("\n\n"):
        formatter.write(f"\n{_wrap(paragraph, formatter.width, '  ', '  ')}\n")


def _write_section(formatter: Any, heading: str, rows: Iterable[tuple[str, str]], column_width: int) -> None:
    """Write a heading and two columns. A name that is too long for the first column gets its own line."""
    formatter.write(f"\n{heading}:\n")
    indent = " " * column_width
    for name, text in rows:
        first = f"  {name}  ".ljust(column_width)
        if len(first) > column_width:
            formatter.write(f"  {name}\n")
            first = indent
        formatter.write(f"{_wrap(text, formatter.width, first, indent)}\n")


def _write_examples(command: Any, formatter: Any) -> None:
    """Write the examples without wrapping them, so that they can be pasted."""
    formatter.write(f"\nExamples:\n{textwrap.indent(command.epilog.strip(), '  ')}\n")


def _wrap(text: str, width: int, first_indent: str, indent: str) -> str:
    """Wrap a paragraph without splitting a flag or a file name."""
    return textwrap.fill(
        text,
        width,
        initial_indent=first_indent,
        subsequent_indent=indent,
        break_long_words=False,
        break_on_hyphens=False,
    )
