"""Real and simulated EEG through other people's implementations, wherever the definition is the same."""

import warnings

import numpy as np
import pytest

from rtcx import measures
from rtcx.simulation.subject import CHANNELS, Subject

SFREQ = 173.61


@pytest.fixture(scope="module")
def oracles():
    """Imported late: antropy compiles as it loads."""
    with warnings.catch_warnings(action="ignore"):
        import antropy
        import neurokit2
    return antropy, neurokit2


@pytest.fixture(params=["Z001.txt", "O004.txt", "S001.txt", "C3", "Pz"])
def x(request):
    if request.param in CHANNELS:
        return Subject().read(1024)[CHANNELS.index(request.param)].round(1)
    return np.loadtxt(request.getfixturevalue("data") / "bonn" / request.param)[:1024]


def same(value, tolerance=1e-9):
    return pytest.approx(value, rel=tolerance)


def test_measures_equal_antropys(x, oracles):
    antropy = oracles[0]
    assert measures.higuchi_fd(x) == same(antropy.higuchi_fd(x))
    assert (measures.hjorth_mobility(x), measures.hjorth_complexity(x)) == same(antropy.hjorth_params(x))
    assert measures.svd_entropy(x) == same(antropy.svd_entropy(x, 20, 2))
    assert measures.approximate_entropy(x) == same(antropy.app_entropy(x))
    assert measures.permutation_entropy(x) == same(antropy.perm_entropy(x, 6, 3, normalize=True))
    assert measures.lempel_ziv_1976(x) == same(antropy.lziv_complexity(x > np.median(x), normalize=True))
    boxes = {size for step in range(18) if (size := int(4 * 1.2**step))}
    assert measures.dfa(x, boxes=boxes) == same(antropy.detrended_fluctuation(x), 1e-7)
    # antropy takes a level step for a rise, so the two agree only without ties.
    untied = x + np.random.default_rng(0).uniform(0, 0.01, len(x))
    assert measures.petrosian_fd(untied) == same(antropy.petrosian_fd(untied))


def test_measures_equal_neurokits(x, oracles):
    neurokit2 = oracles[1]
    assert measures.fisher_information(x) == same(neurokit2.fisher_information(x, 2, 20)[0])
    boxes = np.array([4, 8, 16, 32, 64])
    # neurokit2 leaves out boxes that a line fits exactly, and pairs of equal vectors.
    x = x + np.random.default_rng(0).uniform(0, 0.5, len(x))
    hurst = neurokit2.fractal_dfa(x, scale=boxes, overlap=False, integrate=False)[0]
    assert measures.dfa_hurst(x) == same(hurst)
    k2 = neurokit2.entropy_kolmogorov(x[:400], dimension=4, tolerance=0.5 * x[:400].std())[0]
    assert measures.correlation_entropy(x[:400], separation=1) == same(k2)
    d2, details = neurokit2.fractal_correlation(x, dimension=4, radius=8)
    r_min, r_max = details["Radius"][[0, -1]] / x.std()
    assert measures.correlation_dimension(x, separation=1, r_min=r_min, r_max=r_max) == same(d2)


@pytest.mark.parametrize("n", [1024, 999])
def test_power_shares_equal_scipys_periodogram(x, n):
    from scipy.signal import periodogram

    hz, power = periodogram(x[:n], SFREQ)
    assert measures.mu_power_fraction(x[:n], sfreq=SFREQ) == same(
        power[(hz >= 8) & (hz < 12)].sum() / power.sum()
    )
    for band, (low, high) in {
        "delta": (0, 3),
        "theta": (3.5, 7.5),
        "alpha": (7.5, 13),
        "beta": (14, 40),
    }.items():
        expected = power[(hz >= low) & (hz < high)].sum() / power[hz < 40].sum()
        assert getattr(measures, f"{band}_energy")(x[:n], sfreq=SFREQ) == same(expected)
