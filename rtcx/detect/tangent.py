"""A window's delay-embedded covariance matrix, as a vector in the Riemannian tangent space."""

from typing import Any

import numpy as np

from rtcx._utils.arrays import Bools, Floats
from rtcx.kernels import matrix_log
from rtcx.measures.gram import gram_matrix

M = 3
"""Each channel is embedded at this many lags."""
SHRINKAGE = 0.1


def lagged_gram(data: Floats, lag: int) -> Floats:
    """The Gram matrix of (n_channels, n_samples), with channel c from sample j * lag in row M * c + j."""
    return gram_matrix(data, M, lag)


def pack(symmetric: Floats) -> Floats:
    """The upper triangle, row by row."""
    return symmetric[np.triu_indices(len(symmetric))]


def unpack(packed: Floats) -> Floats:
    size = int((2 * len(packed)) ** 0.5)
    rows, columns = np.triu_indices(size)
    symmetric = np.empty((size, size))
    symmetric[rows, columns] = symmetric[columns, rows] = packed
    return symmetric


class TangentSpace:
    """The matrix logarithm of a Gram matrix, once it is whitened by a person's usual one.

    Whitening sharpens the channels much as a Laplacian does, and the logarithm turns a change of gain into an
    offset. The lags let the weights choose a band, and see the phase between channels.
    """

    def __init__(self, reference: Floats) -> None:
        self._reference = reference
        self.covariance = reference[::M, ::M]
        """The usual covariance of the channels themselves, without lags."""
        values, vectors = np.linalg.eigh(reference)
        self._workspace = matrix_log.workspace((vectors / np.sqrt(values)) @ vectors.T, SHRINKAGE)
        self._n_features = len(reference) * (len(reference) + 1) // 2

    def __reduce__(self) -> tuple[Any, ...]:
        # A copy makes its own scratch memory, because joblib would give it a read-only array.
        return type(self), (self._reference,)

    def features(self, gram: Floats, good: Bools) -> Floats:
        """`good` has an entry for each channel; the others' rows are not read."""
        return self.features_and_power(gram, good)[0]

    def features_and_power(self, gram: Floats, good: Bools) -> tuple[Floats, float]:
        """The power is the mean over the whitened directions, so that a faint, scattered source counts."""
        if not all(good.tolist()):
            gram = self._filled_in(gram, np.repeat(good, len(gram) // len(good)))
        if gram.shape != self._reference.shape:
            raise ValueError(f"Expected a matrix of shape {self._reference.shape}, not {gram.shape}.")
        features = np.empty(self._n_features)
        return features, matrix_log.whitened_logarithm(gram, *self._workspace, features)

    def _filled_in(self, gram: Floats, known: Bools) -> Floats:
        """The Gram matrix to expect from its known rows, if the others follow them as in the reference."""
        inverse = np.linalg.inv(self._reference[np.ix_(known, known)])
        regression = self._reference[:, known] @ inverse
        unexplained = self._reference - regression @ self._reference[known]
        seen = gram[np.ix_(known, known)]
        filled: Floats = regression @ seen @ regression.T + unexplained * np.sum(inverse * seen) / len(seen)
        return filled
