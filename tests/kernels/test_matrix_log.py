import copy

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtcx.detect.tangent import SHRINKAGE, TangentSpace, pack


def by_eigenvectors(reference, gram):
    values, vectors = np.linalg.eigh(reference)
    whitener = vectors / np.sqrt(values) @ vectors.T
    values, vectors = np.linalg.eigh(whitener @ gram @ whitener)
    logarithms = np.log((1 - SHRINKAGE) * values + SHRINKAGE * values.mean() + 1e-100)
    return pack(vectors * logarithms @ vectors.T * np.sqrt(2 - np.eye(len(gram)))), values.mean()


def assert_same_as_eigenvectors(reference, gram):
    features, power = TangentSpace(reference).features_and_power(gram, np.ones(1, bool))
    expected, expected_power = by_eigenvectors(reference, gram)
    np.testing.assert_allclose(features, expected, rtol=1e-14, atol=1e-12)
    assert power == pytest.approx(expected_power, rel=1e-12)


@given(st.integers(1, 70), st.sampled_from([1, 2, 30, 119]), st.integers(-40, 40), st.integers(0, 9))
def test_the_logarithm_equals_that_by_eigenvectors_at_any_rank_and_scale(size, rank, exponent, seed):
    rng = np.random.default_rng(seed)
    usual = rng.normal(size=(size, 3 * size + 2))
    now = rng.normal(size=(size, rank)) * 10.0 ** rng.uniform(exponent - 3, exponent, (size, 1))
    assert_same_as_eigenvectors(usual @ usual.T, now @ now.T)


@pytest.mark.parametrize("diagonal", [np.zeros(66), np.ones(66), np.eye(66)[0], np.arange(66.0)])
def test_a_matrix_that_is_already_diagonal_needs_no_reflection(diagonal):
    assert_same_as_eigenvectors(np.eye(66), np.diag(diagonal))


def test_a_window_that_is_not_finite_leaves_no_trace_in_the_next():
    space, good, gram = TangentSpace(np.eye(9)), np.ones(3, bool), np.eye(9) + 0.5
    expected = copy.deepcopy(space).features(gram, good)
    assert np.isnan(space.features(gram * np.inf, good)).all()
    np.testing.assert_array_equal(space.features(gram, good), expected)
