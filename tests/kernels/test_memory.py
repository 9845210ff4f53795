"""No kernel strays outside its arrays or needs them aligned: here either would crash the process."""

import ctypes
import math
import mmap
import sys
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rtcx.detect.tangent import SHRINKAGE, TangentSpace
from rtcx.kernels import matrix_log, omega, series_gram
from rtcx.kernels.lanes import LANES
from rtcx.kernels.sampen import by_runs, by_sets
from rtcx.measures import gram, higuchi_fd, permutation_entropy, petrosian_fd, registry, sampen
from rtcx.measures.streaming import Window
from tests.kernels.oracles import layout, noise

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs mprotect")

ODD_SAMPLES = [math.nan, math.inf, -math.inf, 1.7e308, -1.7e308, 5e-324, 0.0]


def fenced(shape, dtype, place):
    """Zeros between two pages that cannot be read: against one of them, or out of line with the cache."""
    n_bytes, page = math.prod(shape) * np.dtype(dtype).itemsize, mmap.PAGESIZE
    end = (n_bytes // page + 3) * page
    memory = np.frombuffer(mmap.mmap(-1, end + page), np.uint8)
    for fence in (0, end):
        assert not ctypes.CDLL(None).mprotect(ctypes.c_void_p(memory.ctypes.data + fence), page, 0)
    start = {"first": page, "last": end - n_bytes, "unaligned": page + 8}[place]
    return memory[start : start + n_bytes].view(dtype).reshape(shape)


@settings(max_examples=150)
@given(st.data())
def test_kernels_stay_within_their_arrays_whatever_the_samples(data):
    name = data.draw(st.sampled_from(["sample_entropy", "omega_temporal", "omega"]))
    n_channels, m = data.draw(st.sampled_from([1, 3, 8, 9])), data.draw(st.integers(1, 7))
    lag = {} if name == "sample_entropy" else {"lag": data.draw(st.integers(1, 3))}
    n = (m - 1) * lag.get("lag", 1) + data.draw(st.integers(3, 40) | st.integers(500, 520))
    hop, place = data.draw(st.integers(1, n)), data.draw(st.sampled_from(["first", "last", "unaligned"]))
    x = noise(n_channels, n + 2 * hop)
    odd = np.random.default_rng(0).random(x.shape) < data.draw(st.sampled_from([0, 0.01, 1]))
    x[odd] = np.resize(data.draw(st.lists(st.sampled_from(ODD_SAMPLES), min_size=1, max_size=3)), odd.sum())
    windows = layout(x, n, hop)
    parameters = {"m": m, **lag, **({"channels": windows.channels} if name == "omega" else {})}

    longest_by_sets = data.draw(st.sampled_from([0, by_sets.MAX_SAMPLES]))
    plain = registry.open_stream(name, windows, parameters)
    samples, good = fenced((n_channels, n), float, place), np.ones(n_channels, bool)
    for start in range(0, 3 * hop, hop):
        samples[:] = x[:, start : start + n]
        expected = plain.update(Window(samples.copy(), good, start > 0))
        with pytest.MonkeyPatch.context() as patch:
            for module in (by_runs, by_sets, omega, gram):
                patch.setattr(module, "lane_array", lambda *s, dtype=float: fenced((*s, LANES), dtype, place))
            patch.setattr(sampen, "MAX_SAMPLES_BY_SETS", longest_by_sets)
            if not start:
                stream = registry.open_stream(name, windows, parameters)
            np.testing.assert_array_equal(stream.update(Window(samples, good, start > 0)), expected)


@given(st.integers(20, 200), st.integers(2, 7), st.sampled_from(["first", "last", "unaligned"]))
def test_the_quickest_kernels_stay_within_a_callers_array(n, m, place):
    x = fenced((3, n), float, place)
    x[:] = noise(3, n)
    for measure in (partial(higuchi_fd, k_max=m), partial(permutation_entropy, m=m, lag=2), petrosian_fd):
        np.testing.assert_array_equal(measure(x), measure(x.copy()))


@pytest.mark.parametrize("place", ["first", "last", "unaligned"])
@pytest.mark.parametrize(("n", "m", "lag"), [(4, 2, 1), (94, 32, 1), (500, 15, 2), (101, 5, 7)])
def test_the_gram_kernel_for_one_series_stays_within_its_arrays(n, m, lag, place):
    x, grams = fenced((n,), float, place), fenced((1, m, m, LANES), float, place)
    x[:] = noise(1, n)[0]
    series_gram.series_gram(x, m, fenced(series_gram.workspace(n, lag).shape, float, place), grams)
    embedding = gram.embed(x[np.newaxis], m, lag)
    np.testing.assert_allclose(grams[0, :, :, 0], np.tril(embedding @ embedding.T), atol=1e-12 * (x @ x))


@pytest.mark.parametrize("place", ["first", "last", "unaligned"])
@pytest.mark.parametrize("size", [1, 8, 9, 66])
def test_the_matrix_logarithm_stays_within_its_arrays(size, place, monkeypatch):
    x, matrix = noise(size, 100), fenced((size, size), float, place)
    matrix[:] = x @ x.T
    expected = TangentSpace(np.eye(size)).features(matrix.copy(), np.ones(1, bool))
    monkeypatch.setattr(matrix_log, "lane_array", lambda *shape: fenced((*shape, LANES), float, place))
    features = fenced(expected.shape, float, place)
    matrix_log.whitened_logarithm(matrix, *matrix_log.workspace(np.eye(size), SHRINKAGE), features)
    np.testing.assert_array_equal(features, expected)


@pytest.mark.parametrize("name", ["sample_entropy", "omega_temporal", "omega_spatial", "dfa"])
def test_a_stream_refuses_a_window_of_another_shape(name):
    stream = registry.open_stream(name, layout(noise(3, 1), 100, 50), {})
    for shape in ((3, 99), (2, 100)):
        with pytest.raises(ValueError, match="shape"):
            stream.update(Window(noise(*shape), np.ones(3, bool), continues=False))
