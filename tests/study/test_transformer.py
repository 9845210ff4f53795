import doctest

import mne
import numpy as np
import pytest
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

import rtcx.study.transformer
from rtcx import ComplexityFeatures, InputError, measures

NAMES = ["C3", "Cz", "C4"]


@pytest.fixture
def microvolts():
    return np.random.default_rng(0).normal(0, 20, (12, 3, 320))


def as_epochs(microvolts, sfreq=160):
    """Make epochs with a bad channel and a trigger channel, neither of which should give features."""
    info = mne.create_info([*NAMES, "Pz", "STI"], sfreq, ["eeg"] * 4 + ["stim"])
    info["bads"] = ["Pz"]
    return mne.EpochsArray(np.hstack([microvolts, microvolts[:, :2]]) * 1e-6, info, verbose="error")


class Lengthening(ComplexityFeatures):
    """Pads each row with noise, since scikit-learn's checks use rows too short for any measure."""

    def _measure(self, name, data):
        noise = np.broadcast_to(np.random.default_rng(0).normal(size=100), (*data.shape[:2], 100))
        return super()._measure(name, np.concatenate([data, noise], axis=2))


@parametrize_with_checks([Lengthening()])
def test_scikit_learns_checks(estimator, check):
    check(estimator)


def test_each_named_column_is_that_measure_of_that_channel(microvolts):
    microvolts[1, 2] = 0
    features = ComplexityFeatures(
        ["sample_entropy", "omega", "alpha_energy"],
        parameters={"sample_entropy": {"m": 3}, "omega": {"channels": ["C3", "Cz"]}},
        sfreq=160,
        channels=NAMES,
    )
    table = features.set_output(transform="pandas").fit_transform(microvolts)
    assert table.shape == (12, 7)
    assert table["sample_entropy_Cz"][4] == measures.sample_entropy(microvolts[4, 1], m=3)
    assert table["alpha_energy_C4"][5] == pytest.approx(measures.alpha_energy(microvolts[5, 2], sfreq=160))
    assert table["omega"][6] == pytest.approx(measures.omega(microvolts[6, :2]))
    assert table.iloc[1].isna().tolist() == [name.endswith("C4") for name in table]


def test_epochs_give_their_good_eeg_in_microvolts_by_name(microvolts):
    chosen = ["alpha_intensity", "omega_spatial"]
    expected = ComplexityFeatures(chosen, sfreq=160).fit_transform(microvolts)
    epochs = as_epochs(microvolts)
    features = ComplexityFeatures(chosen).fit(epochs)
    assert features.get_feature_names_out()[0] == "alpha_intensity_C3"
    np.testing.assert_allclose(features.transform(epochs.reorder_channels(NAMES[::-1])), expected)
    with pytest.raises(InputError, match="Resample"):
        features.transform(as_epochs(microvolts, 250))


def test_cross_validation_takes_epochs_as_it_takes_their_array(microvolts):
    pipeline, y = make_pipeline(ComplexityFeatures(), LinearDiscriminantAnalysis()), np.arange(12) % 2
    from_array, from_epochs = (
        cross_val_predict(pipeline, X, y, cv=3, method="decision_function")
        for X in (microvolts, as_epochs(microvolts))
    )
    np.testing.assert_allclose(from_epochs, from_array, rtol=1e-5)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"measures": ["alpha_energy"]}, "needs the sampling rate"),
        ({"measures": ["sample_entrpy"]}, "Did you mean"),
        ({"parameters": {"higuchi_fd": {"kmax": 3}}}, "k_max"),
        ({"channels": ["C3"]}, "X has 3 channels"),
    ],
)
def test_a_slip_is_refused_at_fit(microvolts, settings, words):
    with pytest.raises(InputError, match=words):
        ComplexityFeatures(**settings).fit(microvolts)


def test_the_docstrings_example_runs():
    assert doctest.testmod(rtcx.study.transformer) == (0, 5)


@pytest.mark.parametrize("scale", [1, 1e-6], ids=["microvolts", "volts"])
def test_epochs_and_their_array_give_the_same_features_whichever_was_fitted(microvolts, scale):
    epochs, array = as_epochs(microvolts), microvolts * scale
    features = ComplexityFeatures(["alpha_intensity"], sfreq=160, channels=NAMES)
    for fitted, other in ((epochs, array), (array, epochs)):
        expected = features.fit_transform(fitted)
        np.testing.assert_allclose(features.transform(other), expected)


def test_one_trial_a_raw_and_extra_channels_are_refused_with_the_remedy(microvolts):
    epochs = as_epochs(microvolts)
    features = ComplexityFeatures().fit(epochs)
    raw = mne.io.RawArray(epochs.get_data()[0], epochs.info, verbose="error")
    for X, words in ((microvolts[0], "single trial"), (raw, "Cut a Raw"), (epochs.get_data(), "Give C3, Cz")):
        with pytest.raises(InputError, match=words):
            features.transform(X)
