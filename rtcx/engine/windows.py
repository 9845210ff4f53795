"""The first half of the engine, which selects channels, filters them and cuts them into windows."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rtcx._utils.arrays import Bools, Floats, Ints
from rtcx._utils.limits import check_source_size
from rtcx.channels.montage import are_unlabelled, match_montage, montage_names, naming_remedy
from rtcx.config import Config
from rtcx.engine.artefacts import ArtefactDetector
from rtcx.engine.bridging import Bridges
from rtcx.engine.noise import BLOCK_S, NoiseCheck
from rtcx.engine.preprocess import EXCLUDED, NOISY, QUALITY_NAMES, Preprocessor
from rtcx.engine.projection import Projection
from rtcx.engine.ring import RingBuffer
from rtcx.errors import InputError, listed
from rtcx.kernels.preprocess import DROPOUT
from rtcx.measures.streaming import Layout, Window


class ScheduledWindow(NamedTuple):
    """A window that is due for a hop or a step. The other fields are defined as in `Hop`.

    The window's data are valid only until the next window is cut.
    """

    time: float
    sample: int
    window: Window
    quality: tuple[str, ...]
    artefacts: tuple[str, ...]
    phase: int | None = None
    """None for a hop. For a step, the number of steps since the last hop ended, or 0 if it ends one."""


class Windower:
    """Turn the source's samples into filtered, overlapping windows, with the quality of each channel."""

    def __init__(
        self, config: Config, sfreq: float, channels: Sequence[str], projection: Projection | None = None
    ) -> None:
        check_source_size(sfreq, len(channels))
        self._artefacts = ArtefactDetector(config.artefacts, sfreq, channels)
        matched = match_montage(config.montage, channels)
        matched = {name: index for name, index in matched.items() if index not in self._artefacts.picks}
        if not matched:
            raise InputError(_no_channels_message(config, channels))
        self.layout = Layout(config.signal.sfreq, config.window_samples, config.hop_samples, tuple(matched))
        self.on_signal: Callable[[Floats], None] | None = None
        """A callback that receives each block of filtered samples, (n_channels, n)."""
        self._sfreq = float(sfreq)
        self._n_inputs = len(channels)
        self._picks = np.array(list(matched.values()))
        self._preprocessor = Preprocessor(config, sfreq, self._picks)
        self._all_good = np.ones(len(matched), bool), (QUALITY_NAMES[0],) * len(matched)
        self._projection = projection.start(config, self.layout.channels) if projection else None
        self._projection_delay = self._projection.delay_samples if self._projection else 0
        # When upsampling, the input sample that completes a window can produce a few samples beyond its end.
        overshoot = math.ceil(config.signal.sfreq / sfreq)
        self._ring = RingBuffer(len(matched), self.layout.window + self.layout.hop + overshoot)
        self._window = np.empty((len(matched), self.layout.window))
        self._window_end = self.layout.window
        self.n_pushed = 0
        self._excluded: Bools | None = None
        self._gaps_s = 0.0
        self._bridge_s = config.link.bridge_s
        self._bridges = Bridges(config, self.delay_s)
        self._joined_at = -1
        """The index of the input sample that follows the latest bridged loss, or -1 if there is none."""
        self._loss_s = 0.0
        self._steps_per_hop = 0
        self._step_end = math.inf
        """The index at which the next step's window ends. It stays infinite if the detector has no steps."""
        self.noise_check: NoiseCheck | None = None
        """If this is set before the first push, the channels that it finds noisy are marked as bad."""
        self._noise_block = min(self.layout.window, math.ceil(BLOCK_S * self.layout.sfreq))
        self._noise_block_end = self._noise_block

    def cut_steps(self, steps_per_hop: int, n_samples: int) -> None:
        """Also cut a window of the last `n_samples` at each of `steps_per_hop` steps in every hop.

        Call this before the first push. A step that coincides with a hop is yielded before it.
        """
        self._steps_per_hop = steps_per_hop
        self._step_window = np.empty((len(self._picks), n_samples))
        self._first_step = -((self.layout.window - n_samples) * steps_per_hop // self.layout.hop)
        self._go_to_step(self._first_step)

    def exclude(self, names: Sequence[str]) -> None:
        """Treat these channels, and no others, as bad from the next window on."""
        excluded = np.isin(self.layout.channels, names)
        self._excluded = excluded if excluded.any() else None

    @property
    def delay_s(self) -> float:
        """The total delay of the filters and the projection, in seconds."""
        return self._preprocessor.filters.delay_s + self._projection_delay / self.layout.sfreq

    @property
    def samples_until_cut(self) -> int:
        """The number of input samples that are still needed to complete the next window."""
        return (
            self._preprocessor.inputs_for(int(min(self._window_end, self._step_end)))
            - self._preprocessor.taken
        )

    def push(self, samples: ArrayLike) -> Iterator[ScheduledWindow]:
        """Yield the windows that these samples, (n_channels, n), complete.

        Consume the iterator completely.
        """
        block = self._checked(samples)
        start = 0
        while start < block.shape[1]:
            piece = block[:, start : start + self.samples_until_cut]
            start += piece.shape[1]
            self._process(piece)
            while self._ring.written >= min(self._window_end, self._step_end):
                if self._step_end <= self._window_end:
                    yield self._cut_step()
                    self._go_to_step(self._step + 1)
                else:
                    yield self._cut_hop()
                    self._window_end += self.layout.hop

    def gap(self, duration_s: float) -> None:
        """Restart the filters and the windows after a break of `duration_s` seconds."""
        self._gaps_s += _checked_duration(duration_s)
        self._window_end = self.layout.window
        self._noise_block_end = self._noise_block
        self._preprocessor.reset()
        self._ring.clear()
        self._artefacts.reset()
        self._bridges.clear()
        self._joined_at = -1
        if self._steps_per_hop:
            self._go_to_step(self._first_step)
        if self._projection:
            self._projection.reset()

    def bridge(self, duration_s: float) -> bool:
        """Join the ends of a short loss and return True, or restart as after a gap and return False."""
        n_consumed = self._preprocessor.taken
        # Losses with no sample between them count as one.
        earlier_s = self._loss_s if self._joined_at == n_consumed else 0.0
        self._loss_s = _checked_duration(duration_s) + earlier_s
        # A duration of 0 means that the length of the loss is unknown.
        is_short = duration_s > 0 and self._loss_s <= self._bridge_s + 1e-9
        if not (is_short and n_consumed):
            self.gap(duration_s)
            return False
        self._gaps_s += duration_s
        self._joined_at = n_consumed
        written = self._ring.written
        before = np.empty((len(self._picks), min(written, self.layout.window)))
        self._bridges.add(written, duration_s, self._ring.read(written, before))
        return True

    def artefacts_now(self) -> tuple[str, ...]:
        return self._artefacts.detect(is_hop=False)

    def hop_span(self) -> Floats:
        """Return the samples of all windows that end within the current hop, one sample apart.

        Valid only while the hop's window is being processed.
        """
        length = min(self.layout.window + self.layout.hop - 1, self._window_end)
        return self._ring.read(self._window_end, np.empty((len(self._picks), length)))

    def _checked(self, samples: ArrayLike) -> Floats:
        block = np.asarray(samples)
        if block.ndim == 1 and self._n_inputs == 1:
            block = block[np.newaxis]
        if block.ndim != 2 or len(block) != self._n_inputs or block.dtype.kind not in "fiu":
            raise InputError(
                f"Expected real numbers of shape ({self._n_inputs}, n_samples), time last, but got "
                f"{block.dtype} of shape {block.shape}. Transpose a chunk that comes from pylsl."
            )
        return block

    def _process(self, piece: Floats) -> None:
        self.n_pushed += piece.shape[1]
        self._artefacts.push(piece)
        if self._joined_at == self._preprocessor.taken:
            self._preprocessor.join(piece[:, 0])
        signal = self._preprocessor.push(piece)
        if self._projection:
            signal = self._projection.push(signal)
        if self._bridges.n_to_check:
            self._preprocessor.mark_dropout(self._bridges.ringing(signal), self._joined_at)
        self._ring.write(signal)
        if self.on_signal:
            self.on_signal(signal)

    def _go_to_step(self, step: int) -> None:
        """Schedule the step with this number. Step 0 ends where the first hop's window ends."""
        self._step = step
        self._step_end = self.layout.window + step * self.layout.hop // self._steps_per_hop

    def _quality(self, start: int) -> tuple[Bools, tuple[str, ...]]:
        """Return which channels are good in the window that begins at `start`, and the quality names."""
        faults = self._preprocessor.faults_since(start - 2 * self._projection_delay)
        if self._bridges.has_lost_too_much(start):
            faults = (
                np.full(len(self._picks), DROPOUT) if faults is None else np.where(faults, faults, DROPOUT)
            )
        if self._excluded is not None:
            faults = np.where(self._excluded, EXCLUDED, 0 if faults is None else faults)
        if self.noise_check:
            faults = self._with_noise(self.noise_check, faults, start + self.layout.window)
        if faults is None:
            return self._all_good
        return faults == 0, tuple([QUALITY_NAMES[fault] for fault in faults.tolist()])

    def _with_noise(self, check: NoiseCheck, faults: Ints | None, end: int) -> Ints | None:
        """Check the blocks that are complete at `end`, and add the noisy channels to the faults."""
        while self._noise_block_end <= end:
            block = self._ring.read(self._noise_block_end, np.empty((len(self._picks), self._noise_block)))
            check.update(block, self._all_good[0] if faults is None else faults == 0)
            self._noise_block_end += self._noise_block
        if not any(check.noisy.tolist()):
            return faults
        return NOISY * check.noisy if faults is None else np.where(faults, faults, NOISY * check.noisy)

    def _time_s(self) -> float:
        """Return the time of the latest input sample, including gaps."""
        return (self.n_pushed - 1) / self._sfreq + self._gaps_s

    def _cut_step(self) -> ScheduledWindow:
        end = int(self._step_end)
        # Check the quality over a full-length window, so that steps and hops agree on when the signal is bad.
        good, _ = self._quality(end - self.layout.window)
        window = Window(self._ring.read(end, self._step_window), good, continues=False)
        return ScheduledWindow(
            self._time_s(), self.n_pushed - 1, window, (), (), self._step % self._steps_per_hop
        )

    def _cut_hop(self) -> ScheduledWindow:
        start = self._window_end - self.layout.window
        good, quality = self._quality(start)
        return ScheduledWindow(
            time=self._time_s(),
            sample=self.n_pushed - 1,
            window=Window(self._ring.read(self._window_end, self._window), good, continues=start > 0),
            quality=quality,
            artefacts=self._artefacts.detect(),
        )


def _checked_duration(duration_s: float) -> float:
    if not 0 <= duration_s < math.inf:
        raise InputError(f"A gap cannot last {duration_s} s. Give its length, or 0 if that is unknown.")
    return duration_s


def missing_from_montage(montage: str | Sequence[str], matched: Sequence[str]) -> str | None:
    """Return a notice if some of the montage's channels are missing, and otherwise None."""
    wanted = montage_names(montage)
    if missing := [name for name in wanted if name not in matched]:
        return (
            f"Running on {len(matched)} of the montage's {len(wanted)} channels, without {listed(missing)}."
        )
    return None


def _no_channels_message(config: Config, labels: Sequence[str]) -> str:
    if are_unlabelled(labels):
        return naming_remedy(labels)
    return (
        f"The source's channels ({listed(labels)}) include none of the montage "
        f"({listed(montage_names(config.montage)) or 'any EEG'}). "
        "Rename them with --channels, or set montage in the config."
    )
