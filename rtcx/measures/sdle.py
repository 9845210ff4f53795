"""Gao's scale-dependent Lyapunov exponent: the divergence rate of neighbours as a function of distance."""

from __future__ import annotations

import math
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from rtcx._utils.arrays import Floats
from rtcx.config import Positive
from rtcx.kernels.trajectories import divergence_curves
from rtcx.measures.batches import Compute, OnArrays, Values
from rtcx.measures.channelwise import GAO, Channelwise
from rtcx.measures.docstrings import documented
from rtcx.measures.phase_space import EmbeddingParameters, sorted_rows
from rtcx.measures.streaming import Layout, Window

SHELL = 2**-6
SMALL_SCALE = 2**-4
LARGE_SCALE = 2**-3
MIN_SHELL_PAIRS = 20
MAX_SHELL = 0.25

_CURVE = {
    "shell": "Pairs start from shell / √2 to shell apart, as a fraction of the range.",
    "n_steps": "For how many samples the pairs are followed.",
    "range_uv": "The range, in the unit of x. By default that of each series.",
}
_AT_SCALE = _CURVE | {
    "scale": "The distance at which to read the curve, as a fraction of the range.",
    "returns": "In nats per sample; 0 if ε stays below `scale`, and NaN if it starts above.",
}


class CurveParameters(EmbeddingParameters):
    """The parameters of `scale_dependent_lyapunov`."""

    shell: float = Field(SHELL, ge=1e-12, le=MAX_SHELL)
    n_steps: int = Field(32, ge=2, le=1000)
    range_uv: Positive | None = None


class SmallParameters(CurveParameters):
    """The parameters of `lyapunov_small_scale`."""

    scale: float = Field(SMALL_SCALE, gt=0, le=1)


class LargeParameters(CurveParameters):
    """The parameters of `lyapunov_large_scale`."""

    scale: float = Field(LARGE_SCALE, gt=0, le=1)


@documented(
    "Gao",
    **_CURVE,
    returns=(
        "tuple of two ndarrays, shape (..., n_steps)",
        "ε, as a fraction of the range, and λ, in nats per sample. NaN if no shell has 20 pairs.",
    ),
)
def scale_dependent_lyapunov(
    x: ArrayLike,
    *,
    m: int = 4,
    lag: int = 1,
    separation: int | None = None,
    shell: float = SHELL,
    n_steps: int = 32,
    range_uv: float | None = None,
    workers: int = 1,
) -> tuple[Floats, Floats]:
    """Compute the scale-dependent Lyapunov exponent: the divergence rate λ of neighbours at each distance ε.

    Pairs of delay vectors whose initial distance is within a narrow range (a shell) are followed over time. ε
    is their geometric mean distance at each sample, and λ is the change in ln ε to the next sample. If a
    shell has fewer than 20 pairs, the next larger shell is used.

    Examples
    --------
    >>> scales, exponents = scale_dependent_lyapunov(walk, n_steps=3)
    >>> scales.round(3), exponents.round(2)
    (array([0.019, 0.04 , 0.066]), array([0.73, 0.5 , 0.3 ]))
    """
    curve = {"separation": separation, "shell": shell, "n_steps": n_steps, "range_uv": range_uv}
    # Here and below, the 1.0 is the sampling rate, which does not affect a result that is per sample.
    log_scales = _curves(x, workers, 1.0, m=m, lag=lag, **curve)
    return np.exp(log_scales[..., :-1]), np.diff(log_scales)


@documented("Gao", **_AT_SCALE)
def lyapunov_small_scale(
    x: ArrayLike,
    *,
    m: int = 4,
    lag: int = 1,
    separation: int | None = None,
    shell: float = SHELL,
    n_steps: int = 32,
    range_uv: float | None = None,
    scale: float = SMALL_SCALE,
    workers: int = 1,
) -> Values:
    """Compute the λ of `scale_dependent_lyapunov` at the point where ε first exceeds a small scale.

    Examples
    --------
    >>> lyapunov_small_scale([sine, walk]).round(2)
    array([0.  , 0.32])
    """
    curve = {"separation": separation, "shell": shell, "n_steps": n_steps, "range_uv": range_uv}
    return LYAPUNOV_SMALL_SCALE.of(x, workers, 1.0, m=m, lag=lag, scale=scale, **curve)


@documented("Gao", **_AT_SCALE)
def lyapunov_large_scale(
    x: ArrayLike,
    *,
    m: int = 4,
    lag: int = 1,
    separation: int | None = None,
    shell: float = SHELL,
    n_steps: int = 32,
    range_uv: float | None = None,
    scale: float = LARGE_SCALE,
    workers: int = 1,
) -> Values:
    """Compute `lyapunov_small_scale` with a larger default `scale`.

    Examples
    --------
    >>> lyapunov_large_scale([sine, walk]).round(2)
    array([0.  , 0.09])
    """
    curve = {"separation": separation, "shell": shell, "n_steps": n_steps, "range_uv": range_uv}
    return LYAPUNOV_LARGE_SCALE.of(x, workers, 1.0, m=m, lag=lag, scale=scale, **curve)


def _curve(layout: Layout, parameters: CurveParameters) -> Compute:
    parameters.check_fits(layout, parameters.n_steps)
    return partial(_log_scales, parameters)


def _log_scales(parameters: CurveParameters, window: Window) -> Floats:
    """Return ln ε at each step, as an array of shape (n_channels, n_steps + 1)."""
    search = parameters.m, parameters.lag, parameters.min_separation
    shell, n_steps, range_uv = parameters.shell, parameters.n_steps, parameters.range_uv

    def follow() -> Floats:
        ranges = np.full(len(window.data), range_uv) if range_uv else np.ptp(window.data, axis=1)
        widenings = [2 ** (k / 2) for k in range(math.floor(2 * math.log2(MAX_SHELL / shell)) + 1)]
        shells, curves = np.outer(shell * ranges, widenings), np.full((len(ranges), n_steps + 1), math.nan)
        divergence_curves(sorted_rows(window), *search, shells, MIN_SHELL_PAIRS, curves)
        curves -= np.log(np.where(ranges > 0, ranges, math.nan))[:, np.newaxis]
        return curves

    return window.shared(("divergence", search, shell, n_steps, range_uv), follow)


def _at_scale(layout: Layout, parameters: SmallParameters | LargeParameters) -> Compute:
    return partial(_exponent_at, math.log(parameters.scale), _curve(layout, parameters))


def _exponent_at(target: float, log_scales: Compute, window: Window) -> Floats:
    """Return λ for each channel, interpolated at the point where ln ε first exceeds `target`."""
    curves = log_scales(window)
    # If pairs start below the scale and never reach it, as in a steady rhythm, the exponent is 0.
    exponents = np.where(curves[:, 0] <= target, 0.0, math.nan)
    # `argmax` gives 0 for a curve that starts above the target or never passes it. Those rows are skipped.
    after = (curves[:, :-1] > target).argmax(axis=1)
    (rows,) = after.nonzero()
    before, past, following = (curves[rows, after[rows] + step] for step in (-1, 0, 1))
    exponents[rows] = past - before + (following - 2 * past + before) * (target - before) / (past - before)
    return exponents


_curves = OnArrays(CurveParameters, _curve)

LYAPUNOV_SMALL_SCALE = Channelwise(
    "lyapunov_small_scale", "Scale-dependent exponent, small scale", GAO, SmallParameters, _at_scale
)
LYAPUNOV_LARGE_SCALE = Channelwise(
    "lyapunov_large_scale", "Scale-dependent exponent, large scale", GAO, LargeParameters, _at_scale
)
