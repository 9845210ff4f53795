"""User-defined measures, each of which is a plain function of one window."""

import inspect
import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np
from pydantic import create_model

from rtcx._utils.arrays import Floats
from rtcx._utils.plugins import describe_failure
from rtcx.config import Settings
from rtcx.errors import InputError, warn
from rtcx.measures.streaming import Layout, Measure, Stream, Window


@dataclass(frozen=True)
class CustomMeasure(Measure):
    """A user-defined measure. It keeps its function, so that worker processes can register it too."""

    function: Callable[..., Any]

    @classmethod
    def of(cls, name: str, function: Callable[..., Any]) -> Self:
        """Create a measure from a function. Parameters after `window` and `sfreq` become its settings."""
        if not (callable(function) and name.isidentifier()):
            raise InputError(
                f"{function!r:.80} cannot be a measure. Define it with `def name(window, sfreq):`."
            )
        extra = list(inspect.signature(function).parameters.values())[2:]
        named = [each for each in extra if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)]
        if required := [each.name for each in named if each.default is each.empty]:
            raise InputError(
                f"The measure {name} is called as {name}(window, sfreq). Give {required[0]} a default."
            )
        fields: dict[str, Any] = {each.name: (Any, each.default) for each in named}
        summary = (inspect.getdoc(function) or "Your own measure").splitlines()[0]
        parameters = create_model(name, __base__=Settings, **fields)
        return cls(
            name, summary, function.__module__, parameters, partial(_CustomStream, name, function), function
        )


class _CustomStream(Stream):
    """Call a user's function on each window. An exception gives NaN, so that it cannot end a recording."""

    def __init__(self, name: str, function: Callable[..., Any], layout: Layout, parameters: Settings) -> None:
        from rtcx.kernels.compiling import NotCompiledError

        self._name, self._function, self._sfreq = name, partial(function, **dict(parameters)), layout.sfreq
        self._has_warned = False
        n_channels = len(layout.channels)
        try:
            # A test call on noise shows whether the function gives one number, or one for each channel.
            with warnings.catch_warnings(action="ignore"):
                self._shape = self._call(
                    np.random.default_rng(0).normal(0, 20, (n_channels, layout.window))
                ).shape
        except NotCompiledError:
            raise
        except Exception as error:
            raise InputError(
                f"The measure {name} failed on a trial window: {describe_failure(error)}"
            ) from error
        if self._shape not in ((), (n_channels,)):
            raise InputError(
                f"The measure {name} returns the shape {self._shape}. "
                f"Return a number, or one for each of the {n_channels} channels."
            )
        self.inputs = None if self._shape else tuple(range(n_channels))

    def update(self, window: Window) -> float | Floats:
        values = np.full(self._shape, math.nan)
        # An empty shape means a single value, which is computed only if every channel is good.
        if self._shape or window.good.all():
            try:
                values = self._call(window.data.copy()).reshape(self._shape)
            except Exception as error:
                if not self._has_warned:
                    self._has_warned = True
                    warn(
                        f"The measure {self._name} failed: {describe_failure(error)} "
                        "It gives NaN where it fails."
                    )
        values = np.where(np.isfinite(values), values, math.nan)
        return values if self._shape else float(values)

    def _call(self, data: Floats) -> Floats:
        with np.errstate(all="ignore"):
            if (result := self._function(data, self._sfreq)) is None:
                raise TypeError("it returned None")
        return np.asarray(result, dtype=np.float64)
