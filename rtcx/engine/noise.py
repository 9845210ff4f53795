"""Find noisy electrodes, by comparing the channels with their covariance in calibration."""

from collections.abc import Sequence

import numpy as np

from rtcx._utils.arrays import Bools, Floats

BLOCK_S = 1.0
# Another day's electrodes score up to about 3.5. Each change of the good channels restarts a model's
# baselines, so the limits lie apart, and a disturbance of a few seconds is sat out unless it is severe.
NOISY_ABOVE, N_BLOCKS = 5.0, 15
SEVERE_ABOVE, N_SEVERE_BLOCKS = 15.0, 4
GOOD_BELOW, N_RECOVERY_BLOCKS = 3.5, 7
# Of two channels, neither can be blamed: imagery may have lowered the other.
MIN_CHANNELS = 3
N_NEIGHBOURS = 3
# This share of the median power is added to each channel, since bridged electrodes or an average
# reference would otherwise leave no power unexplained.
POWER_FLOOR = 0.01


class NoiseCheck:
    """Keep track of which channels are noisy. It works for any detector that stores a covariance.

    `usual` is the covariance in calibration, at any scale, of the channels with the indices in `picks`.
    """

    def __init__(self, usual: Floats, picks: Sequence[int], n_channels: int) -> None:
        self._usual, self._picks = usual, np.array(picks)
        self._scores = np.zeros((N_BLOCKS, n_channels))
        self._scorer, self._scored = NoiseScorer(usual), np.ones(len(picks), bool).tobytes()
        self.noisy: Bools = np.zeros(n_channels, bool)

    def reset(self) -> None:
        self._scores.fill(0)
        self.noisy.fill(False)

    def update(self, block: Floats, good: Bools) -> None:
        """Take the next (n_channels, n_samples) of filtered signal.

        Channels that are not `good`, because they have another fault, are not read and keep their state.
        """
        known = good[self._picks]
        rows = self._picks[known]
        if len(rows) < MIN_CHANNELS:
            return
        if known.tobytes() != self._scored:
            self._scorer, self._scored = NoiseScorer(self._usual[np.ix_(known, known)]), known.tobytes()
        signal = block[rows]
        self._scores[:-1, rows] = self._scores[1:, rows]
        self._scores[-1, rows] = self._scorer.scores(signal @ signal.T)
        is_lasting = _median(self._scores) > NOISY_ABOVE
        is_severe = self._scores[-N_SEVERE_BLOCKS:].min(axis=0) > SEVERE_ABOVE
        has_recovered = _median(self._scores[-N_RECOVERY_BLOCKS:]) < GOOD_BELOW
        self.noisy = (self.noisy | is_lasting | is_severe) & ~has_recovered


class NoiseScorer:
    """Compare covariance matrices with the usual one, channel by channel."""

    def __init__(self, usual: Floats) -> None:
        self._usual_powers = _own_powers(usual)
        spreads = np.sqrt(usual.diagonal())
        likeness = np.abs(usual) / np.outer(spreads, spreads)
        np.fill_diagonal(likeness, np.inf)
        # Column i lists the other channels, starting with the one most correlated with channel i.
        self._neighbours = np.argsort(-likeness, axis=1, kind="stable")[:, 1:].T

    def scores(self, covariance: Floats) -> Floats:
        """Return how many times more each channel's own power has risen than that of the others.

        A channel's own power is what a regression on the other channels leaves unexplained. The brain, the
        eyes and the reference reach several electrodes, so they add little to it, and an electrode's noise
        adds all of its power. The score is about 1 for a channel that is as usual, whatever the scale of
        either matrix.
        """
        rises = _own_powers(covariance) / self._usual_powers
        # A channel also seems to rise when the neighbour that explained it turns noisy. So its rise counts
        # only as far as it remains when any one other channel is dropped.
        own_rises = rises.min(axis=0)
        others = rises[np.arange(len(rises)), self._neighbours]
        # Muscle raises a group of neighbours, so a channel must stand out from its closest ones too.
        scores: Floats = own_rises / np.maximum(_median(others), _median(others[:N_NEIGHBOURS]))
        return scores


def _median(values: Floats) -> Floats:
    """Return the median along the first axis. For so few values, `np.median` takes several times as long."""
    ordered = np.sort(values, axis=0)
    return np.asarray((ordered[(len(values) - 1) // 2] + ordered[len(values) // 2]) / 2)


def _own_powers(covariance: Floats) -> Floats:
    """Return in [i, j] the power of channel j that the others, without channel i, do not explain.

    In [j, j] none of the others is dropped. That power is the reciprocal of the diagonal of the inverse
    covariance, and the inverse without a channel is a Schur complement of the whole inverse.
    """
    floor = POWER_FLOOR * _median(covariance.diagonal()) + 1e-12 * covariance.trace() + 1e-100
    inverse = np.linalg.inv(covariance + floor * np.eye(len(covariance)))
    diagonal = inverse.diagonal()
    precisions: Floats = diagonal - inverse**2 / diagonal[:, np.newaxis]
    np.fill_diagonal(precisions, diagonal)
    return 1 / precisions
