"""The defaults of calibration, and checks of its settings.

A training session runs these checks at its start, so that a bad setting does not waste a recording.
"""

from typing import Any

from rtcx._utils.plugins import describe_failure
from rtcx.config import Config
from rtcx.errors import InputError

MIN_CALIBRATION_CUES = 4
DEFAULT_FALSE_ALARMS = 1.5
WINDOW_S, MIN_WINDOW_S = 1.0, 0.2
SENSORIMOTOR_HZ = (6.0, 40.0)


def check_signal_settings(config: Config) -> None:
    """Refuse a frequency band or a window length that is unsuitable for calibration."""
    band = config.signal.band_hz
    if not (band and SENSORIMOTOR_HZ[0] <= band[0] and band[1] <= SENSORIMOTOR_HZ[1]):
        raise InputError(
            f"signal.band_hz is {list(band)}. Outside {SENSORIMOTOR_HZ[0]:g} to {SENSORIMOTOR_HZ[1]:g} Hz "
            "a model would learn blinks and muscle, not imagery. Use --config default, or band_hz = [8, 30]."
        )
    if config.window.length_s < 0.5:
        raise InputError(f"window.length_s is {config.window.length_s:g}; calibration needs 0.5 or more.")


def check_estimator(estimator: Any) -> None:
    """Refuse an object that is not a scikit-learn classifier with continuous scores."""
    from sklearn.base import clone

    has_scores = hasattr(estimator, "predict_proba") or hasattr(estimator, "decision_function")
    if isinstance(estimator, type) or not (hasattr(estimator, "fit") and has_scores):
        raise InputError(
            f"The estimator {estimator!r:.80} cannot be used. Give an instance of a scikit-learn classifier "
            "or pipeline that has fit, and predict_proba or decision_function."
        )
    try:
        clone(estimator)
    except Exception as error:
        raise InputError(f"scikit-learn cannot copy the estimator: {describe_failure(error)}") from error


def window_samples(window_s: float, config: Config) -> int:
    """Return the length of an estimator's window in samples, and refuse a length out of range."""
    if not MIN_WINDOW_S <= window_s <= config.window.length_s:
        raise InputError(
            f"window_s is {window_s:g}. Give {MIN_WINDOW_S:g} to {config.window.length_s:g} s, which is the "
            "config's window.length_s."
        )
    return max(round(window_s * config.signal.sfreq), 2)
