"""How often the verdict says "better than chance" where there is nothing to detect. It should be 5% at most.

python -m tools.invented_cues [--data FOLDER] [--draws N]
"""

import argparse
import itertools
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from scipy import signal

from rtcx import InputWarning, Recording, read_recording
from rtcx.channels.montage import find
from rtcx.study import calibrate
from rtcx.study.scoring.scores import Targets
from rtcx.study.scoring.trials import Clock
from rtcx.study.scoring.verdict import BETTER, TOO_REGULAR, outcome
from tools.data import add_data_option

SITES = ("C3", "C4", "Cz", "Pz", "F3", "F4", "P3", "P4")
# PhysioNet's, a training sitting's and a session's: the interval and its jitter.
SCHEDULES_S = ((8.3, 0.0), (9.5, 1.5), (15.0, 2.0))


def cue_times(n_cues: int, interval_s: float, jitter_s: float, random: np.random.Generator) -> np.ndarray:
    return random.uniform(0, 8) + np.cumsum(interval_s + random.uniform(-jitter_s, jitter_s, n_cues))


def with_invented_cues(
    rest: Recording, schedule: tuple[float, float], random: np.random.Generator
) -> Recording:
    onsets = cue_times(round(rest.duration / 8), *schedule, random) - schedule[0] / 2
    events = [(onset, 4.0, random.choice(["left", "right"])) for onset in onsets if onset < rest.duration - 7]
    rows = [find(name, rest.channels)[0] for name in SITES]
    return Recording.from_array(rest.data[rows], rest.sfreq, SITES, events=events)


def processed_copy(recording: Recording) -> Recording:
    """Filtered to 1–40 Hz, at half the rate, and with an average reference."""
    band = signal.butter(4, (1, 40), "bandpass", fs=recording.sfreq, output="sos")
    data = signal.sosfiltfilt(band, recording.data - recording.data.mean(axis=0))[:, ::2]
    return Recording.from_array(data, recording.sfreq / 2, SITES, events=recording.events)


def calibration_rows(people: Sequence[Recording], n_draws: int) -> Iterator[tuple[str, Counter[str]]]:
    random = np.random.default_rng(0)
    for kind in ("alone", "beside a processed copy", "with other rest as --rest"):
        outcomes: Counter[str] = Counter()
        for person, draw in itertools.product(people, range(n_draws)):
            schedule = SCHEDULES_S[draw % len(SCHEDULES_S)]
            cued, rest = [with_invented_cues(person, schedule, random)], []
            if "copy" in kind:
                cued.append(processed_copy(cued[0]))
            elif "--rest" in kind:
                cued, rest = zip(*map(without_last_third, cued), strict=True)
            outcomes[outcome(calibrate(cued, rest=rest).scores)] += 1
        yield f"Calibrations on rest with invented cues, {kind}", outcomes


def without_last_third(cued: Recording) -> tuple[Recording, Recording]:
    early, late = np.split(cued.data, [2 * cued.n_samples // 3], axis=1)
    events = [event for event in cued.events if event.onset < early.shape[1] / cued.sfreq - 5]
    return Recording.from_array(early, cued.sfreq, SITES, events=events), Recording.from_array(
        late, cued.sfreq, SITES
    )


def rhythm_rows() -> Iterator[tuple[str, Counter[str]]]:
    random = np.random.default_rng(0)
    for (interval_s, jitter_s), kind in itertools.product(
        SCHEDULES_S, ("A rhythm, ±10% a beat", "Every cue hit")
    ):
        outcomes: Counter[str] = Counter()
        for n_cues in (15, 18, 45) * 200:
            cues = cue_times(n_cues, interval_s, jitter_s, random)
            beats = interval_s * (np.cumsum(random.uniform(0.9, 1.1, 2 * n_cues)) - random.uniform(0, 0.9))
            detections = beats if "rhythm" in kind else cues + random.normal(2.5, 0.6, n_cues)
            end_s = cues[-1] + 7
            outcomes[outcome(Targets(cues, Clock(end_s)).score(detections[detections < end_s]))] += 1
        yield f"{kind}; cues {interval_s:g} ± {jitter_s:g} s apart", outcomes


def print_rows(rows: Iterable[tuple[str, Counter[str]]]) -> None:
    print("| Case | Draws | Better than chance | Cannot be told |\n|---|--:|--:|--:|")
    for name, outcomes in rows:
        n = outcomes.total()
        print(f"| {name} | {n} | {outcomes[BETTER] / n:.1%} | {outcomes[TOO_REGULAR] / n:.1%} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    add_data_option(parser)
    parser.add_argument("--draws", type=int, default=12, help="cue schedules for each person and case")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", InputWarning)
    people = list(map(read_recording, sorted((arguments.data / "eegmat").glob("*_1.edf"))))
    print_rows(itertools.chain(rhythm_rows(), calibration_rows(people, arguments.draws)))


if __name__ == "__main__":
    main()
