import pytest

from rtcx.channels.units import amplitude_warning, microvolts_per, unit_option
from rtcx.errors import InputError

SPELLINGS = {
    1.0: ["uV", "\u00b5V", "\u03bcV", "microvolts", " MicroVolt ", "-6", "ÂµV"],
    1e6: ["V", "volts", "0"],
    1e3: ["mV", "millivolts"],
    1e-3: ["nV"],
    None: ["", "g", "µS", "counts", "kV"],
}


@pytest.mark.parametrize("scale", SPELLINGS)
def test_units_are_known_however_they_are_spelt(scale):
    assert {microvolts_per(unit) for unit in SPELLINGS[scale]} == {scale}


def test_unit_option_takes_a_step_and_refuses_what_is_no_voltage():
    assert unit_option("0.5 mV") == 500
    with pytest.raises(InputError, match="not a unit of voltage"):
        unit_option("ohm")


def test_an_assumed_unit_is_questioned_sooner_than_a_stated_one():
    assert [bool(amplitude_warning(sd_uv)) for sd_uv in (0, 2e-5, 0.1, 20, 2e7)] == [0, 1, 0, 0, 1]
    assert "--unit" in amplitude_warning(0.1, stated=False)
