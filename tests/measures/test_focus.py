import numpy as np
import pytest

from rtcx import InputError, measures


def scalp(n_samples=1500, focus=2):
    """Six channels of widespread activity, with a strong 10 Hz rhythm under one."""
    random = np.random.default_rng(0)
    others = np.delete(np.eye(6), focus, axis=1)
    spread = np.linalg.qr(np.vander(np.linspace(-1, 1, 5), increasing=True))[0] * [16, 8, 4, 2, 1]
    data = others @ spread @ random.normal(size=(5, n_samples))
    data[focus] += 50 * np.sin(2 * np.pi * 0.08 * np.arange(n_samples))
    return data


def test_the_map_finds_a_focal_rhythm_and_omega_sees_a_sinusoid_there():
    weights = measures.focus_map(scalp())
    assert weights[2] > 0.99
    assert np.linalg.norm(weights) == pytest.approx(1)
    assert measures.omega_focus(scalp()) == pytest.approx(2, abs=0.2)


def test_one_electrodes_faint_noise_is_not_the_focus():
    data = np.vstack([scalp(), 0.1 * np.random.default_rng(1).normal(size=1500)])
    assert measures.focus_map(data).argmax() == 2


def test_streaming_follows_the_column_most_localised_so_far():
    data = scalp()
    # A widespread source sets in, and pushes the focus from the first rank to the second.
    data[[0, 1, 3, 4, 5], 375:] += 35 * np.random.default_rng(1).normal(size=1125)
    maps, omegas = (measures.sliding(name, data, 250, 125) for name in ("focus_map", "omega_focus"))
    localisation, strength, ranks = np.zeros(6), np.zeros(6), set()
    for index, start in enumerate(range(0, 1251, 125)):
        window = data[:, start : start + 250]
        u, values, vt = np.linalg.svd(window.T, full_matrices=False)
        localisation += (vt**4).sum(axis=1)
        strength += values / values.mean() - 1
        column = int(localisation[strength >= 0].argmax())
        ranks.add(column)
        assert abs(maps[index] @ vt[column]) == pytest.approx(1)
        assert omegas[index] == pytest.approx(measures.omega(u[:, column]))
        assert omegas[index] == pytest.approx(measures.omega_focus(window, rank=column + 1))
    assert ranks == {0, 1}


def test_dead_and_bridged_electrodes_are_not_taken_for_a_focus():
    data = np.random.default_rng(0).normal(size=(12, 12)) @ np.random.default_rng(1).normal(size=(12, 500))
    data[0], data[4] = 0.0, data[5]
    weights = measures.focus_map(data)
    assert np.isnan(weights).tolist() == [True] + 11 * [False]
    assert weights[4] == pytest.approx(weights[5])
    assert np.isnan(measures.omega_focus(np.zeros((3, 500))))


def test_one_channel_is_refused():
    with pytest.raises(InputError, match="compares channels"):
        measures.focus_map(scalp()[0])
