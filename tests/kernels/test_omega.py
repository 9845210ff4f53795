import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rtcx import InputError
from rtcx.channels.montage import MOTOR22
from rtcx.measures import gram, omega, omega_spatial, omega_temporal, registry, sliding, svd_entropy
from rtcx.measures.gram import SingularSpectra, gram_matrix
from rtcx.measures.streaming import Window
from tests.kernels.oracles import eeg, embedding, layout, noise, svd_omega, svd_shares, windows

EXACT = {"rtol": 1e-6, "atol": 0}
TIME = np.arange(500)
C3, C4 = MOTOR22.index("C3"), MOTOR22.index("C4")
ORACLES = {
    "omega": lambda x: svd_omega(x[[C3, C4]], 5, 5),
    "omega_spatial": lambda x: svd_omega(x[:18], 1),
    "omega_temporal": lambda x: [svd_omega(channel) for channel in x],
}


@pytest.fixture
def svd_calls(monkeypatch):
    """The windows that were handed to LAPACK's SVD: a test of the fast path must show that it took it."""
    calls, solve = [], gram._solve_by_svd
    monkeypatch.setattr(gram, "_solve_by_svd", lambda *arguments: calls.append(1) or solve(*arguments))
    return calls


def open_stream(name, channels=MOTOR22, window=500, hop=125, **parameters):
    return registry.open_stream(name, layout(None, window, hop, channels), parameters)


@pytest.mark.parametrize("name", ORACLES)
@pytest.mark.parametrize("kind", ["raw", "band"])
def test_the_fast_path_is_within_1e_6_of_the_svd_on_eeg(data_or_none, svd_calls, name, kind):
    stream = open_stream(name)
    for cut in windows(eeg(data_or_none, kind)[:, :3000], 500, 125):
        np.testing.assert_allclose(stream.update(cut), ORACLES[name](cut.data), **EXACT)
    assert not svd_calls


@pytest.mark.parametrize("name", ORACLES)
def test_a_spike_is_measured_exactly_and_then_leaves_no_trace(data_or_none, name):
    clean = eeg(data_or_none, "band")[:, :1750]
    spiked = clean.copy()
    spiked[:, 610] = 1e6
    values = sliding(name, spiked, 500, 125, labels=MOTOR22)
    np.testing.assert_allclose(
        values, [ORACLES[name](cut.data) for cut in windows(spiked, 500, 125)], **EXACT
    )
    np.testing.assert_array_equal(values[5:], sliding(name, clean, 500, 125, labels=MOTOR22)[5:])


@pytest.mark.parametrize("name", ORACLES)
@pytest.mark.parametrize("kind", ["raw", "band"])
@pytest.mark.parametrize("offset_uv", [1e3, 1e5, 1e7, 1e9])
def test_a_large_offset_costs_no_accuracy(data_or_none, name, kind, offset_uv):
    x = eeg(data_or_none, kind)[:, :750] + offset_uv * np.linspace(-1, 1.8, 22)[:, np.newaxis]
    expected = [ORACLES[name](cut.data) for cut in windows(x, 500, 125)]
    np.testing.assert_allclose(sliding(name, x, 500, 125, labels=MOTOR22), expected, **EXACT)


def test_nothing_drifts_in_24_hours():
    period = noise(2, 125 * 997)
    period[:, 5000] = 1e6
    looped, good = np.hstack([period, period[:, :500]]), np.ones(2, bool)
    temporal = open_stream("omega_temporal", ("C3", "C4"))
    for hop in range(86_400):
        window = looped[:, hop % 997 * 125 :][:, :500].copy()
        omegas = temporal.update(Window(window, good, hop > 0))
    np.testing.assert_allclose(omegas, [svd_omega(channel) for channel in window], rtol=1e-12)


@st.composite
def shapes(draw):
    m, lag = draw(st.integers(1, 11)), draw(st.integers(1, 4))
    window = (m - 1) * lag + draw(st.integers(2, 120))
    hop = draw(st.sampled_from([1, 2, window]) | st.integers(1, window))
    n_hops = 25 if hop < 3 else 6
    x = noise(draw(st.sampled_from([1, 2, 9])), window + n_hops * hop, seed=draw(st.integers(0, 999)))
    return x, window, hop, m, lag


@given(shapes())
def test_the_gram_matrix_is_right_for_any_window_m_and_lag(shape):
    x, window, _, m, lag = shape
    # Whole numbers make every sum exact, in any order.
    data = x[:, :window].round()
    matrix = embedding(data, m, lag)
    np.testing.assert_array_equal(gram_matrix(data, m, lag), matrix.T @ matrix)


@settings(max_examples=100)
@given(shapes())
def test_the_spectra_are_right_for_any_window_hop_m_and_lag(shape):
    x, window, hop, m, lag = shape
    stream = SingularSpectra(layout(x, window, hop), m, lag)
    for cut in windows(x, window, hop):
        shares = stream.spectra(cut).shares[-1]
        expected = svd_shares(cut.data[-1], m, lag)
        np.testing.assert_allclose(shares, np.pad(expected, (0, m - expected.size)), atol=1e-8)
    assert omega(cut.data, m, lag) == pytest.approx(svd_omega(cut.data, m, lag), rel=1e-6)


@pytest.mark.parametrize("n_channels", [1, 4])
def test_a_long_embedding_is_exact(data_or_none, n_channels):
    x = eeg(data_or_none, "band")[:n_channels, :2900]
    expected = [[svd_omega(channel, 150) for channel in cut.data] for cut in windows(x, 2649, 125)]
    np.testing.assert_allclose(sliding("omega_temporal", x, 2649, 125, m=150), expected, **EXACT)


def test_the_longest_window_works_at_a_hop_of_one_sample():
    x = noise(1, 65_539) + 500
    expected = [[svd_omega(cut.data)] for cut in windows(x, 65_536, 1)]
    np.testing.assert_allclose(sliding("omega_temporal", x, 65_536, 1), expected, **EXACT)


AWKWARD = {
    "sinusoid": np.sin(0.5 * TIME),
    "ramp": TIME * 1.0,
    "one impulse": (TIME == 250) * 1.0,
    "impulse at the edge": (TIME == 3) * 1.0,
    "alternating": (-1.0) ** TIME,
    "square wave": np.sign(np.sin(0.3 * TIME)),
    "decay": 0.5**TIME,
    "tiny": noise(500) * 1e-300,
    "small": noise(500) * 1e-160,
    "huge": noise(500) * 1e300,
    **{f"sinusoid with noise at 1e-{k}": np.sin(0.5 * TIME) + noise(500) / 20 / 10**k for k in range(2, 11)},
}


def test_singular_degenerate_and_badly_scaled_input_is_exact():
    x = np.array(list(AWKWARD.values()))
    expected = [svd_omega(channel) for channel in x]
    np.testing.assert_allclose([omega(channel) for channel in x], expected, **EXACT)
    np.testing.assert_allclose(sliding("omega_temporal", x, 500, 1)[0], expected, **EXACT)
    for channel in x:
        assert omega(channel, m=40) == pytest.approx(svd_omega(channel, 40), rel=1e-6)


def test_known_values():
    assert omega(AWKWARD["sinusoid"]) == pytest.approx(2.0, abs=0.01)
    assert omega(noise(500)) == pytest.approx(19.9, abs=0.1)
    assert omega_spatial(np.outer([1, -2, 3], noise(500))) == pytest.approx(1.0, rel=1e-9)
    assert omega_spatial(noise(3, 5000)) == pytest.approx(3.0, abs=0.01)


def test_a_channel_gives_the_same_bits_whatever_its_neighbours():
    x = np.vstack([noise(500).cumsum(), *AWKWARD.values(), np.zeros(500), noise(500)])
    alone = [sliding("omega_temporal", channel, 400, 50)[:, 0] for channel in x]
    np.testing.assert_array_equal(sliding("omega_temporal", x, 400, 50).T, alone)


def test_measures_that_share_spectra_may_take_turns():
    x = noise(2, 900)
    streams = [SingularSpectra(layout(x, 200, 50), 5, 2) for _ in range(2)]
    for number, cut in enumerate(windows(x, 200, 50)):
        first, second = streams if number % 4 < 2 else streams[::-1]
        assert first.spectra(cut) is second.spectra(cut)
        np.testing.assert_allclose(first.spectra(cut).shares[1], svd_shares(cut.data[1], 5, 2), rtol=1e-9)


def test_omega_is_nan_while_c3_or_c4_is_bad_and_then_recovers():
    x, stream = noise(22, 1200), open_stream("omega")
    for number, cut in enumerate(windows(x, 500, 125)):
        cut.good[[0, C4]] = False, number != 2
        expected = math.nan if number == 2 else ORACLES["omega"](cut.data)
        np.testing.assert_allclose(stream.update(cut), expected, **EXACT)


def test_spatial_omega_is_over_the_good_channels_and_needs_two():
    x, stream = noise(22, 1000), open_stream("omega_spatial")
    x[4] *= 1e200
    for cut, n_good in zip(windows(x, 500, 125), (17, 2, 1, 0, 9), strict=True):
        used = np.delete(np.arange(18), 4)[:n_good]
        cut.good[:18] = np.isin(np.arange(18), used)
        expected = svd_omega(cut.data[used], 1) if n_good > 1 else math.nan
        np.testing.assert_allclose(stream.update(cut), expected, **EXACT)


@pytest.mark.parametrize(
    ("channels", "inputs"), [(("O1", "C3", "Pz", "C4"), (1, 3)), (("O1", "C3", "Pz"), (0, 1, 2))]
)
def test_spatial_omega_takes_the_central_array_or_else_every_channel(channels, inputs):
    assert open_stream("omega_spatial", channels).inputs == inputs


@pytest.mark.parametrize("name", ["omega", "omega_spatial"])
def test_the_trace_is_omega_at_every_sample(name):
    span, stream = noise(22, 230), open_stream(name, window=200, hop=31)
    expected = [ORACLES[name](cut.data) for cut in windows(span, 200, 1)]
    np.testing.assert_allclose(stream.trace(span), expected, **EXACT)


def test_a_missing_c3_names_both_remedies():
    with pytest.raises(InputError, match=r"needs C3, .*--channels"):
        open_stream("omega", ("Cz", "C4"))


@settings(max_examples=150)
@given(st.integers(1, 32), st.integers(1, 4), st.integers(0, 300), st.sampled_from([0, 1e-80, 1, 1e3, 1e80]))
def test_one_series_alone_gives_the_same_bits_as_in_an_array(m, lag, spare, gain):
    x = gain * noise(3, m * (lag + 1) + spare)
    for measure in (omega_temporal, svd_entropy) if m > 1 else (omega_temporal,):
        np.testing.assert_array_equal([measure(row, m=m, lag=lag) for row in x], measure(x, m=m, lag=lag))
