"""Redraw where to put 8, 16 or 22 electrodes, for docs/getting-started.md.

python -m tools.electrode_picture [--out FILE]
"""

import argparse
from collections.abc import Sequence
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Ellipse, Polygon

from rtcx import Config
from rtcx.channels.montage import MOTOR22, head_positions

BLUE, GREY = "#0072B2", "#666666"
LANDMARKS = ("Fp1", "Fp2", "F7", "F3", "Fz", "F4", "F8", "T7", "T8", "P7", "P3", "Pz", "P4", "P8", "O1", "O2")
# The 10-20 system's outer ring lies at 0.8 of the way from the top of the head to the ears.
HEAD_RADIUS = 0.93


def draw_cap(axes: Axes, title: str, sites: Sequence[str], *, numbered: bool) -> None:
    outline = {"facecolor": "white", "edgecolor": GREY}
    axes.add_patch(Polygon([(-0.11, 0.9), (0, 1.06), (0.11, 0.9)], **outline))
    for side in (-1, 1):
        axes.add_patch(Ellipse((side * 0.96, 0), 0.14, 0.34, **outline))
        axes.text(side * 0.85, 0.85, "left" if side < 0 else "right", ha="center", color=GREY)
    axes.add_patch(Circle((0, 0), HEAD_RADIUS, **outline))
    for name, (x, y) in head_positions([*LANDMARKS, *sites]).items():
        if name in sites:
            axes.add_patch(Circle((x, y), 0.088, color=BLUE, linewidth=0))
            label = f"{name}\n{sites.index(name) + 1}" if numbered else name
            axes.text(
                x,
                y,
                label,
                ha="center",
                va="center",
                color="white",
                size=8.5,
                weight="bold",
                linespacing=0.95,
            )
        else:
            axes.text(x, y, name, ha="center", va="center", color=GREY, size=8)
    axes.set(title=title, xlim=(-1.06, 1.06), ylim=(-0.96, 1.08), aspect="equal")
    axes.set_axis_off()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path(__file__).parents[1] / "docs/images/electrodes.png")
    figure = Figure(figsize=(13.5, 4.7), layout="constrained")
    *boards, full = figure.subplots(1, 3)
    for axes, preset in zip(boards, ("cyton8", "daisy16"), strict=True):
        sites = Config.load(preset).source.channels
        draw_cap(axes, f"{len(sites)} electrodes, by channel: --config {preset}", sites, numbered=True)
    draw_cap(full, "22 electrodes: the default", MOTOR22, numbered=False)
    figure.savefig(parser.parse_args().out, dpi=110)


if __name__ == "__main__":
    main()
