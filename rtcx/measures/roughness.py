"""Measures of roughness across scales: fractal dimensions, Hjorth parameters and scaling exponents."""

from __future__ import annotations

from functools import partial
from typing import Annotated

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from rtcx._utils.arrays import Floats
from rtcx._utils.limits import MAX_WINDOW_SAMPLES
from rtcx.config import Settings
from rtcx.errors import InputError
from rtcx.kernels import fractal
from rtcx.measures.batches import Compute, Values, in_batches
from rtcx.measures.channelwise import BAO, GAO, Channelwise, NoParameters, of_samples
from rtcx.measures.checks import as_series, check_length
from rtcx.measures.docstrings import documented
from rtcx.measures.streaming import Layout, Window

Boxes = Annotated[tuple[Annotated[int, Field(ge=3, le=MAX_WINDOW_SAMPLES)], ...], Field(max_length=1000)]
GAO_BOXES = (4, 8, 16, 32, 64)


class HiguchiParameters(Settings):
    """The parameters of `higuchi_fd`."""

    k_max: int = Field(10, ge=2, le=MAX_WINDOW_SAMPLES // 2)


class DfaParameters(Settings):
    """The parameters of `dfa`."""

    boxes: Boxes = ()


class DfaHurstParameters(Settings):
    """The parameters of `dfa_hurst`."""

    boxes: Boxes = GAO_BOXES


class HurstParameters(Settings):
    """The parameters of `hurst_exponent`."""

    intercept: bool = False


@documented("Petrosian", "Bao", returns="From 1, if the series never turns, to a little more.")
def petrosian_fd(x: ArrayLike, *, workers: int = 1) -> Values:
    """Compute Petrosian's fractal dimension.

    It is log N / (log N + log(N / (N + 0.4 D))), where N is the number of samples and D is the number of
    strict sign changes of the slope.

    Examples
    --------
    >>> petrosian_fd([sine, noise]).round(3)
    array([1.01, 1.04])
    """
    return PETROSIAN_FD.of(x, workers)


@documented(
    "Higuchi",
    k_max="The longest interval, in samples.",
    returns="About 1 for a smooth curve, 1.5 for a random walk and 2 for white noise; NaN if the series "
    "repeats exactly within `k_max` samples.",
)
def higuchi_fd(x: ArrayLike, *, k_max: int = 10, workers: int = 1) -> Values:
    """Compute Higuchi's fractal dimension.

    It is the slope of ln L(k) against ln(1 / k), where L(k) is the mean normalised length of the k curves
    that join every k-th sample.

    Examples
    --------
    >>> higuchi_fd([walk, noise]).round(1)
    array([1.5, 2. ])
    """
    if type(k_max) is not int or k_max < 2:
        return HIGUCHI_FD.of(x, workers, k_max=k_max)
    # Call the kernel directly. For one series, the general path would take longer than the kernel itself.
    return in_batches(lambda rows: fractal.higuchi(rows, k_max), as_series(x, 2 * k_max), 1, workers)


@documented("Hjorth", returns="In radians per sample. Multiply by sfreq / 2π for Hz.")
def hjorth_mobility(x: ArrayLike, *, workers: int = 1) -> Values:
    """Compute the Hjorth mobility, SD(Δx) / SD(x), which approximates the mean frequency.

    Examples
    --------
    >>> hjorth_mobility([sine, noise]).round(2)
    array([0.5 , 1.43])
    """
    return HJORTH_MOBILITY.of(x, workers)


@documented("Hjorth", returns="1 for a sinusoid, and more for a wider band; NaN for a straight line.")
def hjorth_complexity(x: ArrayLike, *, workers: int = 1) -> Values:
    """Compute the Hjorth complexity: the `hjorth_mobility` of Δx divided by that of x.

    Examples
    --------
    >>> hjorth_complexity([sine, noise]).round(2)
    array([1.  , 1.22])
    """
    return HJORTH_COMPLEXITY.of(x, workers)


@documented(
    "Peng",
    "Bao",
    boxes="The sizes of the boxes, in samples. By default PyEEG's: n_samples / 16 and its halves down to 32. "
    "Below 1,024 samples, where those are too few, n_samples / 4 and its halves down to 4.",
    returns="About 0.5 for white noise and 1.5 for a random walk.",
)
def dfa(x: ArrayLike, *, boxes: tuple[int, ...] = (), workers: int = 1) -> Values:
    """Compute the scaling exponent of detrended fluctuation analysis (DFA).

    It is the slope of ln F against ln n. F is the RMS residual of the series' cumulative sum, after a line is
    fitted in each complete box of n samples.

    Examples
    --------
    >>> dfa([noise, walk]).round(1)
    array([0.5, 1.5])
    """
    return DFA.of(x, workers, boxes=boxes)


@documented("Gao", boxes="The sizes of the boxes, in samples.", returns="About 0.5 for a random walk.")
def dfa_hurst(x: ArrayLike, *, boxes: tuple[int, ...] = GAO_BOXES, workers: int = 1) -> Values:
    """Compute Gao's Hurst parameter: the `dfa` of the series itself, not of its cumulative sum.

    Examples
    --------
    >>> dfa_hurst([noise, walk]).round(1)
    array([0.1, 0.5])
    """
    return DFA_HURST.of(x, workers, boxes=boxes)


@documented(
    "Bao",
    intercept="Whether to fit an intercept. Without one the line passes through the origin, as in PyEEG.",
    returns="About 0.5 for white noise, and nearer 1 for a persistent series.",
)
def hurst_exponent(x: ArrayLike, *, intercept: bool = False, workers: int = 1) -> Values:
    """Estimate the Hurst exponent by the rescaled range.

    It is the slope of ln(R / S) against ln T, over every prefix of T samples that is not flat. R is the range
    of the prefix's cumulative deviations from its mean, and S is its SD.

    Examples
    --------
    >>> hurst_exponent([noise, walk]).round(1)
    array([0.5, 0.8])
    """
    return HURST_EXPONENT.of(x, workers, intercept=intercept)


def _petrosian(layout: Layout, _: NoParameters) -> Compute:
    check_length(layout.window, 3)
    return of_samples(fractal.petrosian)


def _higuchi(layout: Layout, parameters: HiguchiParameters) -> Compute:
    check_length(layout.window, 2 * parameters.k_max)
    return of_samples(fractal.higuchi, parameters.k_max)


def _hjorth(row: int, window: Window) -> Floats:
    values: Floats = window.shared("hjorth", fractal.hjorth, window.data)[row]
    return values


def _mobility(layout: Layout, _: NoParameters) -> Compute:
    check_length(layout.window, 4)
    return partial(_hjorth, 0)


def _complexity(layout: Layout, _: NoParameters) -> Compute:
    check_length(layout.window, 4)
    return partial(_hjorth, 1)


def _fluctuation(layout: Layout, boxes: tuple[int, ...], integrate: bool) -> Compute:
    """Prepare DFA with these box sizes: of the cumulative sum if `integrate`, or else of the series."""
    sizes = sorted(set(boxes))
    if len(sizes) < 2:
        raise InputError(f"boxes is {list(boxes)}; a slope needs at least two different sizes.")
    check_length(layout.window, sizes[-1])
    return of_samples(fractal.fluctuation_exponent, np.array(sizes, np.int64), integrate)


def _dfa(layout: Layout, parameters: DfaParameters) -> Compute:
    boxes, n = parameters.boxes, layout.window
    if not boxes:
        check_length(n, 32)
        # These are the default sizes that the docstring of `dfa` describes.
        halvings = range(4, n.bit_length() - 5) if n >= 1024 else range(2, n.bit_length() - 2)
        boxes = tuple(n >> times for times in halvings)
    return _fluctuation(layout, boxes, True)


def _dfa_hurst(layout: Layout, parameters: DfaHurstParameters) -> Compute:
    return _fluctuation(layout, parameters.boxes, False)


def _hurst(layout: Layout, parameters: HurstParameters) -> Compute:
    check_length(layout.window, 3)
    return of_samples(fractal.rescaled_range_exponent, parameters.intercept)


PETROSIAN_FD = Channelwise(
    "petrosian_fd", "Petrosian's fractal dimension", BAO, NoParameters, _petrosian, screened=True
)
HIGUCHI_FD = Channelwise(
    "higuchi_fd", "Higuchi's fractal dimension", BAO, HiguchiParameters, _higuchi, screened=True
)
HJORTH_MOBILITY = Channelwise("hjorth_mobility", "Hjorth's mean frequency", BAO, NoParameters, _mobility)
HJORTH_COMPLEXITY = Channelwise("hjorth_complexity", "Hjorth's bandwidth", BAO, NoParameters, _complexity)
DFA = Channelwise("dfa", "Detrended fluctuation exponent", BAO, DfaParameters, _dfa)
DFA_HURST = Channelwise("dfa_hurst", "DFA of the signal itself", GAO, DfaHurstParameters, _dfa_hurst)
HURST_EXPONENT = Channelwise("hurst_exponent", "Rescaled range (R/S) exponent", BAO, HurstParameters, _hurst)
