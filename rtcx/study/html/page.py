"""Build an HTML report as a single file, with no scripts or external resources. All text is escaped."""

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
"""Arguments that place a legend above its axes, so that it does not cover the data."""

TERMS = {
    "Grade": (
        "Usable: the switch hit at least half of the cues and beat chance, and with 95% confidence its "
        "hit rate is at least 20 percentage points higher than for idle cues and for equally long spans "
        "of rest. Weak: it responds, but does not meet that standard. None: it does not distinguish "
        "imagery from rest. Unknown: these cues are not enough to decide."
    ),
    "Idle cue": (
        "A cue that asks the participant to do nothing. A hit on it is not due to imagery, and may be a "
        "response to the cue itself."
    ),
    "Evidence": (
        "How strongly the signal looks like imagery to the detector. A detection occurs when the evidence "
        "rises above the threshold."
    ),
    "Held-out": (
        "Scored by a model that was fitted only to other parts of the recordings, so the data are new to "
        "it, as in a live run."
    ),
    "Hop": "One step of the analysis window along the signal, by default 1 s. Each hop gives one value of "
    "every measure.",
    "Ω": "Omega complexity: roughly, the number of independent components in the signal. The untrained "
    "detector looks for sudden changes in it.",
    "Desynchronisation": "The fall in the 8–30 Hz rhythms over the motor cortex during a real or imagined "
    "movement, also called ERD.",
}

Tone = Literal["good", "bad", "neutral"]


def new_figure(height_in: float, width_in: float = WIDTH_IN) -> Figure:
    """Create a figure without pyplot. When drawing thousands of markers on it, pass `rasterized=True`."""
    return Figure(figsize=(width_in, height_in), layout="constrained")


def plot_text(text: str) -> str:
    """Escape a user's text for a plot label, where matplotlib would read dollar signs as mathematics."""
    return printable(text).replace("$", r"\$")


class Page:
    """An HTML report. Each method that adds a part appends it below the previous one."""

    def __init__(self, title: str, subtitle: str = "") -> None:
        self._title = title
        self._subtitle = subtitle
        self._parts: list[dict[str, Any]] = []

    def verdict(self, headline: str, detail: str = "", tone: Tone = "neutral") -> None:
        """Add a highlighted box whose colour depends on `tone`."""
        self._add("verdict", headline=headline, detail=detail, tone=tone)

    def opening(self, sentences: Sequence[str], tone: str) -> None:
        """Add the sentences that summarise the report. A command at the end of one gets its own line."""
        parts = [sentence.partition(": rtcx ") for sentence in sentences]
        lines = [(f"{text}:", f"rtcx {command}") if found else (text, "") for text, found, command in parts]
        self._add("opening", lines=lines, tone=tone)

    def terms(self, *names: str) -> None:
        """Add a glossary of the given entries of `TERMS`."""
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
        """Add a collapsed section of preformatted text, such as settings, that opens when clicked."""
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
    # Keep text as text, so that the browser can draw the glyphs that matplotlib's font lacks.
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "rtcx"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=r"Glyph \d+ .* missing from|Matplotlib currently does not")
        figure.savefig(image, format="svg", dpi=150, metadata={"Date": None, "Creator": None})
    return image.getvalue()
