"""What follows from a run's choice of detector: its settings, and what its operator must be told."""

from rtcx.channels.montage import MOTOR22
from rtcx.config import Config
from rtcx.detect.model import Model


def default_config(model: Model | None) -> Config:
    """The settings of a run that names none: those that its model was calibrated with."""
    if model is None:
        return Config()
    if model.config:
        # The schedule, with its seed, and the outputs belong to the run that made the recording.
        return Config.checked(model.config.model_dump(mode="json", exclude={"session", "outputs", "lsl"}))
    # A version 1 model holds only these.
    beyond = [name for name in model.channels if name not in MOTOR22]
    return Config(
        signal=model.signal, window=model.window, montage=(*MOTOR22, *beyond) if beyond else "motor22"
    )


def detector_caution(config: Config, model: Model | None) -> str:
    """Why the detections should not be relied on, or nothing."""
    if model is None:
        if config.detector.test == "none":
            return ""
        if config.detector.test == "sustained":
            return "Untrained detector: its alarms are not validated for any person."
        return "Untrained detector: on public data it is no better than chance. Calibrate a model."
    if model.calibration.simulated:
        return "Simulated detector: this model was calibrated on simulated EEG, not on a person."
    if not model.calibration.better_than_chance:
        return "Detector at chance: calibration did not show this model to be better than chance."
    return ""
