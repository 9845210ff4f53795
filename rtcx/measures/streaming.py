"""What a measure must provide to run live: its settings, and a stream that takes one window a hop."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any, TypeVar

from rtcx._utils.arrays import Bools, Floats
from rtcx.config import Settings

Shared = TypeVar("Shared")


@dataclass(frozen=True)
class Layout:
    """The windows that a stream will get. `window` and `hop` count samples."""

    sfreq: float
    window: int
    hop: int
    channels: tuple[str, ...]


@dataclass(slots=True)
class Window:
    """One window, valid only during the call that it is passed to."""

    data: Floats
    """(n_channels, layout.window) in microvolts: float64, C-contiguous, finite. Never write to it."""
    good: Bools
    """(n_channels,): which channels passed the quality gate throughout."""
    continues: bool
    """Whether the last window was exactly one hop earlier, so that work on the overlap still holds."""
    _shared: dict[Hashable, Any] = field(default_factory=dict)

    def shared(self, key: Hashable, compute: Callable[..., Shared], *arguments: Any) -> Shared:
        """Work that several measures need, such as a spectrum, done once a window. Never write to it."""
        if key not in self._shared:
            self._shared[key] = compute(*arguments)
        result: Shared = self._shared[key]
        return result


class Stream(ABC):
    """A measure over successive windows. The constructor raises InputError if the layout does not suit.

    A deep copy or a pickle must go on exactly as the original would.
    """

    inputs: tuple[int, ...] | None = None
    """The channels behind a measure that gives one number; None if it gives one for each channel."""
    optional_inputs: tuple[int, ...] = ()
    """Further channels that it reads, but can do without."""

    @abstractmethod
    def update(self, window: Window) -> float | Floats:
        """This window's value, or a new (n_channels,) array. NaN where it is undefined.

        The engine blanks the bad channels of an array. A single number must itself heed `window.good`.
        """

    def trace(self, span: Floats) -> Floats:
        """The value of every window in (n_channels, window + k - 1), one sample apart: k values.

        Only the `sections` test needs it.
        """
        raise NotImplementedError


@dataclass(frozen=True)
class Measure:
    name: str
    summary: str
    source: str
    parameters: type[Settings]
    """Its table under [parameters.NAME]; every key has a default."""
    stream: Callable[[Layout, Any], Stream]
    """Called with the layout and an instance of `parameters`."""
