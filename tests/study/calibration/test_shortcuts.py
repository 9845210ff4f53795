"""The shortcuts that make calibration fast and small give the results of the direct computation."""

import errno
import tempfile

import numpy as np
import pytest
from scipy import signal
from scipy.interpolate import RBFInterpolator
from scipy.spatial import KDTree
from sklearn.linear_model import Ridge

from rtcx.study.calibration import erd, feature_store
from rtcx.study.calibration.cross_validation import _Ridge
from rtcx.study.calibration.feature_store import CentredFeatures, FeatureStore
from rtcx.study.html import topomap


@pytest.mark.parametrize("n_features", [6, 300])
def test_a_fit_to_some_rows_is_the_ridge_regression_of_those_rows_alone(n_features):
    rng = np.random.default_rng(0)
    features = (rng.normal(size=(90, n_features)) + np.linspace(-2, 2, 90)[:, np.newaxis]).astype(np.float32)
    targets, ridge = rng.normal(1, 1, (90, 3)), _Ridge(features.copy(), 0.5)
    for rows in (np.arange(90) < 50, np.arange(90) % 3 > 0):
        chosen = features[rows].astype(float)
        expected = Ridge(alpha=0.5 * chosen.var(axis=0).sum()).fit(chosen, targets[rows]).coef_
        np.testing.assert_allclose(ridge.fit(rows, targets[rows]), expected, atol=1e-6)


@pytest.mark.parametrize("max_bytes", [1000, 10**6])
def test_features_come_back_centred_from_memory_and_from_disk(monkeypatch, max_bytes):
    monkeypatch.setattr(feature_store, "MAX_BYTES_IN_MEMORY", max_bytes)
    store, rng, runs = FeatureStore(6), np.random.default_rng(0), []
    for n_steps in (300, 7):
        stored, features, bursts = (
            CentredFeatures(store),
            rng.normal(3, 1, (n_steps, 6)),
            np.arange(n_steps) % 4 == 3,
        )
        for row, is_burst in zip(features, bursts, strict=True):
            stored.append(row, is_burst=is_burst)
        runs.append((stored, features - features[~bursts].mean(axis=0)))
    for stored, expected in runs:
        np.testing.assert_allclose(np.concatenate(list(stored.blocks())), expected, atol=1e-6)
        np.testing.assert_allclose(stored.rows(np.array([0, 5])), expected[[0, 5]], atol=1e-6)


def test_a_full_temporary_folder_is_reported_with_the_remedy(monkeypatch):
    def full(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(feature_store, "MAX_BYTES_IN_MEMORY", 10)
    monkeypatch.setattr(tempfile, "TemporaryFile", full)
    with pytest.raises(OSError, match=r"No space left on device.*TMPDIR"):
        FeatureStore(6).append(np.zeros(6, np.float32))


@pytest.mark.parametrize(("n_channels", "sfreq"), [(3, 125), (10, 173.61)])
def test_band_power_is_that_of_a_periodogram_without_the_flat_and_missing_channels(n_channels, sfreq):
    width = round(sfreq)
    windows = np.random.default_rng(0).normal(1e4, 20, (n_channels, 4, width))
    windows[0], windows[1, :, 7] = 5.0, np.nan
    live = windows[2:] - (windows[2:].mean(axis=0) if n_channels >= 8 else 0)
    hz, power = signal.periodogram(live, sfreq, np.hanning(width), scaling="spectrum")
    power *= np.hanning(width).sum() ** 2 / 2
    expected = [power[..., (hz >= low) & (hz < high)].sum(axis=2) for low, high in erd.BANDS_HZ.values()]
    found = erd.log_band_power(windows, sfreq, erd.BANDS_HZ)
    assert np.isnan(found[:, :2]).all()
    np.testing.assert_allclose(found[:, 2:], np.log(expected), atol=1e-9)


def test_a_scalp_map_is_scipys_linear_interpolation_near_the_electrodes():
    rng, side = np.random.default_rng(0), np.linspace(-1, 1, 30)
    points, values = rng.uniform(-0.8, 0.8, (9, 2)), rng.normal(size=9)
    pixels = np.stack(np.meshgrid(side, side), axis=-1).reshape(-1, 2)
    expected = RBFInterpolator(points, values, kernel="linear")(pixels)
    expected[KDTree(points).query(pixels)[0] > topomap.MAX_ELECTRODE_DISTANCE] = np.nan
    np.testing.assert_allclose(topomap._interpolate(points, values, side).ravel(), expected, atol=1e-7)
