"""Draw the figures of the calibration report.

An argument `by_task` maps each task to the `log_power_changes` of its trials.
"""

import math
import textwrap
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from rtcx._utils.arrays import Floats
from rtcx.channels.montage import head_positions
from rtcx.study.calibration.erd import BANDS_HZ, LAGS_S, TASK, as_percent
from rtcx.study.calibration.patterns import PATTERN_BANDS_HZ, Patterns
from rtcx.study.html.intervals import mean_with_interval
from rtcx.study.html.page import COLOURS, GREY, SKY, WIDTH_IN, plot_text
from rtcx.study.html.topomap import draw_topomap

MIN_LIMIT_PERCENT = 30.0
MIN_CORRELATION_LIMIT = 0.5
MAP_ROW_CHARACTERS = 100
"""About this many characters of title fit above a row of scalp maps."""
_STYLES = ("-", "--", "-.", ":")


def figure_with_margins(
    height_in: float, *, left_in: float, right_in: float, top_in: float, bottom_in: float, gap: float
) -> Figure:
    """Create a figure with fixed margins. `gap` is the space between subplots, as a fraction of their size.

    A participant waits for this report, and matplotlib's automatic layout doubles the time to draw it.
    """
    edges = left_in / WIDTH_IN, bottom_in / height_in, 1 - right_in / WIDTH_IN, 1 - top_in / height_in
    figure = Figure(figsize=(WIDTH_IN, height_in))
    figure.subplots_adjust(*edges, wspace=gap, hspace=gap)
    return figure


def erd_maps(by_task: Mapping[str, Floats], channels: Sequence[str]) -> Figure | None:
    """Draw a scalp map of the ERD for each band and task. Return None with fewer than three electrodes."""
    positions = head_positions(channels)
    maps = {}
    for task, changes in by_task.items():
        per_trial = np.ma.masked_invalid(changes[..., TASK]).mean(axis=3).filled(np.nan)
        for band, mean, low, high in zip(BANDS_HZ, *mean_with_interval(per_trial), strict=True):
            known = [at for at, name in enumerate(channels) if name in positions and np.isfinite(mean[at])]
            values = {channels[at]: float(as_percent(mean)[at]) for at in known}
            if len(values) >= 3:
                # Star the channels whose confidence interval excludes zero.
                maps[band, task] = values, [channels[at] for at in known if low[at] * high[at] > 0]
    if not maps:
        return None
    limit = max(MIN_LIMIT_PERCENT, *(abs(each) for values, _ in maps.values() for each in values.values()))
    n_rows = len(BANDS_HZ) if len(by_task) > 1 else 1
    n_columns = len(BANDS_HZ) * len(by_task) // n_rows
    titles = {
        (band, task): _wrap_title(f"{plot_text(task)}:", _band_name(band), MAP_ROW_CHARACTERS // n_columns)
        for band in BANDS_HZ
        for task in by_task
    }
    figure, grid = _map_grid(n_rows, n_columns, max(title.count("\n") + 1 for title in titles.values()))
    for axes, (band, task) in zip(grid, titles, strict=True):
        axes.set_axis_off()
        _set_title(axes, titles[band, task])
        if (band, task) in maps:
            values, starred = maps[band, task]
            image = draw_topomap(axes, values, positions, min(limit, 100), starred)
    _add_colour_bar(figure, image, "Change in power (%)")
    return figure


def pattern_maps(patterns: Patterns, used: Sequence[str]) -> Figure | None:
    """Draw a scalp map for each band, with stars at the `used` electrodes. Return None if there is no map."""
    positions = head_positions(patterns.channels)
    maps = {
        band: {
            name: float(r)
            for name, r in zip(patterns.channels, row, strict=True)
            if name in positions and np.isfinite(r)
        }
        for band, row in patterns.correlations.items()
    }
    if not (maps := {band: values for band, values in maps.items() if len(values) >= 3}):
        return None
    limit = max(MIN_CORRELATION_LIMIT, *(abs(r) for values in maps.values() for r in values.values()))
    figure, row = _map_grid(1, len(maps), n_title_lines=1)
    for axes, (band, values) in zip(row, maps.items(), strict=True):
        image = draw_topomap(axes, values, positions, limit, used, star_size=5)
        _set_title(axes, _band_name(band))
    _add_colour_bar(figure, image, "Correlation")
    return figure


def erd_time_courses(by_task: Mapping[str, Floats], channels: Sequence[str], task_s: float) -> Figure:
    """Plot the ERD against time at C3, Cz and C4, or at the first three channels if all are missing."""
    sites = [name for name in ("C3", "Cz", "C4") if name in channels] or channels[:3]
    n_legend_rows = math.ceil(len(by_task) / 3)
    figure = figure_with_margins(
        4.8, left_in=0.75, right_in=0.1, top_in=0.4 + 0.22 * n_legend_rows, bottom_in=0.5, gap=0.1
    )
    figure.subplots_adjust(hspace=0.22)
    grid = figure.subplots(len(BANDS_HZ), len(sites), sharex=True, sharey="row", squeeze=False)
    for row, band in enumerate(BANDS_HZ):
        for axes, site in zip(grid[row], sites, strict=True):
            bands = {
                task: as_percent(np.array(mean_with_interval(changes[:, row, channels.index(site)])))
                for task, changes in by_task.items()
            }
            draw_by_task(axes, LAGS_S, bands, task_s)
            _set_title(axes, f"{plot_text(site)}: {_band_name(band)}")
        _use_ratio_scale(grid[row, 0])
    for axes in grid[-1]:
        axes.set_xlabel("Time from the cue (s)")
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="upper right", ncols=3, frameon=False)
    return figure


def _use_ratio_scale(axes: Axes) -> None:
    """Make the axis of percentages logarithmic, so that wide confidence bands do not flatten the means."""
    low, high = np.nan_to_num(axes.dataLim.intervaly, posinf=0, neginf=0)
    low, high = min(max(low, -99.9), -50), max(high, 100)
    axes.set_ylim(0.9 * (low + 100) - 100, 1.1 * (high + 100) - 100)
    axes.set_yscale("function", functions=(lambda y: np.log1p(np.maximum(y, -99.99) / 100), as_percent))
    ticks = [tick for tick in (-99, -90, -75, -50, 0, 100, 300, 900, 9900) if low <= tick <= high]
    axes.set_yticks(ticks)
    axes.set_ylabel("Change in power (%)")


def draw_by_task(axes: Axes, lags_s: Floats, bands: Mapping[str, Floats], task_s: float) -> None:
    """Plot each task's mean and confidence band against time. `bands` holds (mean, low, high) for each."""
    axes.axvspan(0, task_s, color=SKY, alpha=0.15, lw=0)
    axes.axhline(0, color=GREY, lw=0.6)
    for index, (task, (mean, low, high)) in enumerate(bands.items()):
        colour = COLOURS[index % len(COLOURS)]
        axes.fill_between(lags_s, low, high, color=colour, alpha=0.18, lw=0)
        axes.plot(lags_s, mean, _STYLES[index % len(_STYLES)], color=colour, label=plot_text(task))
    axes.set_xlim(lags_s[0], lags_s[-1])


def _map_grid(n_rows: int, n_columns: int, n_title_lines: int) -> tuple[Figure, list[Axes]]:
    """Create a figure and its axes for scalp maps, with room for their titles and for a colour bar."""
    map_in, title_in = min(3.5, 8.5 / n_columns), 0.15 + 0.18 * n_title_lines
    figure = figure_with_margins(
        n_rows * (map_in + title_in), left_in=0.1, right_in=1.2, top_in=title_in, bottom_in=0, gap=0.03
    )
    figure.subplots_adjust(hspace=title_in / map_in)
    return figure, list(figure.subplots(n_rows, n_columns, squeeze=False).flat)


def _wrap_title(task: str, band: str, width: int) -> str:
    if len(task) + len(band) < width:
        return f"{task} {band}"
    return "\n".join((*textwrap.wrap(task, width), band))


def _add_colour_bar(figure: Figure, image: AxesImage, label: str) -> None:
    figure.colorbar(image, cax=figure.add_axes((0.9, 0.18, 0.015, 0.6)), label=label)


def _set_title(axes: Axes, title: str) -> None:
    # With a given height, matplotlib does not measure every tick label to place the title.
    axes.set_title(title, fontsize=10, y=1)


def _band_name(band: str) -> str:
    return "{}, {}–{} Hz".format(band, *PATTERN_BANDS_HZ[band])
