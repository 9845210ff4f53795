"""Formatting of numbers, settings and axis labels, for reports and printed tables."""

import json
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from rtcx.config import Config

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_TICKS = 70


def number(value: float, digits: int = 3) -> str:
    """Format a value to `digits` significant digits, without an exponent for large values up to 1e9."""
    if math.isnan(value):
        return "n/a"
    return f"{value:.0f}" if 10**digits <= abs(value) < 1e9 else f"{value:.{digits}g}"


def settings_text(config: Config) -> str:
    """Return the settings that affect a study, with one config section per line."""
    settings = config.model_dump(include={"montage", "measures", "signal", "window", "parameters", "quality"})
    return "\n".join(
        f"{key}: {json.dumps(value, ensure_ascii=False, default=str)}" for key, value in settings.items()
    )


def label_channels(axes: "Axes", labels: Sequence[str]) -> None:
    """Label the positions 0, 1, 2, … on the x axis, skipping labels if there are too many to fit."""
    from rtcx.study.html.page import plot_text

    shown = range(0, len(labels), math.ceil(len(labels) / MAX_TICKS))
    crowded = sum(map(len, labels)) + 2 * len(labels) > 110
    axes.set_xticks(shown, [plot_text(labels[index][:24]) for index in shown])
    axes.tick_params("x", labelrotation=90 if crowded else 0, labelsize=8 if crowded else None)
    axes.set_xlim(-0.6, len(labels) - 0.4)
