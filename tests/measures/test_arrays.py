"""Arrays of any shape with time last, and threads."""

import inspect
import math
import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from rtcx import InputError, InputWarning, measures
from rtcx.measures import batches
from tests.kernels.oracles import noise, svd_omega

JOINT = ["omega", "omega_spatial", "omega_focus", "focus_map"]
NO_MEASURES = ["delay_embedding", "first_differences", "lempel_ziv_words", "sliding"]
OF_SERIES = sorted(set(measures.__all__) - {*JOINT, *NO_MEASURES, "omega_laplacian"})


def call(name, x, **options):
    """With a short embedding where the default is slow, but one that a lone series takes to LAPACK."""
    function = getattr(measures, name)
    parameters = inspect.signature(function).parameters
    options |= {"sfreq": 125} if "sfreq" in parameters else {}
    options |= {"previous": noise(100, seed=1)} if "previous" in parameters else {}
    options |= {"m": 33} if "m" in parameters and parameters["m"].default == 150 else {}
    result = function(x, **options)
    return np.stack(result, axis=-1) if isinstance(result, tuple) else result


@pytest.mark.parametrize("name", OF_SERIES)
def test_each_series_gives_what_it_gives_alone_and_a_bad_one_spoils_no_other(name):
    clean = noise(3, 7, 130).cumsum(axis=-1)
    x, bad = clean.copy(), np.zeros((3, 7), bool)
    x[0, 0], x[0, 3, 50], x[1, 1, 0], x[2, 6] = 0.0, math.nan, math.inf, 0.1
    bad[[0, 0, 1, 2], [0, 3, 1, 6]] = True
    before, values = x.copy(), call(name, x)
    np.testing.assert_allclose(
        values, [[call(name, row) for row in item] for item in x], rtol=1e-8, strict=True
    )
    assert np.isnan(values[bad]).all()
    assert np.isfinite(values[~bad]).any()
    np.testing.assert_array_equal(values[~bad], call(name, clean)[~bad])
    np.testing.assert_array_equal(x, before)
    assert call(name, x[:, :0]).shape == (3, 0, *values.shape[2:])


@pytest.mark.parametrize("name", OF_SERIES + JOINT)
def test_workers_change_no_bit(name):
    x = noise(17, 2, 130) if name in JOINT else noise(17, 130)
    np.testing.assert_array_equal(call(name, x, workers=3), call(name, x), strict=True)


@pytest.mark.parametrize("name", JOINT)
def test_a_stack_gives_what_each_of_its_windows_gives(name):
    x = noise(2, 5, 3, 100)
    x[0, 1], x[1, 2, 0, 7], x[1, 3, 1] = 3.0, math.nan, 0.0
    values = call(name, x)
    alone = [[call(name, window) for window in item] for item in x]
    np.testing.assert_allclose(values, alone, rtol=1e-10, strict=True)
    assert np.isnan(values[0, 1]).all()
    assert np.isfinite(values[0, 2]).all()


@pytest.mark.parametrize("m", [1, 5, 20])
def test_omega_of_a_stack_joins_the_channels_of_each_window(m):
    x = noise(11, 2, 100)
    x[9] = np.sin(0.5 * np.arange(100))
    np.testing.assert_allclose(measures.omega(x, m, 2), [svd_omega(window, m, 2) for window in x], rtol=1e-6)


def test_every_worker_takes_batches_at_once():
    together = threading.Barrier(3, timeout=60)

    def measure(rows):
        together.wait()
        return rows[:, 0].copy()

    x = noise(24, 5)
    np.testing.assert_array_equal(batches.in_batches(measure, x, 1, workers=3), x[:, 0])


def test_many_batches_come_back_in_order():
    x = noise(2100, 40)
    expected = np.array([measures.sample_entropy(row, r=1) for row in x])
    for workers in (1, 2, -1):
        np.testing.assert_array_equal(measures.sample_entropy(x, r=1, workers=workers), expected)


def test_an_error_on_another_thread_reaches_the_caller():
    together = threading.Barrier(2, timeout=60)

    def measure(rows):
        together.wait()
        if threading.current_thread().name.startswith("rtcx"):
            raise MemoryError
        return rows[:, 0].copy()

    with pytest.raises(MemoryError):
        batches.in_batches(measure, noise(16, 5), 1, workers=2)


def test_callers_on_several_threads_do_not_share_work_space():
    x = noise(8, 300, 200)
    for measure in (measures.sample_entropy, measures.svd_entropy):
        with ThreadPoolExecutor(4) as pool:
            np.testing.assert_array_equal(list(pool.map(measure, x)), measure(x))


def test_a_view_of_overlapping_windows_is_never_copied_whole():
    x = noise(4, 6000).astype(np.float32)
    windows, expected = sliding_window_view(x, 1000, axis=1), measures.petrosian_fd(x[3, 17:1017])
    tracemalloc.start()
    values = measures.petrosian_fd(windows)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert values[3, 17] == expected
    assert peak_bytes < windows.nbytes / 10


def test_a_table_with_time_down_its_rows_gets_a_warning():
    table = pytest.importorskip("pandas").DataFrame(noise(50, 4))
    with pytest.warns(InputWarning, match=r"pass x\.T"):
        measures.petrosian_fd(table)
    np.testing.assert_array_equal(measures.petrosian_fd(table.T), measures.petrosian_fd(noise(50, 4).T))


def test_embeddings_and_differences_keep_the_leading_axes():
    x = noise(2, 3, 9)
    np.testing.assert_array_equal(measures.delay_embedding(x, m=3, lag=2)[1, 2, 4], x[1, 2, 4::2])
    np.testing.assert_array_equal(measures.first_differences(x), np.diff(x))


def test_the_angle_needs_a_previous_window_for_each_series():
    with pytest.raises(InputError, match=r"shape \(3,\), and previous in shape \(2,\)"):
        measures.singular_vector_angle(noise(3, 50), noise(2, 50), m=5)
