"""The papers' own numbers, and signals whose answers theory gives."""

import math

import numpy as np
import pytest

from rtcx import measures
from tools import paper_signals

NOISE = np.random.default_rng(0).normal(size=4096)
SINE = np.sin(2 * np.pi * 10 * np.arange(2000) / 125)


def iterate(step, state, n=3000):
    return np.array([(state := step(*state))[0] for _ in range(n + 100)])[100:]


def test_pyeegs_values_for_z001(data):
    x = np.loadtxt(data / "bonn" / "Z001.txt")
    assert measures.dfa(x) == pytest.approx(0.81450526948129354, abs=1e-11)
    assert measures.hurst_exponent(x) == pytest.approx(0.68053321812240675, abs=1e-11)
    assert measures.hurst_exponent(x, intercept=True) == pytest.approx(0.600546, abs=1e-6)
    assert measures.petrosian_fd(x) == pytest.approx(1.009986, abs=1e-6)


def test_roberts_sinusoid_deteriorates_from_2_towards_20():
    trace = measures.sliding("omega_temporal", paper_signals.deteriorating_sinusoid(), 500, 125)[:, 0]
    assert trace[:20] == pytest.approx(2, abs=0.01)
    assert 19.7 < trace[-1] <= 20


def test_roberts_channels_part_from_1_towards_3():
    trace = measures.sliding("omega_spatial", paper_signals.desynchronising_channels(), 500, 250)
    assert trace[0] < 1.3
    assert (np.diff(trace[trace < 2.9]) > 0).all()
    assert 2.9 < trace[-1] <= 3


def test_gaos_parse():
    assert measures.lempel_ziv_words("1011010100010") == ["1", "0", "11", "01", "010", "00", "10"]


def test_gaos_map_has_a_plateau_at_ln_2_4():
    x = paper_signals.gao_map()
    scales, exponents = measures.scale_dependent_lyapunov(x, m=2, shell=1e-4, range_uv=1.0)
    plateau = exponents[(scales > 2e-4) & (scales < 1e-2)]
    assert len(plateau) >= 4
    assert plateau == pytest.approx(math.log(2.4), abs=0.06)
    assert abs(exponents[scales > 1.5].mean()) < 0.1


def test_marzios_four_sinusoids_have_rank_8():
    clean = paper_signals.four_sinusoids()
    assert measures.count_above_share(clean, share=1e-6) == 8
    assert measures.scree_count(clean) == 8
    assert measures.scree_count(paper_signals.four_sinusoids(noise=1)) == 8


def test_white_noise_and_its_walk():
    walk = NOISE.cumsum()
    assert measures.higuchi_fd(NOISE) == pytest.approx(2, abs=0.02)
    assert measures.higuchi_fd(walk) == pytest.approx(1.5, abs=0.03)
    assert measures.dfa(NOISE[:1000]) == pytest.approx(0.5, abs=0.1)
    assert measures.dfa(walk) == pytest.approx(1.5, abs=0.15)
    assert measures.dfa_hurst(walk) == pytest.approx(0.5, abs=0.08)
    assert measures.hurst_exponent(NOISE) == pytest.approx(0.5, abs=0.08)
    assert measures.lempel_ziv(NOISE) == pytest.approx(1, abs=0.02)
    assert measures.correlation_dimension(NOISE, m=2) == pytest.approx(2, abs=0.05)


def test_a_sinusoid():
    assert measures.hjorth_mobility(SINE) == pytest.approx(2 * math.sin(math.pi * 10 / 125), rel=1e-3)
    assert measures.hjorth_complexity(SINE) == pytest.approx(1, rel=1e-2)
    assert measures.mu_power_fraction(SINE + 5, sfreq=125) == pytest.approx(1)
    assert measures.alpha_energy(SINE, sfreq=125) == pytest.approx(1)
    assert measures.spectral_entropy(SINE, sfreq=125) == pytest.approx(0, abs=1e-9)
    assert measures.restricted_entropy(SINE) == pytest.approx(1, abs=1e-3)
    assert measures.fisher_measure(SINE) == pytest.approx(1 / 149, rel=1e-3)
    assert abs(measures.lyapunov_exponent(np.sin(0.377 * np.arange(2000)))) < 0.01
    assert math.isnan(measures.singular_vector_angle(SINE, SINE, rank=3))


def test_rhythms_of_different_frequency_lie_at_right_angles():
    other = np.sin(2 * np.pi * 20 * np.arange(2000) / 125)
    assert measures.singular_vector_angle(SINE, other) == pytest.approx(90, abs=0.1)
    assert measures.singular_vector_angle(NOISE, -2 * NOISE) == pytest.approx(0, abs=1e-6)


def test_chaotic_maps_have_their_textbook_invariants():
    logistic = iterate(lambda x: (4 * x * (1 - x),), (0.3,))
    henon = iterate(lambda x, y: (1 - 1.4 * x * x + y, 0.3 * x), (0.1, 0.1))
    assert measures.lyapunov_exponent(logistic, m=2, r_max=0.1) == pytest.approx(math.log(2), abs=0.03)
    assert measures.lyapunov_exponent(henon, m=2, r_max=0.1) == pytest.approx(0.419, abs=0.04)
    assert measures.correlation_entropy(logistic, m=6, r=0.2) == pytest.approx(math.log(2), abs=0.06)
    assert measures.correlation_dimension(henon, r_min=0.03, r_max=0.3) == pytest.approx(1.22, abs=0.06)


def test_a_straight_line_has_no_fluctuation_and_no_bandwidth():
    line = np.linspace(-3, 7, 500)
    assert measures.higuchi_fd(line) == pytest.approx(1)
    assert math.isnan(measures.dfa_hurst(line))
    assert math.isnan(measures.hjorth_complexity(line))
