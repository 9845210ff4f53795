"""The files that a benchmark writes: its tables and an HTML report."""

from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from rtcx._utils.text import counted
from rtcx.files.write import write_tsv
from rtcx.study.benchmarking.differences import MEASURES
from rtcx.study.benchmarking.result import HEADER, Benchmark, cells
from rtcx.study.html.page import BLUE, GREY, RED, Page, new_figure, plot_text
from rtcx.study.scoring.verdict import SCORES_EXPLAINED

TABLES = ("benchmark_methods.tsv", "benchmark_people.tsv", "benchmark_differences.tsv")
REPORT = "benchmark_report.html"
METHOD = (
    "Every method was fitted separately to each person and scored on held-out blocks, with the same "
    "channels, filters, folds and baselines. For hits at one false alarm per minute (1/min), the "
    "threshold is set afterwards, so that one in twelve 5 s spans of rest exceeds it. A method's own "
    "threshold is the one that calibration chose, which is what a user gets. The false alarms and the "
    "latency are measured at that threshold. The time per decision is CPU time on this machine; a live "
    "run makes ten decisions per second."
)
INTERVALS = (
    "A difference could be luck if its 95% interval includes zero. For one person, the cues and the spans "
    "of rest are resampled in pairs, and the result holds for that person alone. For several, it is a t "
    "interval over the people."
)


def write_results(result: Benchmark, folder: Path) -> None:
    """Write the three tables and the report."""
    for name, table in zip(TABLES, (result.table, result.by_person, result.differences), strict=True):
        write_tsv(folder / name, list(table.columns), table.itertuples(index=False))
    _build_report(result).write(folder / REPORT)


def _build_report(result: Benchmark) -> Page:
    people = result.by_person["person"].unique()
    who = people[0] if len(people) == 1 else f"{len(people)} people"
    page = Page("Comparison of methods", f"{counted(len(result.table), 'method')} on {who}")
    page.opening(result.sentences, "neutral")
    for text in (*result.errors, *result.cautions):
        page.caution(text)
    page.table(HEADER, map(cells, result.table.itertuples()))
    page.figure(_hits_figure(result), "Cues hit by each method. A bar is the mean, and a dot is one person.")
    page.paragraph(METHOD)
    if len(result.differences):
        page.heading("Differences")
        header = ("Method", "Against", "Measure", "Points", "95% interval", "Sample", "Could be luck")
        page.table(header, map(_difference_cells, result.differences.itertuples()))
        page.paragraph(INTERVALS)
    page.heading("Each person")
    rows = [(row.person, *cells(row), row.grade) for row in result.by_person.itertuples()]
    page.table(("Person", *HEADER, "Grade"), rows)
    page.paragraph(SCORES_EXPLAINED)
    page.terms("Grade", "Evidence", "Held-out")
    return page


def _difference_cells(row: Any) -> tuple[str, ...]:
    return (
        row.method,
        row.against,
        MEASURES[row.measure],
        f"{100 * row.difference:+z.0f}",
        f"{100 * row.low:+z.0f} to {100 * row.high:+z.0f}",
        f"{row.n} {row.over}",
        "yes" if row.could_be_luck else "no",
    )


def _hits_figure(result: Benchmark) -> Figure:
    table, people = result.table, result.by_person
    panels = [("At the method's own threshold", "hit_rate", "chance_rate")]
    if table["hits_at_one_a_minute"].notna().any():
        panels.insert(0, ("At one false alarm per minute", "hits_at_one_a_minute", "chance_at_one_a_minute"))
    figure, rows = new_figure(1.4 + 0.4 * len(table)), {name: at for at, name in enumerate(table["method"])}
    all_axes = figure.subplots(1, len(panels), sharey=True, squeeze=False)[0]
    for axes, (title, hits, chance) in zip(all_axes, panels, strict=True):
        axes.barh(table.index, table[hits], 0.6, color=BLUE, alpha=0.35, label="hits")
        axes.plot(people[hits], people["method"].map(rows), "o", color=GREY, ms=4, label="one person")
        axes.plot(table[chance], table.index, "|", color=RED, ms=22, mew=2, label="chance")
        axes.set(title=title, xlabel="Cues hit", xlim=(0, 1.02), ylim=(len(table) - 0.5, -0.5))
        axes.set_yticks(table.index, [plot_text(name[:40]) for name in rows])
        axes.xaxis.set_major_formatter(PercentFormatter(1))
    figure.legend(
        *all_axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False
    )
    return figure
