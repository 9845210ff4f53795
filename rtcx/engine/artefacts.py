"""Detect blinks and muscle activity in the optional EOG and EMG channels."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from rtcx._utils.arrays import Floats
from rtcx.channels.montage import find
from rtcx.config import Artefacts
from rtcx.engine.ring import RingBuffer
from rtcx.errors import listed, warn

SPAN_S = 2.0
BLOCK_S = 0.1
RESTING_HOPS = 30


class ArtefactDetector:
    """Detect artefacts in the last two seconds of the unfiltered EOG and EMG.

    The signal is analysed in blocks of 0.1 s, which contain whole cycles of both 50 and 60 Hz mains noise.
    """

    def __init__(self, settings: Artefacts, sfreq: float, labels: Sequence[str]) -> None:
        eog, emg = (_find_channels(settings, kind, labels) for kind in ("eog", "emg"))
        self.picks = eog + emg
        self._n_eog = len(eog)
        self._settings = settings
        self._block = max(2, round(BLOCK_S * sfreq))
        self._span = self._block * round(SPAN_S / BLOCK_S)
        self._ring = RingBuffer(len(self.picks), self._span)
        self._recent_muscle_levels: deque[Floats] = deque(maxlen=RESTING_HOPS)

    def reset(self) -> None:
        self._ring.clear()

    def push(self, samples: Floats) -> None:
        if self.picks:
            self._ring.write(samples[self.picks])

    def detect(self, *, is_hop: bool = True) -> tuple[str, ...]:
        """Return the artefacts that are present now: "blink", "muscle", both or neither.

        The resting muscle level is updated only at hops, so that calls between hops cannot change a hop's
        result.
        """
        if not self.picks:
            return ()
        n_blocks = min(self._ring.written, self._span) // self._block
        if n_blocks < 2:
            return ()
        recent = self._ring.read(self._ring.written, np.empty((len(self.picks), n_blocks * self._block)))
        blocks = recent.reshape(len(self.picks), n_blocks, self._block)
        with np.errstate(invalid="ignore", over="ignore"):
            # Use the change over 0.2 s, so that slow electrode drift is not mistaken for a blink.
            levels = blocks[: self._n_eog].mean(axis=2)
            blink = (np.abs(levels[:, 2:] - levels[:, :-2]) > self._settings.blink_uv).any()
            activity = np.diff(blocks[self._n_eog :], axis=2).std(axis=2)
            latest = np.median(activity, axis=1)
            if is_hop:
                self._recent_muscle_levels.append(latest)
            resting = np.median(self._recent_muscle_levels or [latest], axis=0)
            # Require two blocks, so that a single heartbeat or click is not mistaken for a contraction.
            muscle = ((activity > self._settings.muscle_ratio * resting[:, None]).sum(axis=1) >= 2).any()
        return (("blink",) if blink else ()) + (("muscle",) if muscle else ())


def _find_channels(settings: Artefacts, kind: str, labels: Sequence[str]) -> list[int]:
    """Return the indices of the source's "eog" or "emg" channels.

    Warn if one that the user named is absent.
    """
    names = getattr(settings, kind)
    missing = [name for name in names if not find(name, labels)]
    if missing and names != getattr(Artefacts(), kind):
        warn(f"The source has no channel {listed(missing)}, named in artefacts.{kind}; it flags nothing.")
    return [index for name in names for index in find(name, labels)]
