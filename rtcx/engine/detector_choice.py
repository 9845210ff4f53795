"""The default config for a run's detector, and the warnings about it that the operator should see."""

from collections.abc import Sequence

from rtcx.channels.montage import MOTOR22, find
from rtcx.channels.neighbours import Neighbourhood
from rtcx.config import LAPLACIAN, Config
from rtcx.detect.model import Model

OLD_TEST_NOTICE = (
    "This is the Ω test of config version 1, which is no better than chance. For the current test, use "
    f'--config default, or set measure = "{LAPLACIAN}" and direction = "rise" under [detector].'
)
GRADE_CAUTIONS = {
    "usable": "",
    "weak": "Weak detector: this model responds to imagery, but was not shown to be reliable.",
    "none": "Detector at chance: this model was not shown to tell imagery from rest.",
    "unknown": "Untested detector: the cues could not show whether this model works.",
}


def default_config(model: Model | None) -> Config:
    """Return the config for a run that specifies none: the one that its model was calibrated with."""
    if model is None:
        return Config()
    if model.config:
        # Drop the cue schedule, its seed and the outputs, which were specific to the calibration run. Drop
        # the board and port too, because a model file from someone else must not choose which device is
        # opened.
        run_specific = {"session": True, "outputs": True, "lsl": True, "source": {"board", "port"}}
        return Config.checked(model.config.model_dump(mode="json", exclude=run_specific))  # type: ignore[arg-type]
    # A version 1 model stores only its channels and its signal and window settings.
    extra = [name for name in model.channels if name not in MOTOR22]
    montage = (*MOTOR22, *extra) if extra else "motor22"
    return Config(version=1, signal=model.signal, window=model.window, montage=montage)


def detector_caution(config: Config, model: Model | None) -> str:
    """Return why the detections should not be relied on, or an empty string."""
    if model is None:
        return "" if config.detector.test == "none" else f"Untrained detector: {_test_caution(config)}"
    if model.calibration.simulated:
        return "Simulated detector: this model was calibrated on simulated EEG, not on a person."
    return GRADE_CAUTIONS[model.calibration.effective_grade]


def detector_notices(config: Config, model: Model | None, channels: Sequence[str]) -> list[str]:
    """Return notices for the operator about the untrained test on these channels.

    A notice explains how to replace the old test, or which reference is used if a Laplacian has too few
    neighbours.
    """
    settings = config.detector
    if model or settings.test == "none":
        return []
    if settings.measure != LAPLACIAN:
        return [OLD_TEST_NOTICE] if _is_old_test(config) else []
    centres = config.parameters.get(LAPLACIAN, {}).get("channels", ("C3", "C4"))
    neighbourhoods = [
        Neighbourhood(index, channels) for name in centres for index in find(name, channels)[:1]
    ]
    if not (substitutes := "; ".join(each.describe() for each in neighbourhoods if not each.is_complete)):
        return []
    notice = f"There are too few neighbouring electrodes for a Laplacian, so the test uses {substitutes}."
    remedy = ' If the cap has nearer ones, set montage = "all" in a config with version = 2.'
    return [notice if config.montage == "all" else notice + remedy]


def _is_old_test(config: Config) -> bool:
    return (config.detector.test, config.detector.measure) == ("step", "omega")


def _test_caution(config: Config) -> str:
    settings, default = config.detector, Config().detector
    if settings.test == "sustained":
        return "its alarms are not validated for any person."
    if settings.test == "sections":
        return "its p-values cannot be trusted. About half of all hops pass this test at rest."
    if (settings.measure, settings.direction) == (default.measure, default.direction):
        return "on public data it hits 21% of cues, against 14% by chance. Calibrate a model."
    if _is_old_test(config):
        return "on public data this older test is no better than chance. Calibrate a model."
    return "this test has not been validated on any person. Calibrate a model."
