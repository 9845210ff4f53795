"""Sphinx configuration of the manual's site. Build it with `python3 tools/dev.py docs`.

The pages are plain Markdown. What only the site needs is added here: the README as the home page, the
navigation, and the docstrings.
"""

import inspect
import re
from pathlib import Path

from sphinx.application import Sphinx

import rtcx

README = Path(__file__).parents[1] / "README.md"

project = "rtcx"
release = rtcx.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_heading_anchors = 4
smartquotes = False

# Docstrings mark code with single backticks, and give the types of parameters in words.
default_role = "literal"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
autodoc_inherit_docstrings = False
napoleon_google_docstring = False
napoleon_use_ivar = True
strip_signature_backslash = True
napoleon_use_param = False
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"rtcx {release}"
html_copy_source = False
html_show_copyright = False
html_use_index = False


def home_page() -> str:
    """Return the README, followed by a navigation section for each of its tables of pages."""
    text = README.read_text("utf-8")
    tables = re.findall(r"(?m)^\| (.+?) \|.*\n((?:\|.*\n)+)", text.partition("\n## Manual\n")[2])
    for caption, rows in tables:
        pages = "\n".join(re.findall(r"\]\(docs/([^)#]+)\.md\)", rows))
        text += f"\n```{{toctree}}\n:caption: {caption}\n:hidden:\n\n{pages}\n```\n"
    # The README's links start from the repository's root, and the home page is in docs/.
    return re.sub(r"\]\((?!\w+:|#)", "](../", text).replace("](../docs/", "](")


def python_reference() -> str:
    """Return an autodoc directive for every exported function and class."""
    text = ""
    for module in (rtcx, rtcx.study, rtcx.measures):
        text += f"\n## {module.__name__}\n\n```{{eval-rst}}\n"
        for name in sorted(module.__all__):
            value = getattr(module, name)
            if inspect.isclass(value):
                text += f".. autoclass:: {module.__name__}.{name}\n   :members:\n   :undoc-members:\n"
            elif callable(value):
                text += f".. autofunction:: {module.__name__}.{name}\n"
        text += "```\n"
    return text


def add_generated_text(app: Sphinx, page: str, source: list[str]) -> None:
    if page == "index":
        source[0] = home_page()
    elif page == "reference/python":
        source[0] += python_reference()


def list_references(
    app: Sphinx, kind: str, name: str, value: object, options: object, lines: list[str]
) -> None:
    """Turn the entries under "References", which have hanging indents, into a bulleted list."""
    if "References" in lines:
        start = lines.index("References") + 2
        for i in range(start, lines.index("", start)):
            lines[i] = f"  {lines[i].strip()}" if lines[i].startswith(" ") else f"- {lines[i]}"


def keep_colons(app: Sphinx, kind: str, name: str, value: object, options: object, lines: list[str]) -> None:
    """Stop Napoleon from reading the start of an attribute's docstring, up to a colon, as its type."""
    if kind in ("attribute", "property") and lines:
        # Napoleon looks for the type only in the first line, which is now an empty comment.
        lines[:0] = ["..", ""]


def is_internal(app: Sphinx, kind: str, name: str, value: object, skip: bool, options: object) -> bool:
    """Hide methods and properties that have no docstring, and pydantic's settings. Show every other field."""
    is_code = inspect.isroutine(value) or isinstance(value, property)
    return skip or name == "model_config" or (is_code and not value.__doc__)


def setup(app: Sphinx) -> None:
    # A lower priority runs earlier: these must see the docstring before Napoleon converts it.
    for edit in (list_references, keep_colons):
        app.connect("autodoc-process-docstring", edit, priority=400)
    app.connect("autodoc-skip-member", is_internal)
    app.connect("source-read", add_generated_text)
