"""Map a window's delay-embedded covariance matrix to a vector in the Riemannian tangent space."""

from typing import Any

import numpy as np

from rtcx._utils.arrays import Bools, Floats
from rtcx.kernels import matrix_log

M = 3
"""The embedding dimension: the number of delayed copies of each channel."""
SHRINKAGE = 0.1


def lagged_gram(data: Floats, lag: int) -> Floats:
    """Return the Gram matrix of the delay embedding of `data`, (n_channels, n_samples).

    Row M * c + j belongs to channel c, starting at sample j * lag.
    """
    length = data.shape[1] - (M - 1) * lag
    rows = np.empty((len(data), M, length))
    for j in range(M):
        rows[:, j] = data[:, j * lag : j * lag + length]
    embedded = rows.reshape(-1, length)
    return embedded @ embedded.T


def pack(symmetric: Floats) -> Floats:
    """Return the upper triangle of a symmetric matrix as a vector, row by row."""
    return symmetric[np.triu_indices(len(symmetric))]


def unpack(packed: Floats) -> Floats:
    """Rebuild the symmetric matrix from the result of `pack`."""
    # n rows give n(n + 1) / 2 values, and the square root of twice that number rounds down to n.
    size = int((2 * len(packed)) ** 0.5)
    rows, columns = np.triu_indices(size)
    symmetric = np.empty((size, size))
    symmetric[rows, columns] = symmetric[columns, rows] = packed
    return symmetric


class TangentSpace:
    """The tangent space at a reference matrix, which is a person's mean Gram matrix from calibration.

    A Gram matrix is whitened by the reference, and the entries of its matrix logarithm are the features.
    Whitening sharpens the channels spatially, much as a Laplacian does, and the logarithm turns a change of
    gain into an offset. The lags let a linear model select a frequency band and use the phase between
    channels.
    """

    def __init__(self, reference: Floats) -> None:
        self._reference = reference
        self.covariance = reference[::M, ::M]
        """The reference covariance of the channels themselves, without the lags."""
        values, vectors = np.linalg.eigh(reference)
        self._workspace = matrix_log.workspace((vectors / np.sqrt(values)) @ vectors.T, SHRINKAGE)
        self._n_features = len(reference) * (len(reference) + 1) // 2

    def __reduce__(self) -> tuple[Any, ...]:
        # A copy makes its own scratch memory, because joblib would give it a read-only array.
        return type(self), (self._reference,)

    def features(self, gram: Floats, good: Bools) -> Floats:
        """Return the features of a Gram matrix. The rows of channels that are not `good` are ignored."""
        return self.features_and_power(gram, good)[0]

    def features_and_power(self, gram: Floats, good: Bools) -> tuple[Floats, float]:
        """Return the features, and the mean power after whitening.

        Whitening gives every direction equal weight, so even a weak, diffuse source raises this power.
        """
        if not all(good.tolist()):
            gram = self._impute(gram, np.repeat(good, len(gram) // len(good)))
        if gram.shape != self._reference.shape:
            raise ValueError(f"Expected a matrix of shape {self._reference.shape}, not {gram.shape}.")
        features = np.empty(self._n_features)
        return features, matrix_log.whitened_logarithm(gram, *self._workspace, features)

    def _impute(self, gram: Floats, known: Bools) -> Floats:
        """Estimate the full Gram matrix from its `known` rows, by a regression taken from the reference."""
        inverse = np.linalg.inv(self._reference[np.ix_(known, known)])
        regression = self._reference[:, known] @ inverse
        unexplained = self._reference - regression @ self._reference[known]
        seen = gram[np.ix_(known, known)]
        filled: Floats = regression @ seen @ regression.T + unexplained * np.sum(inverse * seen) / len(seen)
        return filled
