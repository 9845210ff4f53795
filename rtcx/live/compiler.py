"""On a first start, compile the kernels in child processes while the run reads and records its stream."""

import contextlib
import os
import warnings
from collections.abc import Sequence
from typing import Any

from rtcx._utils.children import Child, join_parent
from rtcx.channels.montage import MOTOR22
from rtcx.config import Config
from rtcx.errors import InputError
from rtcx.live.warm_up import warm_up
from rtcx.measures import registry

MOST_PROCESSES = 4


class Compiler:
    """Fills the disk cache: first with what a config needs, then at the lowest priority with the rest."""

    def __init__(self, config: Config, measures: Sequence[str], channels: Sequence[str]) -> None:
        measures = [name for name in measures if name in registry.MODULES]
        # Measures of one module share their kernels.
        modules = list(dict.fromkeys(registry.MODULES[name] for name in measures))
        count = max(min(len(modules), os.cpu_count() or 1, MOST_PROCESSES), 1)
        shares = [
            [name for name in measures if registry.MODULES[name] in modules[at::count]] for at in range(count)
        ]
        self._settings = {
            "config": _without_custom(config).model_dump(mode="json"),
            "channels": list(channels),
        }
        self._needed = [Child(__name__, self._settings | {"measures": share}) for share in shares]
        self._rest: Child | None = None

    @property
    def is_busy(self) -> bool:
        """With what the config needs. A child that failed leaves its share to the run itself."""
        return any(child.exit_status is None for child in self._needed)

    def start_the_rest(self) -> None:
        self._rest = Child(__name__, {})

    def close(self) -> None:
        for child in (*self._needed, self._rest):
            if child:
                child.kill()


def _without_custom(config: Config) -> Config:
    """Leave out the parameters of a user's own measures, which a child process does not know."""
    parameters = {name: table for name, table in config.parameters.items() if name in registry.MODULES}
    return config.model_copy(update={"parameters": parameters})


def _compile(config: Config, measures: Sequence[str], channels: Sequence[str]) -> None:
    with contextlib.suppress(InputError):
        warm_up(config.replace(measures=list(measures), detector={"test": "none"}), channels, None)


def _compile_the_rest() -> None:
    if hasattr(os, "nice"):
        os.nice(19)
    # First what `rtcx analyze` adds to a default run, since that is the usual next command.
    _compile(Config(), [*Config().measures, "mu_power_fraction"], MOTOR22)
    for preset in ("roberts", "seizure", "vigilance"):
        config = Config.load(preset)
        _compile(config, config.measures, MOTOR22)
    for name in registry.MODULES:
        _compile(Config(), [name], MOTOR22)


def main(settings: dict[str, Any]) -> None:
    warnings.simplefilter("ignore")
    if settings:
        _compile(Config(**settings["config"]), settings["measures"], settings["channels"])
    else:
        _compile_the_rest()


if __name__ == "__main__":
    main(join_parent()[0])
