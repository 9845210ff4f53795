"""The interface of a measure that runs live: its parameters, and a stream that takes one window per hop."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any, TypeVar

from rtcx._utils.arrays import Bools, Floats
from rtcx.config import Settings

Shared = TypeVar("Shared")


@dataclass(frozen=True)
class Layout:
    """The shape and timing of the windows that a stream receives. `window` and `hop` are in samples."""

    sfreq: float
    window: int
    hop: int
    channels: tuple[str, ...]


@dataclass(slots=True)
class Window:
    """One window of signal. It is valid only during the call that it is passed to."""

    data: Floats
    """(n_channels, layout.window) in microvolts: float64, C-contiguous, finite. Never write to it."""
    good: Bools
    """(n_channels,): which channels passed the signal-quality checks throughout the window."""
    continues: bool
    """Whether the previous window was exactly one hop earlier, so that work on the overlap can be reused."""
    _shared: dict[Hashable, Any] = field(default_factory=dict)

    def shared(self, key: Hashable, compute: Callable[..., Shared], *arguments: Any) -> Shared:
        """Return `compute(*arguments)`, cached under `key` for this window.

        This lets several measures share work, such as a spectrum. Never modify the result.
        """
        if key not in self._shared:
            self._shared[key] = compute(*arguments)
        result: Shared = self._shared[key]
        return result


class Stream(ABC):
    """A measure applied to successive windows.

    The constructor raises `InputError` if the layout is not suitable. A deep copy or a pickle must continue
    exactly as the original would.
    """

    inputs: tuple[int, ...] | None = None
    """The channels that a single-valued measure needs, or None if the measure has one value per channel."""
    optional_inputs: tuple[int, ...] = ()
    """Other channels that the measure reads if they are good."""

    @abstractmethod
    def update(self, window: Window) -> float | Floats:
        """Return this window's value: a number or a new (n_channels,) array, with NaN where it is undefined.

        The engine sets the bad channels of an array to NaN. A single-valued measure must check `window.good`
        itself.
        """

    def trace(self, span: Floats) -> Floats:
        """Return the values of the k windows, one sample apart, in `span`, (n_channels, window + k - 1).

        Only the `sections` test needs this method.
        """
        raise NotImplementedError


@dataclass(frozen=True)
class Measure:
    """The description of a measure: its name, summary, literature source, parameters and stream."""

    name: str
    summary: str
    source: str
    parameters: type[Settings]
    """The schema of the config table [parameters.NAME]. Every key has a default."""
    stream: Callable[[Layout, Any], Stream]
    """Creates the stream from a layout and an instance of `parameters`."""
