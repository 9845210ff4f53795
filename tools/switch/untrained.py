"""The untrained tests on whole recordings: their hits, and their p-values and false alarms at rest."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from rtcx import Config, Recording, read_recording
from rtcx._utils.arrays import Floats
from rtcx.channels.neighbours import Neighbourhood
from rtcx.detect.ttests import StepTest
from rtcx.engine.windows import Windower
from rtcx.study.core.run_engine import iter_windows, run_engine
from rtcx.study.scoring.no_control import no_control_spans
from rtcx.study.scoring.scores import Trace, trace_of
from rtcx.study.scoring.trials import Trials, find_trials, within
from tools.switch.cases import OTHER_DAYS, SAME_DAY, Case, cases, runs_by_subject

DEFAULT, OLD, SECTIONS = "Default test", "Old test", "`sections`"
POWER_SPAN_S = 2.0

Rest = list[tuple[Recording, Floats]]
"""Recordings, each with the starts and stops of its no-control time."""


def configs(montage: str | tuple[str, ...]) -> dict[str, Config]:
    old = Config(version=1, montage=montage, measures=())
    return {
        DEFAULT: Config(montage=montage, measures=()),
        OLD: old,
        SECTIONS: old.replace(detector={"test": "sections"}),
    }


def sittings(folder: Path) -> list[Case]:
    """Return each person's runs of one task, or of one day, once."""
    return [case for case in cases(folder) if case.task != OTHER_DAYS]


def _recordings(case: Case) -> list[Recording]:
    return list(dict.fromkeys(recording for split in case.splits for recording in split.tested))


def traces(case: Case, config: Config) -> list[Trace]:
    found = []
    for recording in _recordings(case):
        trials = find_trials(recording, case.cues)
        found.append(
            trace_of(run_engine(recording, config), trials, no_control_spans(recording, trials, case.idle))
        )
    return found


def with_band_power(trace: Trace, config: Config) -> Trace:
    """Replace a trace's evidence by the same test for a fall in the log power of the Laplacians, over 2 s."""
    recording, span = trace.recording, round(POWER_SPAN_S * config.signal.sfreq)
    channels = Windower(config, recording.sfreq, recording.channels).layout.channels
    around = [Neighbourhood(channels.index(name), channels) for name in ("C3", "C4")]
    test, evidence = StepTest(config.detector), []
    for cut in iter_windows(recording, config):
        data, good = cut.window.data[:, -span:], cut.window.good
        if not cut.window.continues:
            test.skip()
        if all(good[each.centre] and each.reference(good) for each in around):
            powers = [np.var(data[each.centre] - data[each.reference(good)].mean(axis=0)) for each in around]
            evidence.append(test.update(-float(np.log(powers).mean()))[1])
        else:
            test.skip()
            evidence.append(np.nan)
    return replace(trace, evidence=np.array(evidence), detections=np.empty(0))


def rest_by_source(folder: Path) -> dict[str, Rest]:
    def whole(recordings: Iterable[Recording]) -> Rest:
        return [(each, np.array([[0.0, each.duration]])) for each in recordings]

    found = {
        "eegmat": whole(map(read_recording, sorted(folder.glob("eegmat/*_1.edf")))),
        "PhysioNet": whole(each for run in (1, 2) for (each,) in runs_by_subject(folder, [run]).values()),
        "OpenBCI": [
            (each, no_control_spans(each, find_trials(each, case.cues), case.idle))
            for case in sittings(folder)
            if case.task == SAME_DAY
            for each in _recordings(case)
        ],
    }
    return {source: rest for source, rest in found.items() if rest}


def at_rest(rest: Rest, config: Config, false_alarms: float | None = None) -> Iterator[tuple[Floats, Trace]]:
    """Yield each recording's p-values in no-control time, and its trace."""
    for recording, spans in rest:
        analysis = run_engine(recording, config, false_alarms=false_alarms)
        p = analysis.column("p")[within(analysis.times, *spans.T)]
        yield p[~np.isnan(p)], trace_of(analysis, Trials(np.empty(0), np.empty(0), ()), spans)
