"""Fair timing of rivals in one run."""

import math
import time
from collections.abc import Callable, Mapping

from threadpoolctl import threadpool_limits


def race(runners: Mapping[str, Callable[[], object]], rounds: int = 7) -> dict[str, float]:
    """The seconds that one call of each runner takes, on one thread.

    Each runs once untimed, to compile and warm up. Then they take turns, so that a busy spell hits all
    alike, and each keeps its best round, since noise only ever adds time. Let a call last a few ms or more.
    """
    for runner in runners.values():
        runner()
    best = dict.fromkeys(runners, math.inf)
    # After the warm-up, so that the limit reaches libraries that load on first use.
    with threadpool_limits(limits=1):
        for _ in range(rounds):
            for name, runner in runners.items():
                start = time.perf_counter()
                runner()
                best[name] = min(best[name], time.perf_counter() - start)
    return best
