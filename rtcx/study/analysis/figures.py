"""The figures of a recording's report. Their file size is limited, however long the recording is."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from rtcx._utils.arrays import Floats
from rtcx.engine.preprocess import QUALITY_NAMES
from rtcx.study.core.run_engine import Analysis
from rtcx.study.html.intervals import around_cues, mean_with_interval
from rtcx.study.html.page import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, SKY, WIDTH_IN, plot_text
from rtcx.study.scoring.baselines import MAP_STARTS_S
from rtcx.study.scoring.scores import ATTEMPT_SPAN_S, Scores, Trace
from rtcx.study.scoring.trade_off import draw_trade_off
from rtcx.study.scoring.trials import Trials, within

MAX_BINS = 1000
MAX_CUES_DRAWN = 120
MAX_CUES_AVERAGED = 5000
MAX_ROW_LABELS = 32
MIN_P = 1e-4
CUE_LOCKED_SPAN_S = (-4.0, 10.0)
_QUALITY_COLOURS = ("#e5f3ee", BLUE, PURPLE, "#111827", RED, "#9ca3af", ORANGE, "#f0e442")


def _grid(rows: int, columns: int, height_in: float) -> tuple[Figure, list[Axes]]:
    """Create a grid of axes with fixed margins. Automatic layout would double the drawing time."""
    figure = Figure(figsize=(WIDTH_IN, height_in))
    margins = {"left": 0.09, "right": 0.985, "bottom": 0.5 / height_in, "top": 1 - 0.35 / height_in}
    spacing = {"wspace": 0.13 * columns, "hspace": 0.12}
    grid = figure.subplots(rows, columns, sharex=True, squeeze=False, gridspec_kw=margins | spacing)
    return figure, list(grid.ravel())


def traces(
    analysis: Analysis,
    series: Mapping[str, Floats],
    trials: Trials,
    alpha: float | None,
    *,
    self_paced: bool = False,
) -> Figure:
    """Plot each series against time, and below them the p-value with the detections.

    If `self_paced` is true, the trials are key presses. If `alpha` is None, the p-value is not plotted.
    """
    prompt, span_s = ("key press", ATTEMPT_SPAN_S) if self_paced else ("cue", trials.hit_span_s)
    n_rows = len(series) + (alpha is not None)
    figure, rows = _grid(n_rows, 1, 0.9 + 1.5 * n_rows)
    unit_s, unit = _time_unit(analysis)
    for axes, (label, values) in zip(rows, series.items(), strict=False):
        _draw_series(axes, analysis, values, BLUE)
        axes.set_ylabel(plot_text(label))
    if alpha is not None:
        _draw_significance(rows[-1], analysis, trials, alpha, span_s)
    if 0 < len(trials) <= MAX_CUES_DRAWN:
        for axes in rows:
            _draw_cues(axes, trials, unit_s, prompt, span_s)
    rows[-1].set(xlim=(0, analysis.recording.duration / unit_s), xlabel=f"Time ({unit})")
    handles, labels = rows[-1].get_legend_handles_labels()
    if handles:
        figure.legend(handles, labels, loc="upper right", ncols=7, frameon=False, fontsize=9)
    return figure


def _time_unit(analysis: Analysis) -> tuple[float, str]:
    duration_s = analysis.recording.duration
    return (1, "s") if duration_s < 900 else (60, "min") if duration_s < 3 * 3600 else (3600, "h")


def _draw_series(axes: Axes, analysis: Analysis, values: Floats, colour: str) -> None:
    """Draw a line that breaks at gaps, or a min-max band if there are more hops than pixels."""
    times, unit_s = analysis.times, _time_unit(analysis)[0]
    values = np.where(np.isfinite(values), values, np.nan)
    if len(times) <= 2 * MAX_BINS:
        breaks = np.flatnonzero(np.diff(times) > 1.5 * analysis.config.window.hop_s) + 1
        axes.plot(np.insert(times, breaks, np.nan) / unit_s, np.insert(values, breaks, np.nan), colour, lw=1)
        return
    edges = np.linspace(0, analysis.recording.duration, MAX_BINS + 1)
    bins = np.clip(np.searchsorted(edges, times) - 1, 0, MAX_BINS - 1)
    low, high = np.full((2, MAX_BINS), np.nan)
    np.fmin.at(low, bins, values)
    np.fmax.at(high, bins, values)
    axes.fill_between(edges[1:] / unit_s, low, high, color=colour, lw=0.5)


def _draw_significance(
    axes: Axes, analysis: Analysis, trials: Trials, alpha: float, span_s: tuple[float, float]
) -> None:
    _draw_series(axes, analysis, -np.log10(np.maximum(analysis.column("p"), MIN_P)), GREY)
    level = -math.log10(max(alpha, MIN_P))
    axes.axhline(level, color="black", lw=0.8, ls=":", label="threshold")
    axes.set(ylabel="Rarity: 1 in", ylim=(0, 4.8))
    axes.set_yticks(range(5), ["1", "10", "100", "1,000", "10,000"])
    times = np.array([hop.time for hop in analysis.detections])
    hit = within(times, trials.onsets + span_s[0], trials.onsets + span_s[1])
    kinds = [("hit", hit, "v", GREEN), ("false alarm", ~hit, "x", RED)]
    for label, chosen, marker, colour in kinds if trials else [("detection", ~hit, "v", ORANGE)]:
        shown = times[chosen] / _time_unit(analysis)[0]
        many = len(shown) > MAX_BINS
        axes.plot(shown, np.full(len(shown), 4.45), marker, color=colour, label=label, rasterized=many)


def _draw_cues(axes: Axes, trials: Trials, unit_s: float, prompt: str, span_s: tuple[float, float]) -> None:
    height = axes.get_xaxis_transform()
    spans = [((onset + span_s[0]) / unit_s, (span_s[1] - span_s[0]) / unit_s) for onset in trials.onsets]
    label = f"{span_s[0]:g} to {span_s[1]:g} s from a {prompt}".replace("-", "−")
    axes.broken_barh(spans, (0, 1), transform=height, color=SKY, alpha=0.18, lw=0, label=label)
    for side, style in (("left", "dashed"), ("right", "solid"), (None, "solid")):
        if len(onsets := trials.onsets[[each == side for each in trials.sides]]):
            label = f"{side or ''} {prompt}".strip()
            axes.vlines(onsets / unit_s, 0, 1, "#374151", ls=style, label=label, transform=height, lw=0.7)


def cue_locked(series: Mapping[str, tuple[Floats, Floats]], trials: Trials) -> Figure:
    """Plot the mean of each (times, values) series around the cues, with a 95% t interval.

    Each trial's own mean is subtracted first.
    """
    figure, columns = _grid(1, len(series), 3.0)
    lags = np.linspace(*CUE_LOCKED_SPAN_S, 29)
    onsets = trials.onsets[:: math.ceil(len(trials) / MAX_CUES_AVERAGED)]
    for axes, (label, (times, values)) in zip(columns, series.items(), strict=True):
        epochs = np.ma.masked_invalid(around_cues(times, values, onsets, lags))
        mean, low, high = mean_with_interval((epochs - epochs.mean(axis=1, keepdims=True)).filled(np.nan))
        axes.axvspan(0, float(np.median(trials.ends - trials.onsets)), color=SKY, alpha=0.18, lw=0)
        axes.axhline(0, color=GREY, lw=0.6)
        axes.fill_between(lags, low, high, color=BLUE, alpha=0.25, lw=0)
        axes.plot(lags, mean, color=BLUE)
        axes.set(
            xlim=CUE_LOCKED_SPAN_S, xlabel="Time from the cue (s)", ylabel=f"Change in {plot_text(label)}"
        )
    return figure


def trade_off(detectors: Sequence[tuple[str, Trace, Scores]], refractory_s: float) -> Figure:
    """Plot the hit rate and its chance level against the false alarm rate, for each detector."""
    figure, columns = _grid(1, len(detectors), 3.3)
    for axes, (name, trace, scores) in zip(columns, detectors, strict=True):
        draw_trade_off(axes, [trace], scores, refractory_s)
        axes.set_title(plot_text(name), fontsize=10, y=1)
    columns[0].legend(loc="lower right", frameon=False)
    return figure


def quality(analysis: Analysis) -> Figure:
    """Plot the signal quality of each channel over time. Channels with identical states share a row.

    Where one pixel covers several hops, a bad state is shown in preference to a good one.
    """
    n_channels, duration_s = len(analysis.channels), analysis.recording.duration
    n_bins = max(1, min(MAX_BINS, int(duration_s / analysis.config.window.hop_s / 1.05)))
    bins = np.minimum((analysis.times / duration_s * n_bins).astype(int), n_bins - 1)
    image = np.full((n_channels, n_bins), np.nan)
    for row, column in zip(image, analysis.quality.T, strict=True):
        # "good" comes first, so any bad state overwrites it.
        for code, name in enumerate(QUALITY_NAMES):
            row[bins[column == name]] = code
    identical_rows: dict[bytes, list[int]] = {}
    for index, row in enumerate(image):
        identical_rows.setdefault(row.tobytes(), []).append(index)
    groups = list(identical_rows.values())
    image = image[[group[0] for group in groups]]
    names = [
        analysis.channels[group[0]][:10] + (f" +{len(group) - 1}" if group[1:] else "") for group in groups
    ]
    figure, (axes,) = _grid(1, 1, 1.1 + 0.14 * min(len(groups), MAX_ROW_LABELS))
    unit_s, unit = _time_unit(analysis)
    extent = (0, duration_s / unit_s, len(groups) - 0.5, -0.5)
    colours = ListedColormap(_QUALITY_COLOURS)
    axes.imshow(
        image,
        colours,
        aspect="auto",
        interpolation="nearest",
        vmin=-0.5,
        vmax=len(QUALITY_NAMES) - 0.5,
        extent=extent,
    )
    shown = range(0, len(groups), math.ceil(len(groups) / MAX_ROW_LABELS))
    axes.set_yticks(shown, [plot_text(names[index]) for index in shown], fontsize=8)
    axes.set_xlabel(f"Time ({unit})")
    handles = [
        Patch(color=colour, label=name) for name, colour in zip(QUALITY_NAMES, _QUALITY_COLOURS, strict=True)
    ]
    figure.legend(handles=handles, loc="upper right", ncols=len(handles), frameon=False, fontsize=9)
    return figure


def focus_maps(maps: Mapping[str, Floats]) -> Figure:
    """Plot (3, 6) grids of |v*| over the central electrodes, side by side under their titles."""
    figure = Figure(figsize=(WIDTH_IN, 1.15))
    axes = figure.add_axes((0, 0, 0.92, 1), xlim=(0, 6.5 * len(MAP_STARTS_S)), ylim=(-0.3, 4.3))
    axes.set_axis_off()
    for index, (title, grid) in enumerate(maps.items()):
        left = 6.5 * index
        extent = (left, left + 6, 0, 3)
        image = axes.imshow(
            grid, "viridis", aspect="auto", interpolation="bicubic", vmin=0, vmax=1, extent=extent
        )
        axes.text(left + 3, 3.3, title, ha="center", fontsize=9)
        for column, name in ((1.5, "C3"), (4.5, "C4")):
            axes.text(left + column, 1.5, name, color="white", ha="center", va="center", fontsize=8)
    figure.colorbar(image, figure.add_axes((0.925, 0.065, 0.012, 0.65)), ticks=(0, 1), label="|v*|")
    return figure
