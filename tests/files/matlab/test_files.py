"""The values in MATLAB files of each generation, and files that are damaged or hostile."""

import io
import struct
import sys
import zlib
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
from hypothesis import example, given, settings

from rtcx.errors import InputError
from rtcx.files.matlab import child
from rtcx.files.matlab.read import load
from rtcx.files.read import read_recording
from tests.files.matlab_files import Structs, hdf5, level5, load_in_this_process
from tests.files.samples import eeg, patched, saved
from tests.files.test_garbled import EDITS, assert_sound_or_refused, garble

# MATLAB 5.3 to 7.4 wrote these, on little-endian and big-endian machines.
BY_MATLAB = sorted((Path(scipy.io.matlab.__file__).parent / "tests" / "data").glob("test*_[567].*_*.mat"))
HEADER = b"MATLAB 5.0 MAT-file".ljust(124) + b"\0\1IM"
NESTED = {
    "runs": [{"X": eeg(2, 9), "name": "Übung"}, {"X": eeg(2, 9).astype("i2"), "name": ["a", "bc"]}],
    "events": Structs([{"type": "left", "at": 3.0}, {"type": 770.0, "at": np.empty((0, 0))}]),
    "cube": np.arange(24.0, dtype="f4").reshape(2, 3, 4),
}


@pytest.fixture
def no_child(monkeypatch):
    load_in_this_process(monkeypatch)


def element(kind, content):
    return struct.pack("<II", kind, len(content)) + content + bytes(-len(content) % 8)


def variable(array_class, shape, *elements, name=b"a"):
    """Write a variable as "MAT-File Format" describes it, for what scipy cannot write."""
    flags, sizes = struct.pack("<II", array_class, 0), struct.pack("<ii", *shape)
    return element(14, b"".join([element(6, flags), element(5, sizes), element(1, name), *elements]))


def assert_same(ours, theirs):
    if isinstance(theirs, dict):
        assert ours.keys() == theirs.keys()
        for name in theirs:
            assert_same(ours[name], theirs[name])
    elif isinstance(theirs, str):
        assert ours == theirs.strip()
    elif not isinstance(theirs, list) and not np.size(theirs):
        assert not np.size(ours) or ours == ""
    elif isinstance(theirs, list) or np.asarray(theirs).dtype.kind in "OU":
        for mine, other in zip(ours, theirs if isinstance(theirs, list) else theirs.ravel("F"), strict=True):
            assert_same(mine, other)
    elif np.iscomplexobj(theirs):
        assert ours is None
    else:
        np.testing.assert_array_equal(ours, theirs)


def test_files_written_by_matlab_agree_with_scipy(no_child):
    plain = [
        path
        for path in BY_MATLAB
        if not any(kind in path.name for kind in ("sparse", "func", "object", "hdf5"))
    ]
    assert len(plain) > 40
    for path in plain:
        theirs = scipy.io.loadmat(path, simplify_cells=True)
        assert_same(load(path), {name: value for name, value in theirs.items() if not name.startswith("__")})


def test_sparse_matrices_functions_and_objects_do_not_stop_the_rest(no_child):
    assert all(load(path) for path in BY_MATLAB if "hdf5" not in path.name)


@pytest.mark.parametrize("write", [level5, hdf5])
def test_both_generations_give_what_was_saved(tmp_path, write):
    variables = load(write(tmp_path / "a.mat", NESTED))
    assert_same(variables, NESTED)
    assert variables["runs"][1]["X"].dtype == np.int16


def test_matlabs_own_hdf5_file_agrees_with_its_older_twin(no_child):
    new, old = (BY_MATLAB[0].with_name(f"test{name}_7.4_GLNX86.mat") for name in ("hdf5", "double"))
    assert_same(load(new), load(old))


@pytest.mark.parametrize(
    ("text", "kind", "codec", "length"),
    [
        ("5 µV", 16, "utf-8", 4),
        ("5 µV", 16, "utf-8", 5),
        ("左手", 4, "utf-16-le", 2),
        ("a😀b", 4, "utf-16-le", 4),
        ("a😀b", 17, "utf-16-le", 4),
    ],
)
def test_text_is_read_whether_its_shape_counts_characters_or_bytes(
    tmp_path, no_child, text, kind, codec, length
):
    stored = variable(4, (1, length), element(kind, text.encode(codec)))
    assert load(saved(tmp_path / "a.mat", HEADER + stored)) == {"a": text}


def test_doubles_stored_as_integers_stay_doubles_beside_a_complex_array(tmp_path, no_child):
    whole = variable(6, (1, 2), element(3, struct.pack("<hh", -300, 7)), name=b"cnt")
    spectrum = level5(tmp_path / "a.mat", {"spectrum": np.array([1 + 2j, 3])}).read_bytes()
    variables = load(saved(tmp_path / "a.mat", spectrum + whole + bytes(16)))
    assert (variables["cnt"].dtype, variables["cnt"].tolist()) == (np.float64, [-300, 7])
    assert variables["spectrum"] is None


def test_object_is_listed_by_its_name(tmp_path, no_child):
    names = b"".join(element(1, name) for name in (b"results", b"MCOS", b"table"))
    inside = variable(13, (1, 1), element(6, bytes(4)), name=b"")
    stored = element(14, element(6, struct.pack("<II", 17, 0)) + names + inside)
    with pytest.raises(InputError, match=r"results \(unreadable type\)"):
        read_recording(saved(tmp_path / "a.mat", HEADER + stored))


def test_simulinks_level_4_file_is_read(tmp_path):
    rows = np.vstack([np.arange(1000) / 256, eeg()])
    recording = read_recording(level5(tmp_path / "a.mat", {"y": rows}, format="4"))
    np.testing.assert_array_equal(recording.data, eeg())
    assert recording.sfreq == 256


@pytest.mark.parametrize("suffix", [".mat", ".set"])
def test_unknown_number_type_that_crashes_scipy_is_a_message(tmp_path, suffix):
    raw = level5(tmp_path / "a.mat", {"y": eeg()}, do_compression=False).read_bytes()
    at = raw.index(struct.pack("<II", 9, 24_000))
    with pytest.raises(InputError, match="cut or damaged"):
        read_recording(saved(tmp_path / f"b{suffix}", patched(raw, at, b"\xc8")))


def test_one_changed_byte_among_compressed_samples_is_noticed(tmp_path):
    raw = level5(tmp_path / "a.mat", {"y": np.random.default_rng(0).normal(size=(3, 900))}).read_bytes()
    with pytest.raises(InputError, match="damaged"):
        load(saved(tmp_path / "a.mat", patched(raw, 9000, bytes([raw[9000] ^ 1]))))


def test_small_file_that_would_unpack_to_gigabytes_is_refused_unread(tmp_path):
    packed = zlib.compress(struct.pack("<II", 14, 2**31) + bytes(2**22))
    path = saved(tmp_path / "a.mat", HEADER + struct.pack("<II", 15, len(packed)) + packed)
    with pytest.raises(InputError, match=r"unpacks to more than 0\.25 GiB"):
        read_recording(path)


def test_cell_array_that_claims_gigabytes_is_stopped_as_it_grows(tmp_path):
    with pytest.raises(InputError, match=r"unpacks to more than 0\.25 GiB"):
        read_recording(saved(tmp_path / "a.mat", HEADER + variable(1, (2**14, 2**14))))


def test_reader_that_takes_too_long_is_stopped(tmp_path, monkeypatch):
    monkeypatch.setattr(child, "_START_UP_S", -1)
    with pytest.raises(InputError, match="reading it did not end"):
        read_recording(level5(tmp_path / "a.mat", NESTED))


@pytest.mark.skipif(sys.platform != "linux", reason="the stand-in for a full disk is /dev/full")
def test_full_temporary_disk_is_not_blamed_on_the_file(tmp_path, monkeypatch):
    monkeypatch.setattr(child.tempfile, "TemporaryFile", lambda: Path("/dev/full").open("wb"))  # noqa: SIM115
    with pytest.raises(InputError, match="needs more free space"):
        read_recording(level5(tmp_path / "a.mat", NESTED))


def converted(path):
    child.convert("hdf5", path, output := io.BytesIO())
    return output.getvalue()


def test_hdf5_that_is_huge_circular_or_leads_elsewhere_is_not_followed(tmp_path):
    secret = saved(tmp_path / "secret", b"password" * 10)
    path = hdf5(tmp_path / "a.mat", {"fs": 250.0})
    with h5py.File(path, "r+") as file:
        file["link"] = h5py.ExternalLink(hdf5(tmp_path / "other.mat", {"password": 1.0}), "/")
        file.create_dataset("elsewhere", (80,), "u1", external=[(str(secret), 0, 80)])
    assert b"password" not in converted(path)
    with h5py.File(path, "r+") as file:
        circle = file.create_group("circle")
        circle["again"] = circle
    assert b"in a circle" in converted(path)
    with h5py.File(path, "r+") as file:
        file.create_dataset("a_huge", (10**9, 64), "f8", chunks=(1000, 64))
    assert b"unpacks to more than" in converted(path)


@pytest.mark.skipif(sys.platform == "win32", reason="the stand-in for a crash is a shell script")
def test_crash_of_the_hdf5_library_is_a_message(tmp_path, monkeypatch):
    crashing = saved(tmp_path / "python", "#!/bin/sh\nkill -SEGV $$\n")
    crashing.chmod(0o755)
    monkeypatch.setattr(sys, "executable", str(crashing))
    with pytest.raises(InputError, match="library that reads it crashed"):
        read_recording(hdf5(tmp_path / "a.set", NESTED))


def test_cut_hdf5_is_a_message(tmp_path):
    path = hdf5(tmp_path / "a.mat", NESTED)
    with pytest.raises(InputError, match=r"cut or damaged.*truncated"):
        read_recording(saved(path, path.read_bytes()[:3000]))


LAYOUTS = {
    "bnci.mat": {"data": [{"X": eeg(2, 40).T, "trial": [3.0], "y": 1.0, "fs": 50.0, "classes": ["a"]}] * 2},
    "biosig.mat": {
        "s": eeg(2, 40).T,
        "h": {"SampleRate": 50.0, "Label": ["C3", "C4"], "EVENT": {"POS": 3.0, "TYP": 769.0}},
    },
    "eeglab.set": {
        "data": eeg(2, 40),
        "srate": 50.0,
        "nbchan": 2.0,
        "event": Structs([{"type": "boundary", "latency": 9.5}]),
    },
}


@pytest.mark.parametrize("name", LAYOUTS)
@settings(max_examples=3)  # Each starts a process.
@given(edits=EDITS)
@example(edits=[])
def test_cut_or_garbled_file_gives_a_recording_or_a_message(tmp_path_factory, name, edits):
    path = level5(tmp_path_factory.getbasetemp() / name, LAYOUTS[name], do_compression=False)
    is_read = assert_sound_or_refused(saved(path, HEADER + garble(path.read_bytes()[128:], edits)), None)
    assert is_read or edits
