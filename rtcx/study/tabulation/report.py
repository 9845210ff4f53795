"""The report of a study: learning curves for the group and for each person."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from rtcx._utils.text import counted
from rtcx.study.html.page import BLUE, COLOURS, GREY, LEGEND_ABOVE, SKY, Page, new_figure, plot_text
from rtcx.study.scoring.verdict import SIMULATED, number
from rtcx.study.tabulation.curves import Arm, Curve, group_curve, learning_curves
from rtcx.study.tabulation.tables import Row

MARKERS = "osD^vP"
REFIT_NOTE = (
    "The model was refitted during these sittings, so an improvement may come from the "
    "model as well as from the person."
)
BLOCK_CAPTION = (
    "False/min is false alarms per minute at rest. Signal is the percentage that passed the quality gate."
)
HOW_TO_READ = (
    "Blocks share a curve only if they have the same protocol, kind, feedback and detector. The group's "
    "curve is the mean over people, weighted equally. Chance is the hit rate of the same detections after "
    "a random shift in time. A rising hit rate shows learning only if the chance level and the false "
    "alarms at rest do not rise with it. The curves describe the data; they are not a statistical test."
)


def write_report(path: Path, name: str, blocks: Sequence[Row], errors: Sequence[str]) -> None:
    """Write the report, given the rows of blocks.tsv."""
    page, arms = Page(f"Study: {name}", describe_size(blocks)), learning_curves(blocks)
    if simulated := dict.fromkeys(block["person"] for block in blocks if block["simulated"]):
        is_mixed = not all(block["simulated"] for block in blocks)
        page.caution(f"Simulated, and shown separately: {', '.join(simulated)}." if is_mixed else SIMULATED)
    for error in errors:
        page.caution(f"Left out: {error}")
    page.paragraph(HOW_TO_READ if arms else "No block has scored cues, so there is no learning curve.")
    for arm_number, (arm, people) in enumerate(arms.items(), 1):
        _add_arm(page, f"{arm_number}. {arm}", arm, people)
    for person in dict.fromkeys(block["person"] for block in blocks):
        page.heading(person)
        curves = {at: (arm, each[person]) for at, (arm, each) in enumerate(arms.items(), 1) if person in each}
        if curves:
            caption = f"The learning curves of {person}, numbered as above. Dotted lines are chance."
            page.figure(_person_figure(curves), caption)
        rows = [_block_cells(block) for block in blocks if block["person"] == person]
        page.table(_BLOCK_HEADER, rows, BLOCK_CAPTION)
    page.terms("Grade")
    page.write(path)


def describe_size(blocks: Sequence[Row]) -> str:
    """Return a phrase that counts the people, sittings, blocks and cues in the rows of blocks.tsv."""
    n_people = len({block["person"] for block in blocks})
    n_sittings = len({(block["person"], block["sitting"]) for block in blocks})
    return (
        f"{n_people} {'person' if n_people == 1 else 'people'}, {counted(n_sittings, 'sitting')}, "
        f"{counted(len(blocks), 'block')} and {counted(sum(block['n_cues'] for block in blocks), 'cue')}"
    )


def _add_arm(page: Page, title: str, arm: Arm, people: Mapping[str, Curve]) -> None:
    notes = [f"Detector: {arm.detector}."]
    if any(len(frozenset().union(*(at.models for at in each.values()))) > 1 for each in people.values()):
        notes.append(REFIT_NOTE)
    if arm.kind == "control":
        notes.append("These cues request no task, so the hits should stay at chance.")
    page.heading(title)
    page.paragraph(" ".join(notes))
    group = group_curve(people)
    if len(group) > 1:
        page.figure(_group_figure(people, group), "The group's learning curve. Each thin line is one person.")
    rows = [
        (
            sitting,
            sum(sitting in curve for curve in people.values()),
            point.n_cues,
            f"{point.hit_rate:.0%}",
            f"{point.chance_rate:.0%}",
            number(point.false_alarms_at_rest, ".1f"),
        )
        for sitting, point in group.items()
    ]
    page.table(("Sitting", "People", "Cues", "Hits", "Chance", "False alarms per minute at rest"), rows)


def _group_figure(people: Mapping[str, Curve], group: Curve) -> Figure:
    figure, hits, alarms = _new_axes(2.9)
    for axes, score in ((hits, "hit_rate"), (alarms, "false_alarms_at_rest")):
        for curve in people.values():
            _draw(axes, curve, score, color=SKY, linewidth=0.8, marker=".")
        _draw(axes, group, score, color=BLUE, linewidth=2.5, marker="o", label="Mean")
    _draw(hits, group, "chance_rate", color=GREY, linestyle=":", marker="_", label="Mean chance")
    hits.legend(**LEGEND_ABOVE)
    _set_limits(hits, alarms, list(group))
    return figure


def _person_figure(curves: Mapping[int, tuple[Arm, Curve]]) -> Figure:
    figure, hits, alarms = _new_axes(2.6 + 0.22 * math.ceil(len(curves) / 2))
    for at, (arm, curve) in curves.items():
        colour, marker = COLOURS[(at - 1) % len(COLOURS)], MARKERS[(at - 1) % len(MARKERS)]
        style = {"color": colour, "marker": marker, "fillstyle": "none"}
        _draw(hits, curve, "hit_rate", label=plot_text(f"{at}. {arm}"), **style)
        _draw(hits, curve, "chance_rate", color=colour, linestyle=":", marker="_")
        _draw(alarms, curve, "false_alarms_at_rest", **style)
    figure.legend(loc="outside upper left", ncols=2, frameon=False, fontsize=9)
    _set_limits(hits, alarms, [sitting for _, curve in curves.values() for sitting in curve])
    return figure


def _new_axes(height_in: float) -> tuple[Figure, Axes, Axes]:
    figure = new_figure(height_in)
    hits, alarms = figure.subplots(1, 2)
    hits.set(xlabel="Sitting", ylabel="Cues hit")
    hits.yaxis.set_major_formatter(PercentFormatter(1))
    alarms.set(xlabel="Sitting", ylabel="False alarms/min at rest")
    return figure, hits, alarms


def _draw(axes: Axes, curve: Curve, score: str, **style: Any) -> None:
    values = [getattr(point, score) for point in curve.values()]
    axes.plot(list(curve), [math.nan if value is None else value for value in values], clip_on=False, **style)


def _set_limits(hits: Axes, alarms: Axes, sittings: Sequence[int]) -> None:
    hits.set_ylim(0, 1)
    alarms.set_ylim(0, max(alarms.get_ylim()[1], 2))
    for axes in (hits, alarms):
        axes.set_xlim(min(sittings) - 0.3, max(sittings) + 0.3)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


_BLOCK_HEADER = (
    *("Sitting", "Date", "Block", "Feedback", "Detector"),
    *("Hits", "Chance", "False/min", "Signal", "Grade"),
)


def _block_cells(block: Row) -> tuple[object, ...]:
    is_scored = block["n_hits"] is not None
    return (
        block["sitting"],
        block["date"] or "n/a",
        f"{block['block']} {block['kind']}",
        block["feedback"],
        block["detector"].partition(":")[0].removeprefix("calibrated "),
        f"{block['n_hits']}/{block['n_cues']}" if is_scored else "n/a",
        number(block["chance_rate"], ".0%"),
        number(block["false_alarms_at_rest"], ".1f"),
        number(block["good_share"], ".0%"),
        block["grade"] if is_scored else "n/a",
    )
