"""Print the results on noisy electrodes that docs/accuracy.md summarises.

python -m tools.noisy_electrodes [--data FOLDER]
"""

import argparse
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from rtcx import Config, InputWarning, Model, Recording
from rtcx.detect.stepping import ESSENTIAL_CHANNELS
from rtcx.study.calibration.calibrate import calibrate
from rtcx.study.core.run_engine import Analysis, run_engine
from tools.accuracy import Row, print_markdown
from tools.data import add_data_option
from tools.switch import artefacts
from tools.switch.cases import IMAGINED, SAME_DAY, Case, cases
from tools.switch.noise import Noise, count_followed, count_hits, with_data
from tools.switch.trying import FALSE_ALARMS

CONFIG = Config(measures=(), detector={"test": "none"})
NOISES = {
    "White, 40 µV, throughout": Noise(40),
    "White, 20 µV, throughout": Noise(20),
    "Pink, 40 µV, middle third": Noise(40, is_pink=True, start=1 / 3, stop=2 / 3),
}
FALL_S = 3.0


class HeldOut(NamedTuple):
    """A cued run, a model that was not fitted on it, and the person's rest if there is any."""

    case: Case
    model: Model
    run: Recording
    rest: Recording | None

    def analyse(self, recording: Recording, *, check_noise: bool = True) -> Analysis:
        return run_engine(recording, CONFIG, model=self.model, check_noise=check_noise)

    def hits(self, analysis: Analysis) -> int:
        return count_hits(analysis, self.case.cues)


def held_out(case: Case) -> Iterator[HeldOut]:
    for fitted, tested in case.splits:
        model = calibrate(fitted, CONFIG, false_alarms=FALSE_ALARMS, cues=case.cues, idle=case.idle).model
        runs, rest = (tested, None) if case.cues else (tested[:1], tested[1])
        yield from (HeldOut(case, model, run, rest) for run in runs)


def clean_rows(runs: Sequence[HeldOut]) -> Iterator[Row]:
    for task, group in groupby(runs, lambda each: each.case.task):
        shares, n_hits, n_unchecked = [], 0, 0
        for each in group:
            analysis = each.analyse(each.run)
            shares.append((analysis.quality == "noisy").any(axis=1).mean())
            n_hits += each.hits(analysis)
            n_unchecked += each.hits(each.analyse(each.run, check_noise=False) if shares[-1] else analysis)
        flagged = f"{np.count_nonzero(shares)} of {len(shares)}"
        yield task, flagged, f"{max(shares):.1%}", str(n_hits), str(n_unchecked)


def noise_row(each: HeldOut, noise: Noise, n_clean_hits: int) -> Row:
    named, hits, blamed, recovery_s = [], [], [], [0.0]
    for channel in each.model.channels:
        analysis = each.analyse(noise.added_to(each.run, channel))
        flags, column = analysis.quality == "noisy", analysis.channels.index(channel)
        named.append(flags[noise.covers(analysis), column].mean())
        blamed.append(np.delete(flags, column, axis=1).any(axis=1).mean())
        recovery_s.extend(analysis.times[flags[:, column]] - noise.stop * each.run.duration)
        if channel not in ESSENTIAL_CHANNELS:
            hits.append(each.hits(analysis))
    return (
        f"{np.count_nonzero(np.array(named) >= 0.8)} of {len(named)}",
        f"{max(blamed):.0%}",
        str(n_clean_hits),
        f"{np.mean(hits):.1f} ({min(hits)})",
        str(each.hits(each.analyse(noise.added_to(each.run, "FC1"), check_noise=False))),
        f"{max(recovery_s):.0f} s" if noise.stop < 1 else "",
    )


def noise_rows(runs: Sequence[HeldOut]) -> Iterator[Row]:
    """Use each PhysioNet person's last run of the imagined fist, and the last OpenBCI run of day 2."""
    last_runs = {
        each.case.name: each
        for each in runs
        if each.case.task == IMAGINED or (each.case.task, each.case.name) == (SAME_DAY, "day 2")
    }
    for name, noise in NOISES.items():
        for who, each in last_runs.items():
            yield name, who, *noise_row(each, noise, each.hits(each.analyse(each.run)))


def with_falls(rest: Recording, share: float) -> Recording:
    """Lower the amplitude of all channels by `share` for a few seconds at each onset."""
    since_s = np.arange(rest.n_samples) / rest.sfreq - artefacts.onsets_in(rest)[:, np.newaxis]
    is_low = ((since_s >= 0) & (since_s < FALL_S)).any(axis=0)
    return with_data(rest, rest.data * (1 - share * is_low))


def common_change_rows(runs: Sequence[HeldOut]) -> Iterator[Row]:
    """Use one model for each PhysioNet person and task, unless the rest has a noisy electrode itself."""
    last_runs = {(each.case.task, each.case.name): each for each in runs}.values()
    resting = [
        (each, each.rest)
        for each in last_runs
        if each.rest and "noisy" not in each.analyse(each.rest).quality
    ]
    changes = {
        "Nothing": lambda rest: rest,
        "Three blinks": artefacts.with_blinks,
        "Jaw clench, 50 µV": lambda rest: artefacts.with_clenches(rest, 50),
        f"All channels fall by 30% for {FALL_S:g} s": lambda rest: with_falls(rest, 0.3),
    }
    for name, change in changes.items():
        counts: Counter[str] = Counter()
        for each, rest in resting:
            analysis, onsets = each.analyse(change(rest)), artefacts.onsets_in(rest)
            counts.update(
                flagged=int((analysis.quality == "noisy").any(axis=1).sum()),
                hops=len(analysis.times),
                followed=count_followed(analysis, onsets),
                added=len(onsets),
            )
        yield name, "{flagged} of {hops}".format(**counts), "{followed} of {added}".format(**counts)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_data_option(parser)
    folder = parser.parse_args().data
    warnings.simplefilter("ignore", InputWarning)
    with threadpool_limits(1):
        runs = [each for case in cases(folder) for each in held_out(case)]
        if not runs:
            parser.error(
                f"{folder} holds no cued recordings that are known here; give their folder with --data"
            )
        header = ("Task", "Runs with a noisy hop", "Most hops in a run", "Hits", "Hits without the check")
        print_markdown("Runs with nothing added", header, clean_rows(runs))
        changed = ("Added to rest", "Hops with a noisy channel", "Followed by a detection")
        print_markdown("Changes common to the channels", changed, common_change_rows(runs))
        named = ("Noise", "Who", "Channels named", "Another blamed")
        hits = ("Clean hits", "Hits", "FC1, no check", "Back after")
        print_markdown("Noise on each channel in turn", (*named, *hits), noise_rows(runs))


if __name__ == "__main__":
    main()
