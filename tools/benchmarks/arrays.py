"""The public functions on an array of epochs, beside the fastest library that has each, and on two threads.

For some measures only: python -m tools.benchmarks.arrays sample_entropy higuchi_fd
"""

import sys
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np

from tools.benchmarks.kernels import run_all
from tools.benchmarks.measures import N_EPOCHS, bound, real_epochs
from tools.benchmarks.rivals import CONTESTS, Contest
from tools.benchmarks.timing import race

ROUNDS = 7
BATCH_S = 0.005
N_PICKS = 12
THREADED = ("sample_entropy", "svd_entropy", "permutation_entropy")
LARGE_COPIES = 40


def seconds_a_call(calls: dict[str, Callable[[], object]]) -> dict[str, float]:
    """`race`, with each call repeated until it lasts long enough to time."""
    repeats = {who: max(1, round(BATCH_S / seconds)) for who, seconds in race(calls, rounds=1).items()}
    batches = {who: partial(_repeat, calls[who], times) for who, times in repeats.items()}
    return {who: seconds / repeats[who] for who, seconds in race(batches, ROUNDS).items()}


def _repeat(call: Callable[[], object], times: int) -> None:
    for _ in range(times):
        call()


def contest_row(contest: Contest, epochs: np.ndarray) -> str:
    ours, rows = bound(contest.measure, **contest.options), epochs.reshape(-1, epochs.shape[-1])
    # A rival that takes one series at a time is timed on a few, from all over the array.
    picks = np.linspace(0, len(rows) - 1, N_PICKS).astype(int)
    runners = {who: partial(run_all, rival, rows[picks]) for who, rival in contest.each.items()}
    runners |= {who: partial(rival, rows) for who, rival in contest.whole.items()}
    seconds = seconds_a_call(
        {"rtcx": partial(ours, epochs), "alone": partial(run_all, ours, rows[picks]), **runners}
    )
    for who in ("alone", *contest.each):
        seconds[who] *= len(rows) / len(picks)
    rival = min(runners, key=seconds.__getitem__)
    values = ours(epochs).ravel()[picks if rival in contest.each else slice(None)]
    difference = np.nanmax(np.abs(np.array(runners[rival]()) / values - 1))
    options = "".join(f", {key} {value}" for key, value in contest.options.items() if key != "boxes")
    by_antropy = f"{seconds['antropy'] / seconds['rtcx']:.1f}×" if "antropy" in seconds else "n/a"
    alone = f"{seconds[rival] / seconds['alone']:.1f}×" if rival in contest.each else "n/a"
    if rival != "antropy" and "antropy" in contest.each and rival in contest.each:
        alone += f" (antropy {seconds['antropy'] / seconds['alone']:.1f}×)"
    return (
        f"| `{contest.measure}`{options} | {seconds['rtcx'] * 1e3:.2f} | {rival} "
        f"| {seconds[rival] * 1e3:.1f} | {seconds[rival] / seconds['rtcx']:.1f}× "
        f"| {by_antropy} | {alone} | {difference:.0e} |"
    )


def threads_line(name: str, epochs: np.ndarray) -> str:
    large, measure = np.tile(epochs, (LARGE_COPIES, 1, 1)), bound(name)
    runners = {str(workers): partial(measure, large, workers=workers) for workers in (1, 2)}
    if not np.array_equal(runners["1"](), runners["2"](), equal_nan=True):
        sys.exit(f"{name} gives other values with two workers than with one.")
    seconds = race(runners, ROUNDS)
    return (
        f"{name} of {' × '.join(map(str, large.shape))}: one worker {seconds['1'] * 1e3:.0f} ms, "
        f"two {seconds['2'] * 1e3:.0f} ms, {seconds['1'] / seconds['2']:.2f} times as fast"
    )


def main(names: tuple[str, ...] = ()) -> None:
    epochs = real_epochs()
    _, n_channels, n_samples = epochs.shape
    print(f"One call for {N_EPOCHS} epochs × {n_channels} channels × {n_samples} samples, on one thread.\n")
    print(
        "| Measure | rtcx, ms | Fastest rival | Rival, ms | Times as fast | Against antropy "
        "| One series a call | Largest relative difference |"
    )
    print("|---|--:|---|" + "--:|" * 5)
    for contest in CONTESTS:
        if not names or contest.measure in names:
            with warnings.catch_warnings(action="ignore"):
                print(contest_row(contest, epochs), flush=True)
    print()
    for name in names or THREADED:
        print(threads_line(name, epochs), flush=True)


if __name__ == "__main__":
    main(tuple(sys.argv[1:]))
