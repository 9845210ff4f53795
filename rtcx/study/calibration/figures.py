"""The figures of a calibration's report. `by_task` maps each task to its trials, along axis 0."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rtcx._utils.arrays import Floats
from rtcx.channels.montage import head_positions
from rtcx.study.calibration.erd import BANDS_HZ, LAGS_S, TASK, as_percent
from rtcx.study.calibration.patterns import PATTERN_BANDS_HZ, Patterns
from rtcx.study.html.intervals import mean_with_interval
from rtcx.study.html.page import COLOURS, GREY, SKY, new_figure, plot_text
from rtcx.study.html.topomap import draw_topomap

LEAST_LIMIT_PERCENT = 30.0
MIN_CORRELATION_LIMIT = 0.5
_STYLES = ("-", "--", "-.", ":")


def erd_maps(by_task: Mapping[str, Floats], channels: Sequence[str]) -> Figure | None:
    """A head for each band and task. None for fewer than three electrodes, which make no map."""
    positions = head_positions(channels)
    maps = {}
    for task, changes in by_task.items():
        per_trial = np.ma.masked_invalid(changes[..., TASK]).mean(axis=3).filled(np.nan)
        for band, mean, low, high in zip(BANDS_HZ, *mean_with_interval(per_trial), strict=True):
            known = [at for at, name in enumerate(channels) if name in positions and np.isfinite(mean[at])]
            values = {channels[at]: float(as_percent(mean)[at]) for at in known}
            if len(values) >= 3:
                maps[band, task] = values, [channels[at] for at in known if low[at] * high[at] > 0]
    if not maps:
        return None
    limit = max(LEAST_LIMIT_PERCENT, *(abs(each) for values, _ in maps.values() for each in values.values()))
    n_rows = len(BANDS_HZ) if len(by_task) > 1 else 1
    figure = new_figure(n_rows * min(3.8, 9.0 / len(by_task)))
    grid = figure.subplots(n_rows, len(BANDS_HZ) * len(by_task) // n_rows, squeeze=False)
    for axes, (band, task) in zip(grid.flat, ((b, t) for b in BANDS_HZ for t in by_task), strict=True):
        axes.set_axis_off()
        axes.set_title(f"{plot_text(task)}: {_band_name(band)}", fontsize=10)
        if (band, task) in maps:
            values, starred = maps[band, task]
            image = draw_topomap(axes, values, positions, min(limit, 100), starred)
    figure.colorbar(image, ax=grid, shrink=0.6, label="Change in power (%)")
    return figure


def pattern_maps(patterns: Patterns, used: Sequence[str]) -> Figure | None:
    """Draw a head for each band, with a star at each electrode in `used`. None if there is nothing to map."""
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
    figure = new_figure(2.8)
    (row,) = figure.subplots(1, len(maps), squeeze=False)
    for axes, (band, values) in zip(row, maps.items(), strict=True):
        image = draw_topomap(axes, values, positions, limit, used, star_size=5)
        axes.set_title(_band_name(band), fontsize=10)
    figure.colorbar(image, ax=row, shrink=0.7, label="Correlation")
    return figure


def erd_time_courses(by_task: Mapping[str, Floats], channels: Sequence[str], task_s: float) -> Figure:
    """Over the hand areas and the foot area, or else at the first electrodes."""
    sites = [name for name in ("C3", "Cz", "C4") if name in channels] or channels[:3]
    figure = new_figure(4.8)
    grid = figure.subplots(len(BANDS_HZ), len(sites), sharex=True, sharey="row", squeeze=False)
    for row, band in enumerate(BANDS_HZ):
        for axes, site in zip(grid[row], sites, strict=True):
            bands = {
                task: as_percent(np.array(mean_with_interval(changes[:, row, channels.index(site)])))
                for task, changes in by_task.items()
            }
            draw_by_task(axes, LAGS_S, bands, task_s)
            axes.set_title(f"{plot_text(site)}: {_band_name(band)}", fontsize=10)
        _use_ratio_scale(grid[row, 0])
    for axes in grid[-1]:
        axes.set_xlabel("Time from the cue (s)")
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside upper right", ncols=6, frameon=False)
    return figure


def _use_ratio_scale(axes: Axes) -> None:
    """Space the percentages by ratio, so that wide bands fit whole and do not flatten the means."""
    low, high = np.nan_to_num(axes.dataLim.intervaly, posinf=0, neginf=0)
    low, high = min(max(low, -99.9), -50), max(high, 100)
    axes.set_ylim(0.9 * (low + 100) - 100, 1.1 * (high + 100) - 100)
    axes.set_yscale("function", functions=(lambda y: np.log1p(np.maximum(y, -99.99) / 100), as_percent))
    ticks = [tick for tick in (-99, -90, -75, -50, 0, 100, 300, 900, 9900) if low <= tick <= high]
    axes.set_yticks(ticks)
    axes.set_ylabel("Change in power (%)")


def draw_by_task(axes: Axes, lags_s: Floats, bands: Mapping[str, Floats], task_s: float) -> None:
    """`bands` holds each task's mean and the two ends of its interval."""
    axes.axvspan(0, task_s, color=SKY, alpha=0.15, lw=0)
    axes.axhline(0, color=GREY, lw=0.6)
    for index, (task, (mean, low, high)) in enumerate(bands.items()):
        colour = COLOURS[index % len(COLOURS)]
        axes.fill_between(lags_s, low, high, color=colour, alpha=0.18, lw=0)
        axes.plot(lags_s, mean, _STYLES[index % len(_STYLES)], color=colour, label=plot_text(task))
    axes.set_xlim(lags_s[0], lags_s[-1])


def _band_name(band: str) -> str:
    return "{}, {}–{} Hz".format(band, *PATTERN_BANDS_HZ[band])
