import json

import pytest

from rtcx import Config, Engine, Live, Model, study
from rtcx.engine.detector_choice import default_config, detector_caution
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
    ],
)
def test_a_detector_that_is_not_to_be_relied_on_says_so(test, calibration, word):
    caution = detector_caution(Config(detector={"test": test}), calibration and model_with(calibration))
    assert caution.startswith(word)
    assert bool(caution) == bool(word)
