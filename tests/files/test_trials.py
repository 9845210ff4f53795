"""Files of trials: each is read as its trials in order, with a gap between them."""

import itertools
import zipfile

import mne
import numpy as np
import pytest

from rtcx.errors import InputError, InputWarning
from rtcx.files.find import find_recordings
from rtcx.files.read import read_recording
from tests.files.binary.test_vendor_formats import Trap
from tests.files.matlab_files import Structs, level5, load_in_this_process
from tests.files.samples import eeg, read_noting, saved

DATA = eeg()
TRIALS = np.stack(np.hsplit(DATA, 4))
AXES = np.array(["trials", "channels", "samples"])
NAMES = ["C3", "Cz", "C4"]
CLASSES = ["left", "right", "right", "left"]


@pytest.fixture(autouse=True)
def no_child(monkeypatch):
    load_in_this_process(monkeypatch)


@pytest.fixture(params=["mat", "npz"])
def write(request, tmp_path):
    def write(**variables):
        if request.param == "mat":
            return level5(tmp_path / "a.mat", variables)
        np.savez(tmp_path / "a.npz", **variables)
        return tmp_path / "a.npz"

    return write


def assert_trials(recording, classes=(), cue_s=0):
    np.testing.assert_allclose(recording.data, DATA, rtol=1e-6)
    assert recording.gaps == ((2, 0, 250), (4, 0, 500), (6, 0, 750))
    assert recording.events == tuple((2 * at + cue_s, 0, label) for at, label in enumerate(classes))


@pytest.mark.parametrize("order", list(itertools.permutations(range(3))), ids=str)
def test_axes_are_settled_by_the_channels_the_labels_or_their_order(write, order):
    path = write(MIData=TRIALS.transpose(order))
    with pytest.raises(InputError, match=r"cannot be told apart.*--channels.*axes=.*MIData"):
        read_recording(path, sfreq=125)
    assert_trials(read_recording(path, sfreq=125, channels=NAMES))
    assert_trials(read_recording(path, sfreq=125, channels=NAMES, variables="data=MIData"))
    assert_trials(read_recording(path, sfreq=125, variables=f"MIData,axes={'-'.join(AXES[list(order)])}"))
    recording = read_recording(write(X=TRIALS.transpose(order), y=CLASSES, sfreq=125, ch_names=NAMES))
    assert_trials(recording, CLASSES)
    assert list(recording.channels) == NAMES


def test_channels_do_not_settle_as_many_trials_as_channels(write):
    with pytest.raises(InputError, match="cannot be told apart"):
        read_recording(write(eeg=TRIALS[:3]), sfreq=125, channels=NAMES)


def test_so_many_trials_that_they_could_be_the_samples_get_a_warning(write):
    _, warnings = read_noting(write(eeg=np.stack(np.hsplit(eeg(3, 5000), 40))), sfreq=125, channels=NAMES)
    assert "read as 40 trials of 125 samples" in warnings


@pytest.mark.parametrize("variables", [(), "data=x,labels=y"])
def test_cell_array_has_a_trial_in_each_cell(tmp_path, variables):
    path = level5(tmp_path / "a.mat", {"x": [trial.T for trial in TRIALS], "y": np.array([-1, 1, 1, -1])})
    assert_trials(read_recording(path, sfreq=125, variables=variables), ["-1", "1", "1", "-1"])


@pytest.mark.parametrize("names", [["EEG1", "EEG2", "EEG3"], ["C3", "C4"]])
def test_channel_names_called_labels_are_not_taken_for_classes(write, names):
    with pytest.raises(InputError, match="Say which is which"):
        read_recording(write(data=TRIALS[:, : len(names)], labels=names), sfreq=125)


@pytest.mark.parametrize("as_cells", [False, True])
def test_short_trials_of_a_dense_cap_get_a_warning_unless_the_channels_are_named(tmp_path, as_cells):
    trials = np.stack(np.hsplit(data := eeg(128, 400), 4))
    path = level5(tmp_path / "a.mat", {"x": list(trials) if as_cells else trials, "y": CLASSES, "fs": 100.0})
    assert "trials of 100 channels and 128 samples. If not" in read_noting(path)[1]
    recording, warnings = read_noting(path, channels=[f"lead{number}" for number in range(128)])
    np.testing.assert_array_equal(recording.data, data)
    assert not warnings


def test_array_with_four_axes_is_refused_for_that(write):
    with pytest.raises(InputError, match="at most three axes"):
        read_recording(write(eeg=TRIALS.reshape(2, 2, 3, 250)), sfreq=125)


def test_trial_with_fewer_samples_than_channels_is_not_turned(tmp_path):
    path = level5(tmp_path / "a.mat", {"x": np.hsplit(DATA, [998])})
    np.testing.assert_array_equal(read_recording(path, sfreq=125).data, DATA)


def test_npy_that_may_hold_trials_of_one_channel_says_how_it_is_read(tmp_path):
    np.save(tmp_path / "a.npy", TRIALS[:, :1])
    with pytest.warns(InputWarning, match=r"shape \(4, 1, 250\), and is read as 4 channels"):
        assert read_recording(tmp_path / "a.npy", sfreq=125).data.shape == (4, 250)


@pytest.mark.parametrize("shape", [(4, 3, 250), (4, 1, 3, 250), (4, 3, 250, 1)])
def test_npy_with_three_axes_holds_trials(tmp_path, shape):
    np.save(tmp_path / "a.npy", TRIALS.reshape(shape))
    assert_trials(read_recording(tmp_path / "a.npy", sfreq=125, channels=NAMES))


@pytest.mark.parametrize(("tmin", "cue_s"), [(-1, 1), (0, 0), (0.4, 0)])
def test_mne_epochs_have_one_event_each_by_its_name(tmp_path, tmin, cue_s):
    events = np.array([[1000 * at, 0, 769 + (name == "right")] for at, name in enumerate(CLASSES)])
    stim = np.where(np.arange(250) == 125, events[:, 2:, None], 0)
    info = mne.create_info([*NAMES, "STI"], 125, ["eeg"] * 3 + ["stim"])
    names = {"left": 769, "right": 770}
    epochs = mne.EpochsArray(np.hstack([TRIALS / 1e6, stim]), info, events, tmin, names, verbose="error")
    epochs.save(tmp_path / "a-epo.fif", verbose="error")
    assert_trials(read_recording(tmp_path / "a-epo.fif"), CLASSES, cue_s)
    assert_trials(read_recording((tmp_path / "a-epo.fif").rename(tmp_path / "a.fif")), CLASSES, cue_s)


@pytest.mark.parametrize("samples", [TRIALS.transpose(1, 2, 0), "a.fdt"], ids=["one file", "two files"])
def test_eeglab_epochs_agree_with_mne(tmp_path, samples):
    saved(tmp_path / "a.fdt", DATA.T.astype("<f4").tobytes())
    dataset = {"nbchan": 3, "pnts": 250, "trials": 4, "srate": 125.0, "xmin": -1.0, "xmax": 0.992}
    dataset["chanlocs"] = Structs({"labels": label} for label in NAMES)
    dataset["event"] = Structs(
        {"type": name, "latency": 126.0 + 250 * at, "epoch": at + 1} for at, name in enumerate(CLASSES)
    )
    dataset["epoch"] = Structs({"eventtype": name} for name in CLASSES)
    path = level5(tmp_path / "a.set", {"EEG": dataset | {"data": samples}})
    assert_trials(recording := read_recording(path), CLASSES, 1)
    theirs = mne.read_epochs_eeglab(path, verbose="error").get_data()
    np.testing.assert_allclose(recording.data, np.hstack(theirs) * 1e6, rtol=1e-6)


def test_npz_takes_a_trigger_or_sample_numbers_from_0(tmp_path):
    stim = np.zeros(1000, "i2")
    stim[[250, 750]] = 1, 2
    np.savez(tmp_path / "a.npz", data=DATA.T, stim=stim)
    np.savez_compressed(tmp_path / "b.npz", data=DATA, events=[[250, 0, 1], [750, 0, 2]])
    for name, variables in ("a.npz", ()), ("b.npz", "data,events=events"):
        recording = read_recording(tmp_path / name, sfreq=250, variables=variables)
        np.testing.assert_array_equal(recording.data, DATA)
        assert recording.events == ((1, 0, "1"), (3, 0, "2"))


def test_npz_is_never_unpickled(tmp_path):
    np.savez(tmp_path / "a.npz", data=DATA, labels=np.array([Trap()]))
    with pytest.raises(InputError, match=r"labels \(unreadable type\)"):
        read_recording(tmp_path / "a.npz", sfreq=250)
    assert read_recording(tmp_path / "a.npz", sfreq=250, variables="data").n_samples == 1000


def test_npz_that_would_unpack_to_gigabytes_is_refused_unread(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive:
        archive.writestr("data.npy", bytes(100))
        archive.getinfo("data.npy").file_size = 2**31 - 1
    with pytest.raises(InputError, match="unpacks to more than"):
        read_recording(tmp_path / "a.npz", sfreq=250)


def test_folder_gives_its_epochs_only_if_it_has_no_other_recordings(tmp_path):
    derived = [saved(tmp_path / name, "x") for name in ("a-epo.fif", "a.npz")]
    assert find_recordings(tmp_path) == derived
    assert [saved(tmp_path / "a_raw.fif", "x")] == find_recordings(tmp_path)
