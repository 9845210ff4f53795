"""Print the results that docs/accuracy.md summarises.

python -m tools.accuracy [--data FOLDER] [--montage C3,C4] [--only switch,rest,artefacts,untrained]
"""

import argparse
import warnings
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, groupby
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from rtcx import Config, InputWarning
from rtcx.study.core.run_engine import run_engine
from rtcx.study.scoring.scores import (
    HIT_SPAN_S,
    Scores,
    Targets,
    Trace,
    pool_rest,
    pool_scores,
    score_rest,
    score_trace,
)
from rtcx.study.scoring.trials import Clock
from rtcx.study.scoring.verdict import number, p_text
from tools.data import add_data_option
from tools.switch import artefacts, untrained
from tools.switch.cases import RUNS, Case, cases
from tools.switch.figure import hits_at_one_a_minute, pooled
from tools.switch.trying import FALSE_ALARMS, Tried, false_alarms_with_rest, try_calibration

PARTS = ("switch", "rest", "artefacts", "untrained")
CLENCHES_UV = (5, 15, 50)
ASKED_RATES = (0.25, 0.5, 1, 1.5, 3, 6)
SCORED = ("Hits", "False alarms/min at rest", "Chance", "p", "Latency", "AUC")

Row = Sequence[str]
Results = list[tuple[Case, Tried]]


def print_markdown(title: str, header: Row, rows: Iterable[Row]) -> None:
    print(f"{title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print(f"| {' | '.join(row)} |")
    print(flush=True)


def by_task(results: Results) -> Iterator[tuple[str, Results]]:
    return ((task, list(group)) for task, group in groupby(results, lambda each: each[0].task))


def print_figures(results: Results) -> None:
    rows = []
    for task, group in by_task(results):
        figures = {case.name: hits_at_one_a_minute(tried.traces) for case, tried in group}
        each = "; ".join(f"{name}: {figure}" for name, figure in figures.items())
        together = pooled(list(figures.values()))
        rows.append((task, f"**{together}**", f"{together.chance:.0%}", each))
    title = "Hits at 1 false alarm a minute of no-control time, and median latency"
    print_markdown(title, ("Task", "All", "Chance", "Each"), rows)


def own_threshold_rows(results: Results) -> Iterator[Row]:
    for task, group in by_task(results):
        for name, members in (*((each[0].name, [each]) for each in group), ("**all**", group)):
            scores = pool_scores([score_trace(trace) for _, tried in members for trace in tried.traces])
            models = [model for _, tried in members for model in tried.models]
            right = [each for _, tried in members for each in tried.named_rightly]
            naming = f"{sum(bool(model.tasks) for model in models)} of {len(models)}"
            yield (
                task,
                name,
                *cells(scores),
                naming,
                f"{np.mean(right):.0%} of {len(right)}" if right else "n/a",
            )


def cells(scores: Scores) -> Row:
    return (
        f"{scores['hit_rate']:.0%}",
        at_rest(scores),
        f"{scores['chance_rate']:.0%}",
        p_text(scores["p_by_cue"]),
        number(scores["median_latency_s"], ".1f", " s"),
        number(scores["auc"], ".2f"),
    )


def at_rest(scores: Scores) -> str:
    rate = number(scores["false_alarms_at_rest"], ".1f")
    return f"{rate} ({scores['n_false_alarms_at_rest']} in {scores['minutes_at_rest']:.1f} min)"


def rest_rows(results: Results, config: Config) -> Iterator[Row]:
    groups = {"None": [], "Half a minute of rest": [], "Idle trials and waits": []}
    for case, tried in results:
        scores = [score_trace(trace) for trace in tried.traces]
        groups["None" if case.task in RUNS else "Idle trials and waits"] += scores
        if case.task in RUNS:
            groups["Half a minute of rest"] += false_alarms_with_rest(case, config)
    groups["**all**"] = [each for scores in groups.values() for each in scores]
    return ((name, at_rest(pool_rest(scores))) for name, scores in groups.items() if scores)


def artefact_rows(results: Results, config: Config) -> Iterator[Row]:
    """Each person's first model of each task, on their rest."""
    pairs = [(tried.models[0], case.splits[0].tested[1]) for case, tried in results if case.task in RUNS]
    kinds = {"Nothing": lambda rest: rest, "Three blinks": artefacts.with_blinks} | {
        f"Jaw clench, {uv} µV": lambda rest, uv=uv: artefacts.with_clenches(rest, uv) for uv in CLENCHES_UV
    }
    for name, add in kinds.items():
        n_hits = n_added = n_detections = 0
        for model, rest in pairs:
            analysis = run_engine(add(rest), config, model=model, check_noise=False)
            times = np.array([each.time for each in analysis.detections])
            onsets = artefacts.onsets_in(rest)
            n_hits += len(Targets(onsets, Clock(rest.duration), HIT_SPAN_S).latencies(times))
            n_added, n_detections = n_added + len(onsets), n_detections + len(times)
        yield name, f"{n_hits} of {n_added}", str(n_detections)


def untrained_rows(sittings: Sequence[Case], configs: dict[str, Config]) -> Iterator[tuple[Row, list[Row]]]:
    """Yield each task's hits at one false alarm a minute, and its rows at the tests' own threshold."""
    found = []
    for case in sittings:
        default, old = (untrained.traces(case, configs[name]) for name in (untrained.DEFAULT, untrained.OLD))
        power = [untrained.with_band_power(trace, configs[untrained.DEFAULT]) for trace in default]
        found.append((case.task, [default, old, power]))
    groups = {task: [traces for each, traces in found if each == task] for task, _ in found}
    for task, group in (groups | {"**all**": [traces for _, traces in found]}).items():
        by_test = list(zip(*group, strict=True))
        figures = [[hits_at_one_a_minute(traces) for traces in test] for test in by_test]
        rates = [figure.hit_rate for figure in figures[0]]
        own = [
            (task, name, *cells(pool_scores([score_trace(trace) for traces in test for trace in traces])))
            for name, test in zip((untrained.DEFAULT, untrained.OLD), by_test, strict=False)
        ]
        chance, spread = f"{pooled(figures[0]).chance:.0%}", f"{min(rates):.0%} to {max(rates):.0%}"
        yield (task, *(str(pooled(each)) for each in figures), chance, spread), own


def null_p_rows(sources: dict[str, untrained.Rest], configs: dict[str, Config]) -> Iterator[Row]:
    for name, config in configs.items():
        for source, rest in sources.items():
            p_values, traces = zip(*untrained.at_rest(rest, config), strict=True)
            p = np.concatenate(p_values)
            yield (
                name,
                source,
                str(len(p)),
                f"{np.mean(p < 0.05):.1%}",
                f"{np.mean(p < 0.01):.1%}",
                false_alarms(traces),
            )


def asked_rows(sources: dict[str, untrained.Rest], configs: dict[str, Config]) -> Iterator[Row]:
    rest = [each for source in sources.values() for each in source]
    for asked in ASKED_RATES:
        runs = (untrained.at_rest(rest, configs[name], asked) for name in (untrained.DEFAULT, untrained.OLD))
        yield f"{asked:g}", *(false_alarms(trace for _, trace in run) for run in runs)


def false_alarms(traces: Iterable[Trace]) -> str:
    return at_rest(pool_rest([score_rest(each.detections, each.no_control, each.clock) for each in traces]))


def print_untrained(folder: Path, montage: str | tuple[str, ...]) -> None:
    configs, sources = untrained.configs(montage), untrained.rest_by_source(folder)
    hits, own = zip(*untrained_rows(untrained.sittings(folder), configs), strict=True)
    title = "Untrained: hits at 1 false alarm a minute, and median latency"
    tests = (untrained.DEFAULT, untrained.OLD)
    print_markdown(
        title, ("Task", *tests, "Laplacian band power", "Chance", "Default test, by sitting"), hits
    )
    print_markdown("Untrained: at the default alpha", ("Task", "Test", *SCORED), chain(*own))
    header = ("Test", "Rest", "Hops with a p", "p < 0.05", "p < 0.01", "False alarms/min")
    print_markdown("Untrained: p-values at rest", header, null_p_rows(sources, configs))
    print_markdown(
        "Untrained: false alarms/min in all that rest", ("Asked", *tests), asked_rows(sources, configs)
    )


def print_tables(folder: Path, config: Config, parts: Sequence[str]) -> None:
    results = [(case, try_calibration(case, config)) for case in cases(folder) if set(parts) - {"untrained"}]
    if "switch" in parts:
        print_figures(results)
        title = f"At the model's own threshold, for {FALSE_ALARMS:g} false alarm a minute"
        header = ("Task", "Who", *SCORED, "Models that name tasks", "Named rightly")
        print_markdown(title, header, own_threshold_rows(results))
    if "rest" in parts:
        header = ("No-control time in calibration", "False alarms/min in other no-control time")
        print_markdown(f"Asked for {FALSE_ALARMS:g} a minute", header, rest_rows(results, config))
    if "artefacts" in parts:
        header = ("Added", "Followed by a detection", "Detections in all")
        print_markdown("Simulated artefacts in real rest", header, artefact_rows(results, config))
    if "untrained" in parts:
        print_untrained(folder, config.montage)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_data_option(parser)
    parser.add_argument("--montage", help="use only these channels")
    parser.add_argument("--only", default=",".join(PARTS), help="print only these tables")
    arguments = parser.parse_args()
    if unknown := set(arguments.only.split(",")) - set(PARTS):
        parser.error(f"--only takes {', '.join(PARTS)}, and not {unknown.pop()!r}")
    if not next(cases(arguments.data), None):
        parser.error(
            f"{arguments.data} holds no cued recordings that are known here; give their folder with --data"
        )
    montage = arguments.montage.split(",") if arguments.montage else "motor22"
    warnings.simplefilter("ignore", InputWarning)
    with threadpool_limits(1):
        config = Config(measures=(), montage=montage, detector={"test": "none"})
        print_tables(arguments.data, config, arguments.only.split(","))


if __name__ == "__main__":
    main()
