"""The frame of every HTML report: one file, with no script or outside resource, in which text stays text."""

import base64
import io
import warnings
from collections.abc import Iterable, Sequence
from importlib.resources import files
from pathlib import Path
from typing import Any, Literal

import jinja2
import matplotlib
from matplotlib.figure import Figure

from rtcx import __version__
from rtcx._utils.storage import write_atomically
from rtcx._utils.text import printable

# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9"
GREY = "#6b7280"
COLOURS = (BLUE, ORANGE, GREEN, RED, PURPLE, SKY, GREY)
WIDTH_IN = 10.0
LEGEND_ABOVE: dict[str, Any] = {"loc": "lower left", "bbox_to_anchor": (0, 1), "ncols": 3, "frameon": False}
"""Puts a legend above its axes, where no line can run through it."""

TERMS = {
    "Grade": "Usable: the switch hit at least half of the cues, beat chance, and with 95% confidence hit at "
    "least 20 points more of them than of idle cues and equally long spans of rest. Weak: it responds, but "
    "falls short of that. None: it does not tell imagery from rest. Unknown: these cues cannot tell.",
    "Idle cue": "A cue that asks for nothing. Hits on it are responses to the cue itself, and not imagery.",
    "Evidence": "How strongly the signal looks like imagery to the detector. A detection is a rise of the "
    "evidence through the threshold.",
    "Held-out": "Scored by a model that was fitted to other parts of the recordings, as a new run would be.",
    "Hop": "One move of the analysis window along the signal, by default 1 s. Each hop gives one value of "
    "every measure.",
    "Ω": "Omega complexity: roughly, the number of independent components in the signal. The untrained "
    "detector looks for sudden changes in it.",
    "Desynchronisation": "The fall in the 8–30 Hz rhythms over the motor cortex during a real or imagined "
    "movement, also called ERD.",
}

Tone = Literal["good", "bad", "neutral"]


def new_figure(height_in: float, width_in: float = WIDTH_IN) -> Figure:
    """A figure that pyplot knows nothing of. Draw thousands of markers with `rasterized=True`."""
    return Figure(figsize=(width_in, height_in), layout="constrained")


def plot_text(text: str) -> str:
    """A user's text as a plot label: matplotlib would read dollar signs as mathematics."""
    return printable(text).replace("$", r"\$")


class Page:
    """A report, built from top to bottom."""

    def __init__(self, title: str, subtitle: str = "") -> None:
        self._title = title
        self._subtitle = subtitle
        self._parts: list[dict[str, Any]] = []

    def verdict(self, headline: str, detail: str = "", tone: Tone = "neutral") -> None:
        self._add("verdict", headline=headline, detail=detail, tone=tone)

    def opening(self, sentences: Sequence[str], tone: str) -> None:
        """Add the sentences that sum up a report. A command that ends one is set apart, to be copied."""
        parts = [sentence.partition(": rtcx ") for sentence in sentences]
        lines = [(f"{text}:", f"rtcx {command}") if found else (text, "") for text, found, command in parts]
        self._add("opening", lines=lines, tone=tone)

    def terms(self, *names: str) -> None:
        """Add a section that explains these words of `TERMS`."""
        self.heading("Terms")
        self._add("terms", terms={name: TERMS[name] for name in names})

    def caution(self, text: str) -> None:
        self._add("caution", text=text)

    def heading(self, text: str) -> None:
        self._add("heading", text=text)

    def paragraph(self, text: str) -> None:
        self._add("paragraph", text=text)

    def table(self, header: Sequence[str], rows: Iterable[Sequence[object]], caption: str = "") -> None:
        self._add("table", header=header, rows=list(rows), caption=caption)

    def folded(self, title: str, text: str) -> None:
        """Preformatted text, such as settings, that opens at a click."""
        self._add("folded", title=title, lines=text.split("\n"))

    def figure(self, figure: Figure, caption: str) -> None:
        self._add("figure", image=base64.b64encode(_svg(figure)).decode(), caption=caption)

    def html(self) -> str:
        environment = jinja2.Environment(
            autoescape=True,
            undefined=jinja2.StrictUndefined,
            trim_blocks=True,
            finalize=lambda value: printable(str(value)),
        )
        template = environment.from_string(files("rtcx.study.html").joinpath("page.html").read_text("utf-8"))
        return template.render(
            title=self._title, subtitle=self._subtitle, parts=self._parts, version=__version__
        )

    def write(self, path: Path) -> None:
        write_atomically(path, self.html())

    def _add(self, kind: str, **content: Any) -> None:
        self._parts.append({"kind": kind, **content})


def _svg(figure: Figure) -> bytes:
    for axes in figure.axes:
        axes.spines[[side for side in ("top", "right") if side in axes.spines]].set_visible(False)
    image = io.BytesIO()
    # The browser draws the text, so it has the glyphs that matplotlib's font lacks.
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "rtcx"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=r"Glyph \d+ .* missing from|Matplotlib currently does not")
        figure.savefig(image, format="svg", dpi=150, metadata={"Date": None, "Creator": None})
    return image.getvalue()
