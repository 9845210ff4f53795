"""What follows from a run's choice of detector: its settings, and what its operator must be told."""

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
    """The settings of a run that names none: those that its model was calibrated with."""
    if model is None:
        return Config()
    if model.config:
        # The schedule, with its seed, and the outputs belong to the run that made the recording.
        # So does the board: a model from elsewhere must not choose a device to open.
        own = {"session": True, "outputs": True, "lsl": True, "source": {"board", "port"}}
        return Config.checked(model.config.model_dump(mode="json", exclude=own))  # type: ignore[arg-type]
    # A version 1 model holds only these.
    beyond = [name for name in model.channels if name not in MOTOR22]
    montage = (*MOTOR22, *beyond) if beyond else "motor22"
    return Config(version=1, signal=model.signal, window=model.window, montage=montage)


def detector_caution(config: Config, model: Model | None) -> str:
    """Return why the detections should not be relied on, or an empty string."""
    if model is None:
        return "" if config.detector.test == "none" else f"Untrained detector: {_test_caution(config)}"
    if model.calibration.simulated:
        return "Simulated detector: this model was calibrated on simulated EEG, not on a person."
    return GRADE_CAUTIONS[model.calibration.effective_grade]


def detector_notices(config: Config, model: Model | None, channels: Sequence[str]) -> list[str]:
    """Return what the operator should know about the untrained test on the engine's channels.

    That is how to replace the old test, or which reference stands in for a Laplacian with too few neighbours.
    """
    settings = config.detector
    if model or settings.test == "none":
        return []
    if settings.measure != LAPLACIAN:
        return [OLD_TEST_NOTICE] if _is_old_test(config) else []
    centres = config.parameters.get(LAPLACIAN, {}).get("channels", ("C3", "C4"))
    around = [Neighbourhood(index, channels) for name in centres for index in find(name, channels)[:1]]
    if not (stand_ins := "; ".join(each.describe() for each in around if not each.is_complete)):
        return []
    notice = f"There are too few neighbouring electrodes for a Laplacian, so the test uses {stand_ins}."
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
        return "on public data it hits 21% of cues where chance hits 14%. Calibrate a model."
    if _is_old_test(config):
        return "on public data this older test is no better than chance. Calibrate a model."
    return "this test has not been validated on any person. Calibrate a model."
