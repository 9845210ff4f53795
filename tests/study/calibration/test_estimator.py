"""A user's own classifier: calibration, storage, trust, and what happens when it misbehaves."""

import json
import sys
import time

import numpy as np
import pytest
import scipy.sparse
import scipy.stats
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.ensemble import RandomForestClassifier
from sklearn.impute import SimpleImputer
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import rtcx
from rtcx import Config, InputError, InputWarning, Model, Recording
from rtcx.detect.stored_estimator import FittedEstimators, StoredEstimator
from rtcx.study import calibrate
from rtcx.study.core.run_engine import run_engine
from tests import commands
from tests.lab import noise
from tests.study.cued import altered, flattened, simulated_session

FEW = Config(montage=["FC3", "C3", "C1", "CP3", "Cz", "C2", "C4", "CP4"], measures=["omega"])
pytestmark = pytest.mark.filterwarnings("ignore:Running on:rtcx.InputWarning")
PLUGIN = """
import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

open("imported", "w").close()

class LogPower(TransformerMixin, BaseEstimator):
    def fit(self, X, y=None):
        return self

    def transform(self, X):
        assert X.shape[2] == 250
        return np.log(X.var(axis=2))

estimator, window_s = make_pipeline(LogPower(), LogisticRegression()), 2
"""


def log_power(classifier=None):
    steps = FunctionTransformer(np.var, kw_args={"axis": 2}), FunctionTransformer(np.log)
    return make_pipeline(*steps, classifier or LinearDiscriminantAnalysis())


class Moody(ClassifierMixin, BaseEstimator):
    """A classifier that misbehaves in the way that `mood` says, in the calls that `calls` holds."""

    mood, calls, n_calls = None, range(0), 0

    def fit(self, X, y):
        self.inner_ = log_power().fit(X, y)
        return self

    def predict_proba(self, X):
        Moody.n_calls += 1
        if Moody.n_calls in Moody.calls:
            if Moody.mood == "raises":
                raise RuntimeError("out of sorts")
            if Moody.mood == "nan":
                return np.full((len(X), 2), np.nan)
            time.sleep(Moody.mood)
        return self.inner_.predict_proba(X)


@pytest.fixture(scope="module")
def fitted_on():
    return simulated_session(1, n_cues=14)


@pytest.fixture(scope="module")
def later():
    return simulated_session(1, n_cues=4)


@pytest.fixture(scope="module")
def result(fitted_on):
    return calibrate(fitted_on, FEW, estimator=log_power())


def detections(recording, model):
    return [(each.time, each.task) for each in run_engine(recording, FEW, model=model).detections]


def test_it_is_graded_names_tasks_and_decides_alike_once_saved_and_loaded(result, later, tmp_path):
    assert (result.grade, result.model.tasks) == ("usable", ("left", "right"))
    result.model.save(tmp_path / "mine.json")
    result.write_report(tmp_path / "mine.html")
    loaded = Model.load(tmp_path / "mine.json")
    assert (loaded, detections(later, loaded)) == (result.model, detections(later, result.model))
    cues = [event for event in later.events if event.label in ("left", "right")]
    named = [[task for time, task in detections(later, loaded) if 0 < time - cue.onset < 5] for cue in cues]
    assert named == [[cue.label] for cue in cues]


def test_it_carries_on_without_an_electrode(result, later):
    cues = [event.onset for event in later.events if event.label in ("left", "right")]
    found = detections(flattened(later, ["C1"]), result.model)
    assert sum(any(0 < time - cue < 5 for time, _ in found) for cue in cues) >= 3


def test_no_held_out_window_shares_a_sample_with_one_that_was_fitted_and_live_gets_the_same(fitted_on):
    scored = {}

    class Spy(BaseEstimator):
        def fit(self, X, y):
            self.seen_ = set(X[:, 0].ravel().tolist())
            return self

        def decision_function(self, X):
            if len(X) > 1:
                assert self.seen_.isdisjoint(X[:, 0].ravel().tolist())
            scored.setdefault(len(X) > 1, set()).update(window.tobytes() for window in X)
            return X[:, 0].var(axis=1)

    with pytest.warns(InputWarning):
        model = calibrate(fitted_on, FEW, estimator=Spy(), window_s=3).model
    run_engine(fitted_on, FEW, model=model)
    assert len(scored[True]) > 2000
    assert scored[True] == scored[False]


@pytest.mark.filterwarnings("ignore::rtcx.InputWarning")
def test_an_estimator_that_memorises_does_not_beat_chance_on_invented_cues():
    rng, config, n_passed = np.random.default_rng(0), Config(montage="all", measures=[]), 0
    for seed in range(10):
        cues = [(onset, 4, "left") for onset in 10 + np.cumsum(rng.uniform(7, 11, 14))]
        recording = Recording.from_array(noise(170, 2, seed=seed), 125, ["Cz", "C3"], events=cues)
        memory = make_pipeline(FunctionTransformer(np.std, kw_args={"axis": 2}), KNeighborsClassifier(1))
        n_passed += calibrate(recording, config, estimator=memory).verdict == "better than chance"
    assert n_passed <= 1


@pytest.mark.filterwarnings("ignore::rtcx.InputWarning")
@pytest.mark.parametrize("package", ["mne", "pyriemann", None])
def test_the_usual_pipelines_are_stored_and_need_trust_only_for_their_own_package(package, later, tmp_path):
    if package == "mne":
        from mne.decoding import CSP

        first = [CSP(4)]
    elif package:
        from pyriemann.estimation import Covariances
        from pyriemann.tangentspace import TangentSpace

        first = [Covariances("oas"), TangentSpace()]
    else:
        first = [rtcx.ComplexityFeatures(["omega_temporal"], sfreq=125), SimpleImputer()]
    last = LinearDiscriminantAnalysis() if package else RandomForestClassifier(3, random_state=0)
    model = calibrate(later, FEW, estimator=make_pipeline(*first, last)).model
    model.save(path := tmp_path / "mine.json")
    if package:
        with pytest.raises(InputError, match=f"--trust {package}"):
            Model.load(path, trust=["something_else"])
    start = altered(later, later.data[:, :2500], events=())
    steps = [
        run_engine(start, FEW, model=each).steps for each in (model, Model.load(path, trust=[package or "x"]))
    ]
    np.testing.assert_array_equal(*steps)
    assert np.isfinite(steps[0][-1]).all()


def test_a_plugins_class_is_not_imported_until_its_file_is_named(later, tmp_path):
    (tmp_path / "my_method.py").write_text(PLUGIN)
    later.to_mne().save(tmp_path / "cued_raw.fif", verbose="error")
    options = ["cued_raw.fif", "--channels", ",".join(FEW.montage)]
    made = commands.rtcx("calibrate", *options, "--out", "m.json", "--plugin", "my_method.py", cwd=tmp_path)
    assert made.returncode == 0, made.stderr
    (tmp_path / "imported").unlink()
    refused = commands.rtcx("analyze", *options, "--out", "out", "--model", "m.json", cwd=tmp_path)
    assert (refused.returncode, "my_method.LogPower" in refused.stderr) == (2, True)
    assert not (tmp_path / "imported").exists()
    done = commands.rtcx(
        "analyze", *options, "--out", "out", "--model", "m.json", "--plugin", "my_method.py", cwd=tmp_path
    )
    assert "LogPower + LogisticRegression" in done.stdout, done.stderr


@pytest.mark.parametrize(
    "function",
    [
        np.load,
        np.save,
        eval,
        sys.exit,
        rtcx.read_recording,
        np.ndarray,
        scipy.stats.rv_continuous(),
        scipy.sparse.save_npz,
    ],
)
def test_a_function_that_is_not_numerical_needs_trust_even_from_numpy_or_rtcx(function):
    facts = {"name": "", "window_samples": 2, "tasks": (), "task_gain": 1}
    stored = StoredEstimator.of(FittedEstimators(FunctionTransformer(function), None), **facts)
    with pytest.raises(InputError, match="would run code"):
        StoredEstimator(**dict(stored)).load(())


def test_other_library_versions_and_damage_are_named(result, tmp_path):
    content, path = result.model.to_dict(), tmp_path / "mine.json"
    content["estimator"]["versions"]["sklearn"] = "0.24"
    path.write_text(json.dumps(content))
    with pytest.warns(InputWarning, match=r"saved with sklearn 0\.24 \(now "):
        Model.load(path)
    content["estimator"]["skops"] = content["estimator"]["skops"][:400]
    path.write_text(json.dumps(content))
    with pytest.raises(InputError, match="estimator is damaged"):
        Model.load(path)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"estimator": FunctionTransformer()}, "predict_proba or decision_function"),
        ({"estimator": LinearDiscriminantAnalysis()}, "could not be fitted.*n_windows, n_channels"),
        ({"estimator": log_power(), "window_s": 5}, "window_s is 5"),
    ],
)
def test_an_estimator_that_cannot_work_gets_the_reason(later, options, words):
    with pytest.raises(InputError, match=words):
        calibrate(later, FEW, **options)


@pytest.mark.lsl
@pytest.mark.filterwarnings("ignore::rtcx.InputWarning")
@pytest.mark.parametrize(
    ("mood", "n_bad", "words"),
    [("raises", 60, "out of sorts"), ("nan", 60, "NaN"), (0.15, 12, "too slow"), (2.5, 1, "too slow")],
)
def test_a_classifier_that_misbehaves_live_loses_no_data_and_is_reported_once(
    later, tmp_path, monkeypatch, caplog, mood, n_bad, words
):
    model = calibrate(later, FEW, estimator=Moody()).model
    np.save(tmp_path / "eeg.npy", samples := later.data[:, :12_500])
    for name, value in {"mood": mood, "calls": range(100, 100 + n_bad), "n_calls": 0}.items():
        monkeypatch.setattr(Moody, name, value)
    source = {"file": tmp_path / "eeg.npy", "channels": later.channels, "sfreq": 250, "speed": 12}
    with rtcx.Live(**source, model=model, record=tmp_path / "a.xdf", prefix=tmp_path.name) as live:
        assert live.wait(100)
    assert [words in message for message in caplog.messages if "classifier" in message] == [True]
    recording = rtcx.read_recording(tmp_path / "a.xdf", auxiliary=["EOG", "EMG"])
    np.testing.assert_array_equal(recording.data, samples)
    monkeypatch.setattr(Moody, "calls", range(0))
    levels = [message.level for message in live.poll() if message.type == "control"]
    np.testing.assert_allclose(run_engine(recording, FEW, model=model).steps[:, 2], levels, atol=1e-9)
    assert 0 in levels[40:]
    assert levels[-1] > 0
