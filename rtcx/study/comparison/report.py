"""The report of a comparison."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from rtcx.channels.montage import head_positions
from rtcx.study.comparison.file_means import BAND_HZ, LOWEST_HZ
from rtcx.study.comparison.result import Comparison
from rtcx.study.comparison.tables import EVERY_CHANNEL, Grid, Row
from rtcx.study.core.stats import STATE
from rtcx.study.html.formatting import label_channels, number, settings_text
from rtcx.study.html.page import COLOURS, GREY, Page, new_figure, plot_text
from rtcx.study.html.topomap import draw_topomap

ALPHA = 0.05
ANOVA_HEADER = ("measure", "region", "effect", "F", "df", "p", "ε", "p corrected", "p Holm", "partial η²")
DIFFERENCE_HEADER = (
    "measure",
    "region",
    "contrast",
    "means",
    "difference (95% CI)",
    "effect size",
    "p",
    "p Holm",
)
_MARKERS = "osD^vP<>X*"


def verdicts(comparison: Comparison) -> list[str]:
    """Return a sentence on the main result for each measure that has an ANOVA."""
    lines = []
    for grid in comparison.grids:
        rows = [r for r in comparison.anova if r["measure"] == grid.measure and r["effect"] == STATE]
        if not (tested := [row for row in rows if not math.isnan(row["p_holm"])]):
            continue
        if found := [row["region"] for row in tested if row["p_holm"] < ALPHA]:
            where = "" if found == [EVERY_CHANNEL] else f" in: {', '.join(found)}"
            lines.append(f"{grid.measure} differs between the conditions{where} (Holm p < {ALPHA}).")
        else:
            lowest = number(min(row["p_holm"] for row in tested), 2)
            lines.append(
                f"{grid.measure} shows no significant difference between the conditions (Holm p ≥ {lowest})."
            )
    return lines


def anova_cells(rows: Sequence[Row]) -> list[list[str]]:
    numbers = ("p", "epsilon", "p_corrected", "p_holm", "partial_eta_squared")
    return [
        [
            *(row["measure"], row["region"], row["effect"], number(row["f"]), f"{row['df1']}, {row['df2']}"),
            *(number(row[key], 2) for key in numbers),
        ]
        for row in rows
    ]


def difference_cells(rows: Sequence[Row]) -> list[list[str]]:
    return [
        [
            *(row["measure"], row["site"], f"{row['condition']} - {row['reference']}"),
            f"{number(row['mean'], 4)} - {number(row['mean_reference'], 4)}",
            f"{number(row['difference'])} ({number(row['ci_low'])} to {number(row['ci_high'])})",
            *(number(row[key], 2) for key in ("effect_size", "p", "p_holm")),
        ]
        for row in rows
    ]


def report(comparison: Comparison, name: str) -> Page:
    """Build the report. `name` is the name of the design table or folder."""
    page = Page(f"Comparison of {name}", comparison.design.describe())
    for line in verdicts(comparison):
        page.verdict(line)
    for caution in (*comparison.errors, *comparison.cautions):
        page.caution(caution)
    for grid in comparison.grids:
        if grid.n_windows.any():
            _add_measure(page, comparison, grid)
    if comparison.psi:
        page.heading("Spectra")
        page.figure(
            _spectra_figure(comparison),
            f"Power spectral intensity: FFT magnitudes summed in bands of {BAND_HZ} Hz, averaged over "
            "windows, channels and recordings. A change in complexity often reflects a change in the "
            "spectrum.",
        )
    page.folded(
        "Recordings", "\n".join(f"{e.condition}   {e.subject}   {e.file}" for e in comparison.design.entries)
    )
    page.folded("Settings", settings_text(comparison.config))
    return page


def _add_measure(page: Page, comparison: Comparison, grid: Grid) -> None:
    repeated = comparison.design.repeated
    differences = [row for row in comparison.differences if row["measure"] == grid.measure]
    page.heading(grid.measure)
    if grid.regions and grid.analysed.any():
        page.figure(
            _region_figure(grid), "Each subject's mean over a region, and the mean ± SD of the subjects."
        )
    if len(grid.channels) > 1:
        page.figure(_channel_figure(grid), "The subjects' mean and its standard error at each channel.")
        if maps := _topomaps(grid, differences):
            page.figure(maps, f"Seen from above, nose up. A star marks a channel with Holm p < {ALPHA}.")
    if effects := [row for row in comparison.anova if row["measure"] == grid.measure]:
        page.table(
            ANOVA_HEADER[1:],
            [cells[1:] for cells in anova_cells(effects)],
            f"{'Repeated-measures' if repeated else 'Between-groups'} ANOVA of {effects[0]['n_subjects']} "
            "subjects. The corrected p uses the Greenhouse–Geisser correction within subjects, and Welch's "
            "between groups. For each effect, p Holm is also adjusted over all regions and measures.",
        )
    if regional := [row for row in differences if row["level"] == "region"]:
        page.table(
            DIFFERENCE_HEADER[1:],
            [cells[1:] for cells in difference_cells(regional)],
            ("Paired t-tests, with Cohen's dz." if repeated else "Welch's t-tests, with Hedges' g.")
            + " p Holm is adjusted over all regions, contrasts and measures; the intervals are not.",
        )


def _style(index: int) -> dict[str, Any]:
    return {"color": COLOURS[index % len(COLOURS)], "marker": _MARKERS[index % len(_MARKERS)]}


def _add_legend(figure: Figure, handles: Sequence[Any], names: Sequence[str]) -> None:
    labels = [plot_text(name[:40]) for name in names]
    figure.legend(handles, labels, loc="outside upper center", ncols=min(len(names), 5), frameon=False)


def _offsets(n: int, width: float) -> list[float]:
    return [width * ((index + 0.5) / n - 0.5) for index in range(n)]


def _region_figure(grid: Grid) -> Figure:
    figure = new_figure(3.6)
    axes, conditions = figure.subplots(), grid.design.conditions
    offsets, handles = np.array(_offsets(len(conditions), 0.8)), {}
    for position, region in enumerate(grid.regions):
        values = grid.region_values(region)
        if grid.design.repeated:
            axes.plot(position + offsets, values.T, color=GREY, alpha=0.35, lw=0.8)
        for at, column in enumerate(values.T):
            if len(known := column[~np.isnan(column)]):
                x = position + offsets[at]
                axes.plot(np.full(len(known), x), known, ".", color=_style(at)["color"], alpha=0.5)
                spread = known.std(ddof=1) if len(known) > 1 else 0
                beside = x + 0.16 / len(conditions) * (1 if offsets[at] >= 0 else -1)
                handles[conditions[at]] = axes.errorbar(beside, known.mean(), spread, capsize=3, **_style(at))
    axes.set_ylabel(grid.measure)
    if len(grid.regions) > 1:
        label_channels(axes, list(grid.regions))
        _add_legend(figure, list(handles.values()), list(handles))
    else:
        axes.set_xticks(offsets, [plot_text(name[:24]) for name in conditions])
        axes.set(xlim=(-0.45, 0.45), xlabel=plot_text(f"region: {next(iter(grid.regions))}"))
    return figure


def _channel_figure(grid: Grid) -> Figure:
    figure = new_figure(3.4)
    axes, conditions = figure.subplots(), grid.design.conditions
    order = list(
        dict.fromkeys([*(at for each in grid.regions.values() for at in each), *range(len(grid.channels))])
    )
    values = np.ma.masked_invalid(grid.values[..., order])
    if grid.design.repeated:
        # At each channel, leave out the subjects who lack any condition.
        values[np.isnan(grid.values[..., order]).any(axis=1, keepdims=True).repeat(len(conditions), 1)] = (
            np.ma.masked
        )
    means = values.mean(axis=0).filled(np.nan)
    errors = (values.std(axis=0, ddof=1) / np.ma.sqrt(values.count(axis=0))).filled(0)
    handles = [
        axes.errorbar(np.arange(len(order)) + offset, means[at], errors[at], ls="", ms=4, lw=1, **_style(at))
        for at, offset in enumerate(_offsets(len(conditions), 0.5))
    ]
    label_channels(axes, [grid.channels[at] for at in order])
    axes.set_ylabel(grid.measure)
    _add_legend(figure, handles, conditions)
    return figure


def _topomaps(grid: Grid, differences: Sequence[Row]) -> Figure | None:
    positions, (reference, *others) = head_positions(grid.channels), grid.design.conditions
    rows = [r for r in differences if r["level"] == "channel" and r["reference"] == reference]
    maps = {name: [r for r in rows if r["condition"] == name and r["site"] in positions] for name in others}
    if not (maps := {name: each for name, each in maps.items() if each}):
        return None
    n_columns = min(len(maps), 3)
    n_rows = math.ceil(len(maps) / n_columns)
    figure = new_figure(min(4.4, 9.5 / n_columns) * n_rows)
    limit = max(abs(row["difference"]) for each in maps.values() for row in each) or 1.0
    for index, (name, each) in enumerate(maps.items(), 1):
        axes = figure.add_subplot(n_rows, n_columns, index)
        starred = [row["site"] for row in each if row["p_holm"] < ALPHA]
        image = draw_topomap(
            axes, {row["site"]: row["difference"] for row in each}, positions, limit, starred
        )
        axes.set_title(plot_text(f"{name[:24]} − {reference[:24]}"))
        figure.colorbar(image, cax=axes.inset_axes((1.02, 0.15, 0.04, 0.7)), label=f"Δ {grid.measure}")
    return figure


def _spectra_figure(comparison: Comparison) -> Figure:
    figure = new_figure(3.4)
    axes, handles = figure.subplots(), []
    for name, psi in comparison.psi.items():
        centres_hz = LOWEST_HZ + BAND_HZ * (np.arange(len(psi)) + 0.5)
        style = _style(comparison.design.conditions.index(name))
        handles += axes.semilogy(centres_hz, psi, ms=3, lw=1, markevery=math.ceil(len(psi) / 60), **style)
    axes.set(xlabel="frequency (Hz)", ylabel="PSI (µV)")
    _add_legend(figure, handles, list(comparison.psi))
    return figure
