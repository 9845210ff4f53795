"""A config's channels, and progress."""

from contextlib import nullcontext

import numpy as np
import pytest

from rtcx.cli.commands import info
from rtcx.config import Config
from rtcx.errors import InputError, InputWarning
from rtcx.files import read
from rtcx.files.source_options import SourceOptions
from tests.files import samples
from tests.files.samples import bursts, edf, eeg, saved, table


def open_recording(path, config, **options):
    return read.open_recording(path, SourceOptions(**options).with_config(config))


def naming(*channels):
    return Config(source={"channels": channels})


def test_unlabelled_file_is_read_once_and_warns_once(tmp_path):
    data = eeg(2, 10_000)
    data[0, 5] = np.nan
    path, fractions = saved(tmp_path / "a.txt", table(data.T)), []
    with pytest.warns(InputWarning) as caught:
        recording = open_recording(path, naming("C3", "C4"), sfreq=100, progress=fractions.append)
    assert recording.channels == ("C3", "C4")
    assert len(caught) == len(fractions) == 1


def test_labels_and_the_option_come_before_the_config(tmp_path):
    config = naming("O1", "Oz", "O2")
    assert open_recording(saved(tmp_path / "a.edf", edf(eeg())), config).channels == ("C3", "Cz", "C4")
    path = saved(tmp_path / "a.txt", table(eeg().T))
    assert open_recording(path, config, sfreq=100, channels=["Pz=2"]).channels == ("Pz",)


@pytest.mark.parametrize(
    ("content", "channels", "first_uv"),
    [
        (samples.as_brainflow_text(samples.brainflow(eeg(), bursts(1000, 250), 10)), ["C3=2"], eeg()[0, 0]),
        ("12,5\n-3,25\n40,75\n-21,5\n", ["C3"], 12.5),
        (table([[f"electrode {n}" for n in range(1100)], *eeg(1100, 20).T]), ["C3=2"], eeg(1100, 20)[1, 0]),
    ],
    ids=["unknown board", "one number or two", "too many channels"],
)
def test_config_settles_a_file_that_needs_a_choice(tmp_path, content, channels, first_uv):
    path = saved(tmp_path / "a.csv", content)
    with pytest.raises(InputError, match="channels"):
        open_recording(path, Config(), sfreq=250)
    recording = open_recording(path, naming(*channels), sfreq=250)
    assert (recording.channels, recording.data[0, 0]) == (("C3",), first_uv)


def test_config_does_not_silently_make_eeg_of_other_sensors(tmp_path):
    path = saved(tmp_path / "a.edf", edf(eeg(), labels=("ECG", "Resp", "SpO2")))
    with pytest.warns(InputWarning, match="config names channels that do not look like EEG: ECG as C3"):
        open_recording(path, naming("C3", "Cz", "C4"))


def test_info_shows_progress_through_a_long_table(tmp_path, monkeypatch):
    fractions = []
    monkeypatch.setattr(info, "progress", lambda _label: nullcontext(fractions.append))
    info.command(saved(tmp_path / "a.csv", samples.plain(eeg(3, 20_000))))
    assert 0 < fractions[0] < fractions[-1] <= 1
