"""What a calibration needs of its settings. A training sitting checks this before anyone imagines a thing."""

from rtcx.config import Config
from rtcx.errors import InputError

FALSE_ALARMS = 1.5
SENSORIMOTOR_HZ = (6.0, 40.0)


def check_signal_settings(config: Config) -> None:
    band = config.signal.band_hz
    if not (band and SENSORIMOTOR_HZ[0] <= band[0] and band[1] <= SENSORIMOTOR_HZ[1]):
        raise InputError(
            f"signal.band_hz is {list(band)}. Outside {SENSORIMOTOR_HZ[0]:g} to {SENSORIMOTOR_HZ[1]:g} Hz "
            "a model would learn blinks and muscle, not imagery. Use --config default, or band_hz = [8, 30]."
        )
    if config.window.length_s < 0.5:
        raise InputError(f"window.length_s is {config.window.length_s:g}; calibration needs 0.5 or more.")
