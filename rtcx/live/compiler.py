"""On a first start, compile the kernels in child processes while the run reads and records its stream."""

import contextlib
import gc
import os
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from rtcx._utils.children import Child, join_parent
from rtcx.channels.montage import MOTOR22
from rtcx.config import Config
from rtcx.detect.tangent import M, TangentSpace
from rtcx.engine.preprocess import Preprocessor
from rtcx.errors import InputError
from rtcx.measures import registry
from rtcx.measures.streaming import Layout, Window

MAX_PROCESSES = 4
# A job is the name of a built-in measure, or one of these.
FILTERS, MODEL = "filters", "model"


class Compiler:
    """Fill the disk cache: first with the kernels that a run needs, then at low priority with the rest."""

    def __init__(
        self, config: Config, measures: Sequence[str], channels: Sequence[str], *, has_model: bool = False
    ) -> None:
        # The measures of one module share their kernels, so they go to the same process.
        by_module: dict[str, list[str]] = {}
        for name in filter(registry.MODULES.__contains__, measures):
            by_module.setdefault(registry.MODULES[name], []).append(name)
        groups = [*by_module.values(), [FILTERS], *([[MODEL]] if has_model else [])]
        n_processes = min(len(groups), os.cpu_count() or 1, MAX_PROCESSES)
        settings = {"config": _without_custom(config).model_dump(mode="json"), "channels": list(channels)}
        self._urgent_children = [
            Child(__name__, settings | {"jobs": [job for jobs in groups[first::n_processes] for job in jobs]})
            for first in range(n_processes)
        ]
        self._background_child: Child | None = None

    @property
    def is_busy(self) -> bool:
        """Whether the run's own kernels are still being compiled. If a child fails, the run compiles them."""
        return any(child.exit_status is None for child in self._urgent_children)

    def start_the_rest(self) -> None:
        """Compile all other kernels in the background, so that later commands start at once."""
        self._background_child = Child(__name__, {})

    def close(self) -> None:
        for child in (*self._urgent_children, self._background_child):
            if child:
                child.kill()


def _without_custom(config: Config) -> Config:
    """Leave out the parameters of a user's own measures, which a child process does not know."""
    parameters = {name: table for name, table in config.parameters.items() if name in registry.MODULES}
    return config.model_copy(update={"parameters": parameters})


def compile_jobs(config: Config, jobs: Sequence[str], channels: Sequence[str]) -> None:
    """Compile the kernels of each job, and no others, by running it once on noise."""
    layout = Layout(config.signal.sfreq, config.window_samples, config.hop_samples, tuple(channels))
    noise = np.random.default_rng(0).normal(0, 20, (len(channels), layout.window))
    good = np.ones(len(channels), bool)
    for job in jobs:
        # The run itself reports a config that cannot work.
        with contextlib.suppress(InputError):
            if job == FILTERS:
                Preprocessor(config, layout.sfreq, np.arange(len(channels))).push(noise)
            elif job == MODEL:
                TangentSpace(np.eye(M)).features(np.eye(M), good[:1])
            else:
                stream = registry.open_stream(job, layout, config.parameters.get(job, {}))
                stream.update(Window(noise, good, continues=False))


def _compile_the_rest() -> None:
    if hasattr(os, "nice"):
        os.nice(19)
    # The usual next commands are `rtcx calibrate` and `rtcx analyze`, so their kernels come first.
    compile_jobs(Config(), [MODEL, *Config().measures, "mu_power_fraction"], MOTOR22)
    for preset in ("roberts", "seizure", "vigilance"):
        config = Config.load(preset)
        compile_jobs(config, config.measures, MOTOR22)
    compile_jobs(Config(), list(registry.MODULES), MOTOR22)


def main(settings: dict[str, Any]) -> None:
    """Compile the jobs in `settings` in this child process, or every kernel if `settings` is empty."""
    warnings.simplefilter("ignore")
    if not settings:
        _compile_the_rest()
        return
    # The run waits for this process to end. Collecting garbage, now or at exit, would only delay it.
    gc.disable()
    compile_jobs(Config(**settings["config"]), settings["jobs"], settings["channels"])
    os._exit(0)


if __name__ == "__main__":
    main(join_parent()[0])
