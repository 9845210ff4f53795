"""Slips that new users make: each gives what was meant, or one clear message."""

import numpy as np
import pytest

from rtcx import Config, InputError, Recording, read_recording, study
from tests.study.recordings import read_tsv, write_noise

PAIR = Config(montage=("C3", "C4"), measures=("omega",))


@pytest.fixture
def file(tmp_path):
    return write_noise(tmp_path / "a.edf", seconds=12, notes=[(5, None, "go, now")])


@pytest.mark.parametrize("channels", ["C3,C4", "C3, C4,", ["C3", "C4", "c3"], np.array(["C3", "C4"])])
def test_channels_are_picked_once_each_however_they_are_listed(file, channels):
    assert read_recording(file, channels=channels).channels == ("C3", "C4")


def test_a_channel_that_the_file_lacks_is_named(file):
    with pytest.raises(InputError, match="no single one is 'C5'"):
        read_recording(file, channels=["C3", "C5"])


def test_a_string_is_not_taken_letter_by_letter(file, tmp_path, monkeypatch):
    monkeypatch.setattr("rtcx.study.html.page._svg", lambda figure: b"")
    [result] = study.analyze(file, tmp_path, PAIR, measures="omega_spatial", cues="go, now")
    assert result.summary["n_cues"] == 1
    assert "omega_spatial" in read_tsv(tmp_path / "a_hops.tsv")[0]
    assert Recording.from_array(np.ones(9), 100, "C3").channels == ("C3",)


@pytest.mark.parametrize(
    ("slip", "words"),
    [
        (lambda file: study.analyze(file, file.parent, "dense"), r"Config\.load"),
        (lambda file: study.analyze(file, file.parent, model="model.json"), r"Model\.load"),
        (lambda file: study.calibrate(file, "default"), r"Config\.load"),
        (lambda file: study.calibrate(file, cues=["T1,T2"]), "no marker 'T1,T2'.*once for each"),
        (lambda file: study.compare(file, None, "dense"), r"Config\.load"),
        (lambda file: study.embed(file, "dense"), r"Config\.load"),
        (lambda file: study.surrogates(file, "dense"), r"Config\.load"),
        (lambda file: study.surrogates(np.ones(1000)), "from_array"),
    ],
)
def test_an_argument_of_the_wrong_kind_is_refused_with_its_remedy(file, slip, words):
    with pytest.raises(InputError, match=words):
        slip(file)


def test_a_recording_shorter_than_a_window_is_a_fault_of_the_input(tmp_path):
    file = write_noise(tmp_path / "a.edf", seconds=2)
    [result] = study.analyze(file, tmp_path, PAIR, on_result=lambda *_: None)
    assert result.input_at_fault
    assert "too short" in result.error


def test_a_model_is_not_read_as_a_table_of_samples(tmp_path):
    (tmp_path / "model.json").write_text('{\n"weights": [\n' + "0.5,\n1.5,\n" * 500 + "1\n]\n}\n")
    with pytest.raises(InputError, match="not a recording"):
        read_recording(tmp_path / "model.json", sfreq=100)


def test_an_empty_config_is_not_taken_for_the_defaults(tmp_path):
    (tmp_path / "lab.toml").touch()
    with pytest.raises(InputError, match="empty"):
        Config.load(tmp_path / "lab.toml")
