import numpy as np
import pytest

from rtcx import Config, InputError
from rtcx.config import presets
from rtcx.engine.engine import check_config


def test_the_default_preset_spells_out_the_defaults():
    assert Config.load("default") == Config()


@pytest.mark.parametrize("name", presets())
def test_every_preset_is_valid_and_survives_being_stored(name):
    config = Config.load(name)
    check_config(config)
    assert Config(**config.model_dump(mode="json")) == config


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_file_saved_on_windows_is_the_same_config(tmp_path, encoding):
    (tmp_path / "lab.toml").write_bytes('# µV\r\n[lsl]\r\nprefix = "é"\r\n'.encode(encoding))
    assert Config.load(tmp_path / "lab.toml") == Config(version=1, lsl={"prefix": "é"})


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[window]\nlenght_s = 4", "Did you mean 'length_s'"),
        ("alpha = 0.01", r"belongs under \[detector\]"),
        ('[window]\nmeasures = ["omega"]', "belongs at the top"),
        ("[detector]\nalpha = 5", "detector.alpha is 5"),
        ("[detector]\nalpha = 0,05", "decimal point"),
        ("[window]\nlength_s = 1e6", "65536"),
        ("[window]\nhop_s = nan", "window.hop_s"),
        ("[signal]\nband_hz = [8, 70]", "62.5"),
        ('[source]\nunit = "furlongs"', "mV"),
        ("[session]\ninterval_s = 3", "add up to 7"),
        ("version = 3\nnew_key = 1", "upgrade rtcx"),
    ],
)
def test_a_fault_is_named_with_its_remedy(tmp_path, text, words):
    (tmp_path / "lab.toml").write_text(text)
    with pytest.raises(InputError, match=rf"lab\.toml.*{words}"):
        Config.load(tmp_path / "lab.toml")


NEW, OLD = ("step", "omega_laplacian", "rise", 3, 0.038), ("step", "omega", "dip", 1, 0.05)


def detector_of(config):
    """Return the settings that differ between the versions, once the config has survived being stored."""
    assert Config(**config.model_dump(mode="json")) == config.replace() == config
    assert Config.model_validate_json(config.model_dump_json()) == config
    return tuple(getattr(config.detector, key) for key in ("test", "measure", "direction", "span", "alpha"))


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({}, NEW),
        ({"measures": ["omega"], "montage": ["C3", "C4"]}, NEW),
        ({"detector": {"alpha": 0.05}}, (*NEW[:4], 0.05)),
        ({"version": 1}, OLD),
        ({"detector": {"test": "step"}}, OLD),
        ({"detector": {"test": "sections"}}, ("sections", *OLD[1:])),
        ({"detector": {"measure": "omega"}}, OLD),
        ({"detector": {"measure": "dfa"}}, ("step", "dfa", "dip", 1, 0.05)),
        ({"detector": {"direction": "rise"}}, ("step", "omega", "rise", 1, 0.05)),
        ({"parameters": {"omega": {"channels": ["O1", "O2"]}}}, OLD),
        ({"detector": {"measure": "omega_laplacian"}}, NEW),
        ({"version": 1, "detector": {"measure": "omega_laplacian"}}, NEW),
        ({"version": 2, "detector": {"direction": "dip"}}, ("step", "omega_laplacian", "dip", 3, 0.038)),
    ],
)
def test_a_program_that_adjusts_the_old_test_keeps_its_defaults(settings, expected):
    assert detector_of(Config(**settings)) == expected
    assert detector_of(Config().replace(**settings)) == expected
    assert detector_of(Config.load("cyton16").replace(**settings)) == expected


def test_a_change_of_measure_keeps_what_the_program_chose():
    chosen = Config(detector={"alpha": 0.01}).replace(detector={"direction": "rise"})
    assert detector_of(chosen) == ("step", "omega", "rise", 1, 0.01)
    assert detector_of(chosen.replace(detector={"measure": "omega_laplacian"})) == (*NEW[:4], 0.01)
    assert detector_of(Config(version=1).replace(measures=["dfa"], detector={"history": 20})) == OLD


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ('montage = "all"', OLD),
        ("version = 1", OLD),
        ("version = 2", NEW),
        ('version = 2\n[detector]\ntest = "step"', NEW),
        ('version = 1\n[detector]\nmeasure = "omega_laplacian"\ndirection = "rise"', NEW),
    ],
)
def test_a_file_without_a_version_is_version_1(tmp_path, text, expected):
    (tmp_path / "lab.toml").write_text(text)
    assert detector_of(Config.load(tmp_path / "lab.toml")) == expected


def test_only_the_motor_presets_have_the_new_test():
    with_new_test = {name for name in presets() if detector_of(Config.load(name)) == NEW}
    assert with_new_test == {"default", "cyton8", "cyton16", "daisy16"}
    assert detector_of(Config.load("roberts")) == ("sections", *OLD[1:])


def test_a_config_knows_which_session_keys_were_set():
    assert not Config.load("default").session.model_fields_set
    config = Config(session={"blocks": 3}).replace(detector={"test": "none"}).replace(session={"seed": 1})
    assert config.session.model_fields_set == {"blocks", "seed"}


def test_an_unknown_preset_lists_the_known_ones():
    with pytest.raises(InputError, match="roberts"):
        Config.load("robert")


def test_numpy_values_among_the_parameters_are_stored_as_plain_ones():
    given = {
        "sample_entropy": {"m": np.int64(3)},
        "dfa": {"boxes": np.array([4, 8])},
        "x": {"y": [np.float32(1)]},
    }
    plain = {"sample_entropy": {"m": 3}, "dfa": {"boxes": [4, 8]}, "x": {"y": [1.0]}}
    assert Config(parameters=given).model_dump_json() == Config(parameters=plain).model_dump_json()
