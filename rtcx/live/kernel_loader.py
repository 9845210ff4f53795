"""Get the Numba kernels ready for a run.

Missing kernels are compiled in child processes, so that the recording can start meanwhile. The children pass
their results through the disk cache. If no folder is writable, the run must compile the kernels itself first.
"""

import contextlib
import logging
from collections.abc import Sequence

from rtcx.channels.montage import MOTOR22, montage_names
from rtcx.engine.measuring import measure_names
from rtcx.errors import InputError
from rtcx.kernels.compiling import (
    NOTICE,
    NotCompiledError,
    announcing_compilation,
    cache_folder,
    refusing_compilation,
)
from rtcx.live.compiler import Compiler
from rtcx.live.run_plan import RunPlan
from rtcx.live.warm_up import warm_up

MAX_HOP_LOAD = 0.8
"""The operator is warned if computing a hop takes more than this fraction of the hop's duration."""

log = logging.getLogger(__name__)


class KernelLoader:
    """Load a run's kernels from the disk cache, or have child processes compile those that are missing."""

    def __init__(self) -> None:
        self.compiler: Compiler | None = None
        """None unless some kernels were missing from the cache."""

    @property
    def is_compiling(self) -> bool:
        """Whether kernels that the run needs are still being compiled."""
        return self.compiler is not None and self.compiler.is_busy

    def load(self, plan: RunPlan) -> None:
        """Load or compile the kernels. Raise `InputError` if the config cannot run."""
        config, names = plan.config, montage_names(plan.config.montage)
        try:
            # A montage without names uses the source's channels, which are not known yet. A standard montage
            # stands in for them, and its errors are ignored because they may not apply to the real source.
            with (
                contextlib.nullcontext() if names else contextlib.suppress(InputError),
                refusing_compilation() if cache_folder() else announcing_compilation(log.info),
            ):
                warm_up(config, names or MOTOR22, plan.model)
        except NotCompiledError:
            log.info(NOTICE)
            self.compiler = Compiler(
                config, measure_names(config), names or MOTOR22, has_model=plan.model is not None
            )

    def speed_warning(self, plan: RunPlan, channels: Sequence[str]) -> str | None:
        """Time one hop on these channels, and return a warning if it leaves too little time to spare."""
        hop_s = plan.config.window.hop_s
        # If there is a compiler, the operator has already been told about compilation.
        with announcing_compilation((lambda _: None) if self.compiler else log.info):
            hop_cost_s = warm_up(plan.config, channels, plan.model)
        if hop_cost_s <= MAX_HOP_LOAD * hop_s:
            return None
        return (
            f"This config may not keep up here: a hop of {hop_s:g} s takes "
            f"{hop_cost_s:.2g} s. Choose fewer measures or channels, or a longer hop."
        )

    def close(self) -> None:
        if self.compiler:
            self.compiler.close()
