import json

import pytest

from rtcx import Config, Engine, Live, Model, study
from rtcx.channels.montage import MOTOR22
from rtcx.engine.detector_choice import default_config, detector_caution, detector_notices
from tests.release.interface import FILES, RECORDING


def model_with(calibration=None, **changes):
    content = json.loads((FILES / "model.json").read_text())
    return Model.from_dict(content | changes | {"calibration": content["calibration"] | (calibration or {})})


@pytest.mark.filterwarnings("ignore:.*Running on 4 of")
@pytest.mark.lsl
def test_a_model_brings_its_settings_to_a_run_and_to_an_analysis(tmp_path):
    model = model_with(window={"length_s": 3, "hop_s": 0.5})
    model.save(tmp_path / "model.json")
    plan = Live(measures="omega", prefix="lab", model=tmp_path / "model.json")._plan
    assert (plan.config.window, plan.config.measures, plan.config.lsl.prefix) == (
        model.window,
        ("omega",),
        "lab",
    )
    (result,) = study.analyze(RECORDING, tmp_path, model=model, measures="omega", jobs=1)
    assert result.summary["config"]["window"] == {"length_s": 3, "hop_s": 0.5}


def test_a_version_1_model_brings_its_channels_beyond_the_usual_montage():
    model = model_with(channels=["C3", "C4", "F3", "P4"])
    assert set(Engine(default_config(model), 125, model.channels, model=model).channels) == set(
        model.channels
    )


@pytest.mark.parametrize(
    ("test", "calibration", "word"),
    [
        ("step", None, "Untrained"),
        ("sustained", None, "Untrained"),
        ("none", None, ""),
        ("step", {"simulated": True}, "Simulated"),
        ("step", {"simulated": False, "better_than_chance": False}, "Detector at chance"),
        ("step", {"simulated": False}, ""),
        ("step", {"simulated": False, "grade": "usable"}, ""),
        ("step", {"simulated": False, "grade": "weak"}, "Weak detector"),
        ("step", {"simulated": False, "grade": "none"}, "Detector at chance"),
        ("step", {"simulated": False, "grade": "unknown"}, "Untested detector"),
    ],
)
def test_a_detector_that_is_not_to_be_relied_on_says_so(test, calibration, word):
    caution = detector_caution(Config(detector={"test": test}), calibration and model_with(calibration))
    assert caution.startswith(word)
    assert bool(caution) == bool(word)


def test_each_untrained_test_has_its_own_caution():
    assert "against 14% by chance" in detector_caution(Config(), None)
    assert "no better than chance" in detector_caution(Config(version=1), None)
    assert "p-values cannot be trusted" in detector_caution(Config.load("roberts"), None)
    assert "not been validated" in detector_caution(Config(detector={"measure": "dfa"}), None)


def test_whoever_gets_the_old_test_is_told_how_to_get_the_new_one(tmp_path):
    old = Config(version=1, montage=["C3", "C4"])
    (notice,) = detector_notices(old, None, MOTOR22)
    assert 'measure = "omega_laplacian"' in notice
    assert notice in study.analyze(RECORDING, tmp_path, old, jobs=1)[0].summary["cautions"]
    assert detector_notices(old, model_with(), MOTOR22) == []
    assert detector_notices(Config.load("seizure"), None, MOTOR22) == []


@pytest.mark.parametrize(
    ("channels", "words"),
    [
        (MOTOR22, None),
        (Config.load("cyton8").montage, None),
        (Config.load("cyton16").source.channels, "C3 minus the mean of P3, F3, T7, "),
        (["C3", "C4", "ch3"], "C3 minus C4; C4 minus C3."),
    ],
)
def test_too_few_neighbours_are_reported_with_the_reference_in_use(channels, words):
    notices = detector_notices(Config(), None, channels)
    assert [words in notice for notice in notices] == ([True] if words else [])


def test_a_version_1_model_brings_the_settings_of_version_1():
    assert default_config(model_with()) == Config(version=1)


def test_a_model_needs_none_of_the_default_tests_channels():
    channels = ["C1", "C2", "CP3", "Cz"]
    settings = {"parameters": {"omega": {"channels": ["C1", "C2"]}}}
    old, new = (
        Engine(Config(version=version, **settings), 125, channels, model=model_with(channels=channels))
        for version in (1, 2)
    )
    assert new.columns == old.columns
