"""Parse units of voltage, as devices spell them."""

import re

from rtcx.errors import InputError

_MICROVOLTS_PER = {"": 1e6, "m": 1e3, "milli": 1e3, "u": 1.0, "micro": 1.0, "n": 1e-3, "nano": 1e-3}
_VOLTAGE = re.compile(r"(milli|micro|nano|m|u|n|)[ _-]?(?:v|volts?)")
# The micro sign and Greek mu, and their garbled forms when UTF-8, Shift JIS, DOS or GBK is read as Western.
_MICRO = re.compile("^(?:Âµ|Î¼|ƒÊ|æ|¦Ì|[\u00b5\u03bc\ufffd?])")
_PLAUSIBLE_SD_UV = (0.05, 5000.0)
_PLAUSIBLE_ASSUMED_SD_UV = (0.5, 5000.0)


def microvolts_per(unit: str) -> float | None:
    """Return the microvolts in one `unit`, or None if it is not a unit of voltage.

    The integers 0, -3, -6 and -9 are powers of ten of a volt, so `-6` means microvolts.
    """
    spelt = _MICRO.sub("u", unit.strip()).lower()
    if re.fullmatch(r"0|-[369]", spelt):
        return float(10.0 ** (int(spelt) + 6))
    found = _VOLTAGE.fullmatch(spelt)
    return _MICROVOLTS_PER[found[1]] if found else None


def unit_option(unit: str) -> float:
    """Parse the value of --unit, such as `mV` or `0.02235uV`, and return it in microvolts."""
    found = re.fullmatch(r"\s*(\d*\.?\d+(?:[eE][-+]?\d+)?)?\s*([^\d\s].*)", unit)
    scale = microvolts_per(found[2]) if found else None
    factor = float(found[1] or 1) if found else 0.0
    if scale is None or not 0 < factor < 1e12:
        raise InputError(f"{unit!r} is not a unit of voltage. Use V, mV, uV, nV or a step such as 0.02235uV.")
    return factor * scale


def amplitude_warning(sd_uv: float, *, stated: bool = True) -> str | None:
    """Return a warning if a typical channel's standard deviation is implausible for EEG, or else None.

    The plausible range is narrower if `stated` is false: the source gave no unit, so microvolts are assumed.
    """
    low, high = _PLAUSIBLE_SD_UV if stated else _PLAUSIBLE_ASSUMED_SD_UV
    if not (0 < sd_uv < low or sd_uv > high):
        return None
    return (
        f"The amplitude is implausible for EEG: a typical channel varies by {sd_uv:.3g} µV, "
        "where 5 to 100 is usual. If the unit is wrong, set it with --unit (V, mV, uV or nV)."
    )
