"""Find noisy electrodes, by comparing the channels with their covariance in calibration."""

from collections.abc import Sequence

import numpy as np

from rtcx._utils.arrays import Bools, Floats

BLOCK_S = 1.0
# Good electrodes on another day score up to about 3.5. Every change in the set of good channels restarts a
# model's baselines. The thresholds therefore have hysteresis, and a disturbance of a few seconds is ignored
# unless it is severe.
NOISY_ABOVE, N_BLOCKS = 5.0, 15
SEVERE_ABOVE, N_SEVERE_BLOCKS = 15.0, 4
GOOD_BELOW, N_RECOVERY_BLOCKS = 3.5, 7
# With only two channels, a rise in one cannot be told from a fall in the other due to imagery.
MIN_CHANNELS = 3
N_NEIGHBOURS = 3
# This fraction of the median power is added to each channel as regularisation. Bridged electrodes or an
# average reference would otherwise leave no residual power.
POWER_FLOOR = 0.01


class NoiseCheck:
    """Keep track of which channels are noisy. It works with any detector that stores a covariance.

    `usual` is the covariance during calibration, at any scale, of the channels with the indices in `picks`.
    """

    def __init__(self, usual: Floats, picks: Sequence[int], n_channels: int) -> None:
        self._usual, self._picks = usual, np.array(picks)
        self._scores = np.zeros((N_BLOCKS, n_channels))
        self._scorer, self._scorer_mask = NoiseScorer(usual), np.ones(len(picks), bool).tobytes()
        self.noisy: Bools = np.zeros(n_channels, bool)

    def reset(self) -> None:
        self._scores.fill(0)
        self.noisy.fill(False)

    def update(self, block: Floats, good: Bools) -> None:
        """Update `noisy` from the next block of filtered signal, (n_channels, n_samples).

        Channels that are not `good`, because they have another fault, are ignored and keep their state.
        """
        known = good[self._picks]
        rows = self._picks[known]
        if len(rows) < MIN_CHANNELS:
            return
        # The scorer is specific to a set of good channels, which is compared as bytes for speed.
        if known.tobytes() != self._scorer_mask:
            self._scorer, self._scorer_mask = NoiseScorer(self._usual[np.ix_(known, known)]), known.tobytes()
        signal = block[rows]
        self._scores[:-1, rows] = self._scores[1:, rows]
        self._scores[-1, rows] = self._scorer.scores(signal @ signal.T)
        is_lasting = _median(self._scores) > NOISY_ABOVE
        is_severe = self._scores[-N_SEVERE_BLOCKS:].min(axis=0) > SEVERE_ABOVE
        has_recovered = _median(self._scores[-N_RECOVERY_BLOCKS:]) < GOOD_BELOW
        self.noisy = (self.noisy | is_lasting | is_severe) & ~has_recovered


class NoiseScorer:
    """Compare covariance matrices with the one from calibration, channel by channel."""

    def __init__(self, usual: Floats) -> None:
        self._reference_powers = _residual_powers(usual)
        sds = np.sqrt(usual.diagonal())
        correlations = np.abs(usual) / np.outer(sds, sds)
        np.fill_diagonal(correlations, np.inf)
        # Column i lists the other channels, starting with the one most correlated with channel i.
        self._neighbours = np.argsort(-correlations, axis=1, kind="stable")[:, 1:].T

    def scores(self, covariance: Floats) -> Floats:
        """Return the factor by which each channel's residual power has risen, relative to the other channels.

        Residual power is the power that a regression on the other channels leaves unexplained. Activity of
        the brain, the eyes and the reference reaches several electrodes, so it adds little, whereas the noise
        of one electrode adds all of its power. An unchanged channel scores about 1, whatever the scale of
        either matrix.
        """
        ratios = _residual_powers(covariance) / self._reference_powers
        # A channel's residual power also rises if a neighbour that used to predict it becomes noisy. So take
        # the smallest ratio over all ways of leaving one other channel out.
        min_ratios = ratios.min(axis=0)
        others = ratios[np.arange(len(ratios)), self._neighbours]
        # Muscle activity affects a group of channels, so a channel must also exceed its closest neighbours.
        scores: Floats = min_ratios / np.maximum(_median(others), _median(others[:N_NEIGHBOURS]))
        return scores


def _median(values: Floats) -> Floats:
    """Return the median along the first axis. For so few values, `np.median` takes several times as long."""
    ordered = np.sort(values, axis=0)
    return np.asarray((ordered[(len(values) - 1) // 2] + ordered[len(values) // 2]) / 2)


def _residual_powers(covariance: Floats) -> Floats:
    """Return a matrix whose entry [i, j] is the residual power of channel j when channel i is left out.

    No channel is left out for [j, j]. Residual powers are the reciprocals of the diagonal of the inverse
    covariance, and the inverse without one channel is a Schur complement of the full inverse.
    """
    floor = POWER_FLOOR * _median(covariance.diagonal()) + 1e-12 * covariance.trace() + 1e-100
    inverse = np.linalg.inv(covariance + floor * np.eye(len(covariance)))
    diagonal = inverse.diagonal()
    precisions: Floats = diagonal - inverse**2 / diagonal[:, np.newaxis]
    np.fill_diagonal(precisions, diagonal)
    return 1 / precisions
