"""The manual's links, and the presets that it tells users to print."""

import re
from pathlib import Path

import pytest

from rtcx import Config, InputError
from rtcx.cli.commands import preset
from rtcx.config import presets

ROOT = Path(__file__).parents[1]
README = ROOT / "README.md"
PAGES = sorted(ROOT.glob("docs/**/*.md"))
HOME = ROOT / "docs" / "index.md"


def prose(page):
    return re.sub(r"(?s)```.*?```", "", page.read_text("utf-8"))


def links(page):
    for path, anchor in re.findall(r"\]\((?!\w+:)([^)#\s]*)#?([^)\s]*)\)", prose(page)):
        yield (page.parent / path).resolve() if path else page, anchor


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", prose(page))
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_every_link_leads_to_a_file_and_a_heading():
    broken = [
        (page.name, target.name, anchor)
        for page in (README, *PAGES)
        for target, anchor in links(page)
        if not target.exists() or (anchor and anchor not in anchors(target))
    ]
    assert not broken


def test_the_readme_links_to_every_page():
    assert PAGES
    assert not {page.resolve() for page in PAGES if page != HOME} - {target for target, _ in links(README)}


@pytest.mark.parametrize("name", presets())
def test_a_printed_preset_loads_as_that_preset(name, capsysbinary, tmp_path):
    preset.command(name)
    (tmp_path / "my.toml").write_bytes(capsysbinary.readouterr().out)
    assert Config.load(tmp_path / "my.toml") == Config.load(name)
    assert f"`{name}`" in prose(ROOT / "docs" / "reference" / "presets.md")


def test_presets_are_listed_and_a_misspelt_one_is_suggested(capsys):
    preset.command()
    assert capsys.readouterr().out.split() == list(presets())
    with pytest.raises(InputError, match="Did you mean 'seizure'"):
        preset.command("siezure")
