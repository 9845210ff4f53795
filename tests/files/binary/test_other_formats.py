"""GDF, BrainVision, FIF, EEGLAB and .npy."""

import gzip
import struct

import mne
import numpy as np
import pytest

from rtcx.errors import InputError
from rtcx.files.find import companions
from rtcx.files.read import read_recording
from tests.files.matlab_files import Structs, hdf5, level5, load_in_this_process
from tests.files.samples import brainflow, brainvision, bursts, eeg, gdf2, patched, read_noting, saved

DATA = eeg()


@pytest.fixture(autouse=True)
def no_child(monkeypatch):
    load_in_this_process(monkeypatch)


def test_gdf_2_agrees_with_mne(tmp_path):
    path = saved(tmp_path / "run [1].gdf", gdf2(DATA, events=[(100, 769, 125), (500, 32766, 0)]))
    recording, expected = read_recording(path), mne.io.read_raw_gdf(path, verbose="error")
    np.testing.assert_allclose(recording.data, expected.get_data() * 1e6)
    assert recording.events == tuple(
        (a["onset"], a["duration"], a["description"]) for a in expected.annotations
    )
    assert recording.gaps == ((5.0, 0.0, 500),)


@pytest.mark.parametrize(("code", "scale"), [(4256, 1e6), (4274, 1e3), (4276, 1e-3)])
def test_gdf_units_are_converted(tmp_path, code, scale):
    path = saved(tmp_path / "a.gdf", gdf2(DATA / scale, unit_code=code, tag_blocks=1))
    np.testing.assert_allclose(read_recording(path).data, DATA, rtol=1e-6)


def test_gdf_with_24_bit_and_mixed_types_and_a_float_for_a_duration(tmp_path):
    header = patched(patched(gdf2(DATA)[:1024], 4, b"2.51"), 244, struct.pack("<d", 0.01))
    header = patched(header, 256 + 3 * 104, np.repeat([-1.0, 1, -100, 100], 3).tobytes())
    header = patched(header, 256 + 3 * 220, struct.pack("<3I", 3, 279, 16))
    counts = np.round(DATA * 100)[..., None]
    short, long, single = (
        row.astype(t).view("u1") for row, t in zip(counts, ("<i2", "<i4", "<f4"), strict=True)
    )
    recording = read_recording(
        saved(tmp_path / "a.gdf", header + np.hstack((short, long[:, :3], single)).tobytes())
    )
    assert recording.sfreq == 100
    np.testing.assert_allclose(recording.data, DATA)


def test_gdf_records_of_no_duration_are_read_as_mne_does_with_a_warning(tmp_path):
    path = saved(tmp_path / "a.gdf", patched(gdf2(DATA), 244, bytes(4)))
    recording, warnings = read_noting(path)
    assert recording.sfreq == mne.io.read_raw_gdf(path, verbose="error").info["sfreq"]
    assert "--sfreq" in warnings


def test_cut_gdf_gives_its_samples_and_says_that_the_events_are_lost(tmp_path):
    recording, warnings = read_noting(saved(tmp_path / "a.gdf", gdf2(DATA)[: 1024 + 12 * 600 + 5]))
    np.testing.assert_allclose(recording.data, DATA[:, :600], rtol=1e-6)
    assert "events, which come last, are missing" in warnings


@pytest.mark.parametrize("orientation", ["MULTIPLEXED", "VECTORIZED"])
def test_brainvision_segments_are_gaps_of_the_length_that_their_dates_show(tmp_path, orientation):
    segments = ["New Segment,,1,1,0,20240101120000000000", "New Segment,,501,1,0,20240101120012000000"]
    path = brainvision(tmp_path, DATA, [*segments, r"Comment,a\1 b,751,25,0"], orientation)
    recording = read_recording(path)
    np.testing.assert_allclose(recording.read(10, 990), DATA[:, 10:990])
    assert (recording.gaps, recording.events) == (((2.0, 10.0, 500),), ((13.0, 0.1, "Comment/a, b"),))


@pytest.mark.parametrize("encoding", ["latin-1", "utf-8-sig", "utf-16"])
def test_brainvision_is_read_renamed_and_in_any_encoding_from_any_of_its_files(tmp_path, encoding):
    path = brainvision(tmp_path, DATA, ["Comment,müde,11,1,0"])
    for suffix in (".vhdr", ".vmrk"):
        saved(tmp_path / f"new{suffix}", path.with_suffix(suffix).read_bytes().decode().encode(encoding))
        path.with_suffix(suffix).unlink()
    recording = read_recording(path.with_suffix(".eeg").rename(tmp_path / "new.eeg"))
    np.testing.assert_allclose(recording.data, DATA)
    assert recording.events[0].label == "Comment/müde"
    assert [other.name for other in companions(tmp_path / "new.vhdr")] == ["new.eeg", "new.vmrk"]


@pytest.mark.parametrize(
    ("old", "new", "encoding", "labels"),
    [
        ("µV", "\u03bcV", "UTF-8", "C1 C2 C3"),
        ("=C2", "=C1", "UTF-8", "C1 C1 C3"),
        ("[Binary", "exported today\n[Binary", "UTF-8", "C1 C2 C3"),
        ("Interval=", "Interval: ", "UTF-8", "C1 C2 C3"),
        ("=C1", "=Ж1", "cp1251", "Ж1 C2 C3"),
    ],
)
def test_sloppy_brainvision_header_gives_the_same_as_a_clean_one(tmp_path, old, new, encoding, labels):
    path = brainvision(tmp_path, DATA)
    text = path.read_text(encoding="utf-8").replace(old, new).replace("UTF-8", encoding)
    recording = read_recording(saved(path, text.encode(encoding)))
    assert (recording.sfreq, list(recording.channels)) == (250, labels.split())
    np.testing.assert_allclose(recording.data, DATA)


def test_ahdr_with_its_undescribed_channel_agrees_with_mne(tmp_path):
    header = brainvision(tmp_path, eeg(4)).read_bytes().replace(b"Channels=4", b"Channels=3")
    path = saved(tmp_path / "run.ahdr", header.partition(b"Ch4")[0])
    expected = mne.io.read_raw_brainvision(path, verbose="error").get_data() * 1e6
    np.testing.assert_allclose(read_recording(path).data, expected)


def test_brainvision_names_a_missing_companion(tmp_path):
    path = brainvision(tmp_path, DATA)
    path.with_suffix(".vmrk").unlink()
    assert "run.vmrk, is missing" in read_noting(path)[1]
    path.with_suffix(".eeg").unlink()
    with pytest.raises(InputError, match=r"run\.eeg, are missing"):
        read_recording(path)


def test_cut_brainvision_is_read_unless_its_channels_would_be_mixed_up(tmp_path):
    def cut(orientation):
        path = brainvision(tmp_path, DATA, orientation=orientation, more="DataPoints=1000\n")
        saved(tmp_path / "run.eeg", (tmp_path / "run.eeg").read_bytes()[:3600])
        return path

    recording, warnings = read_noting(cut("MULTIPLEXED"))
    np.testing.assert_allclose(recording.data, DATA[:, :600])
    assert "600 whole samples of 1000" in warnings
    with pytest.raises(InputError, match="last channels are missing"):
        read_recording(cut("VECTORIZED"))


def test_brainvision_skips_an_offset_and_a_trailer_and_parts_fixed_segments(tmp_path):
    path = brainvision(tmp_path, DATA, more="SegmentationType=FIXTIME\nSegmentDataPoints=400\n")
    saved(tmp_path / "run.eeg", bytes(10) + (tmp_path / "run.eeg").read_bytes() + bytes(12))
    saved(path, path.read_bytes().replace(b"INT_16", b"INT_16\nDataOffset=10\nTrailerSize=12"))
    recording = read_recording(path)
    np.testing.assert_allclose(recording.data, DATA)
    assert [gap.sample for gap in recording.gaps] == [400, 800]
    with pytest.raises(InputError, match="sets SegmentHeaderSize"):
        read_recording(saved(path, path.read_bytes().replace(b"TrailerSize", b"SegmentHeaderSize")))


def test_skip_that_mne_has_exported_is_a_gap_in_any_format(tmp_path):
    recording = read_recording(brainvision(tmp_path, DATA, ["Comment,BAD_ACQ_SKIP,251,500,0", "S,1,876,1,0"]))
    np.testing.assert_allclose(recording.data, np.delete(DATA, np.s_[250:750], axis=1))
    assert (recording.gaps, recording.events[0].onset) == (((1, 2, 250),), 3.5)


def test_brainvision_in_ascii(tmp_path):
    path = brainvision(tmp_path, DATA, orientation="VECTORIZED")
    saved(path, path.read_bytes().replace(b"=BINARY", b"=ASCII\nDecimalSymbol=,\nSkipColumns=1"))
    rows = (f"C{n} " + " ".join(f"{100 * value:.1f}" for value in row) for n, row in enumerate(DATA))
    saved(tmp_path / "run.eeg", "\n".join(rows).replace(".", ","))
    np.testing.assert_allclose(read_recording(path).data, DATA)


def fif(path, volts=DATA / 1e6, notes=((), (), ())):
    info = mne.create_info(["C3", "C4", "eye"], 100.0, ["eeg", "eeg", "eog"])
    raw = mne.io.RawArray(volts, info, first_samp=5000, verbose="error")
    raw.set_annotations(mne.Annotations(*notes)).save(path, fmt="double", verbose="error")
    return path


def test_fif_takes_annotations_and_the_event_file_beside_it(tmp_path):
    path = fif(tmp_path / "run[1]_raw.fif", notes=([2.0, 6.0], [1.0, 0.0], ["left", "BAD boundary"]))
    mne.write_events(tmp_path / "run[1]-eve.fif", np.array([[5300, 0, 770]]))
    recording = read_recording(path, auxiliary=["eye"])
    np.testing.assert_allclose(recording.data, DATA)
    assert recording.events == ((2.0, 1.0, "left"), (3.0, 0.0, "770"))
    assert (recording.gaps, read_recording(path).channels) == (((6.0, 0.0, 600),), ("C3", "C4"))
    assert companions(path) == [tmp_path / "run[1]-eve.fif"]
    with pytest.raises(InputError, match="continuous"):
        read_recording(tmp_path / "run[1]-eve.fif")


def test_fif_skip_is_a_gap_and_not_zeros(tmp_path):
    recording = read_recording(fif(tmp_path / "a_raw.fif", notes=([3, 7], [2, 0], ["BAD_ACQ_SKIP", "left"])))
    np.testing.assert_allclose(recording.data, np.delete(DATA[:2], np.s_[300:500], axis=1))
    np.testing.assert_allclose(recording.read(290, 310), recording.data[:, 290:310])
    assert (recording.gaps, recording.events) == (((3.0, 2.0, 300),), ((7.0, 0.0, "left"),))


def test_fif_in_microvolts_by_mistake_is_reported_with_the_unit_that_fixes_it(tmp_path):
    path = fif(tmp_path / "a_raw.fif", volts=DATA)
    assert "With --unit uV" in read_noting(path)[1]
    np.testing.assert_allclose(read_recording(path, unit="uV").data, DATA[:2])


def test_fif_labels_beyond_latin_1_are_restored(tmp_path):
    labels = ["左手", "вправо", "müde", "a &amp; b &#65;"]
    path = fif(tmp_path / "a_raw.fif", notes=([1, 2, 3, 4], 0, labels))
    assert b"&#24038;" in path.read_bytes()
    assert [event.label for event in read_recording(path).events] == labels


def test_surface_laplacian_is_read_in_millivolts_per_square_metre(tmp_path):
    names = ["Fz", "C3", "Cz", "C4", "Pz", "P3", "P4", "F3", "F4"]
    raw = mne.io.RawArray(eeg(9) / 1e6, mne.create_info(names, 125, "eeg"), verbose="error")
    raw.set_montage("standard_1020", verbose="error")
    csd = mne.preprocessing.compute_current_source_density(raw, sphere=(0, 0, 0.04, 0.09), verbose="error")
    csd.save(tmp_path / "a_raw.fif", verbose="error")
    recording, warnings = read_noting(tmp_path / "a_raw.fif")
    np.testing.assert_allclose(recording.data, csd.get_data(units="mV/m²"), rtol=1e-6)
    assert list(recording.channels) == names
    assert "mV/m²" in warnings


def test_cut_fif_gives_its_whole_buffers(tmp_path):
    path = fif(tmp_path / "a_raw.fif")
    recording, warnings = read_noting(saved(path, path.read_bytes()[:-4000]))
    np.testing.assert_allclose(recording.data, DATA[:2, :800])
    assert "cut short after 8 s" in warnings


def eeglab(path, samples, generation=level5, **changes):
    events = [("left", 101.0, 50.0), ("boundary", 900.5, 250.0), (770.0, 951.0, 0.0)]
    dataset = {"nbchan": 3.0, "pnts": 1000.0, "trials": 1.0, "srate": 100.0, "xmin": 0.0, "data": samples}
    dataset["chanlocs"] = Structs({"labels": label} for label in ("C3", "Cz", "C4"))
    dataset["event"] = Structs(dict(zip(("type", "latency", "duration"), row, strict=True)) for row in events)
    return generation(path, {"EEG": dataset | changes})


@pytest.mark.parametrize("samples", [DATA, "run.fdt"], ids=["one file", "two files"])
def test_eeglab_boundary_is_a_gap_as_long_as_what_was_removed(tmp_path, samples):
    saved(tmp_path / "run.fdt", DATA.T.astype("<f4").tobytes())
    recording = read_recording(eeglab(tmp_path / "run.set", samples))
    np.testing.assert_allclose(recording.data, DATA, rtol=1e-6)
    assert recording.gaps == ((9.0, 2.5, 900),)
    assert recording.events == ((1.0, 0.5, "left"), (12.0, 0.0, "770"))


def test_eeglab_agrees_with_mne(tmp_path):
    path = eeglab(tmp_path / "run.set", DATA, event=Structs([{"type": "left", "latency": 101.0}] * 2))
    recording, theirs = read_recording(path), mne.io.read_raw_eeglab(path, preload=True, verbose="error")
    np.testing.assert_allclose(recording.data, theirs.get_data() * 1e6)
    assert list(recording.channels) == theirs.ch_names
    assert [event.onset for event in recording.events] == list(theirs.annotations.onset)


@pytest.mark.parametrize("samples", [DATA, "run.fdt"], ids=["one file", "two files"])
def test_eeglab_in_matlab_7_3_gives_the_same_as_in_7(tmp_path, samples):
    saved(tmp_path / "run.fdt", DATA.T.astype("<f4").tobytes())
    old = read_recording(eeglab(tmp_path / "old.set", samples))
    new = read_recording(eeglab(tmp_path / "run.set", samples, hdf5))
    np.testing.assert_array_equal(new.data, old.data)
    assert (new.channels, new.events, new.gaps) == (old.channels, old.events, old.gaps)


def test_eeglab_with_samples_missing_or_cut_says_so(tmp_path):
    path = eeglab(tmp_path / "run.set", "run.fdt")
    with pytest.raises(InputError, match=r"run\.fdt, are missing"):
        read_recording(path)
    saved(tmp_path / "run.fdt", DATA.T.astype("<f4").tobytes()[:6005])
    assert "500 whole samples of 1000" in read_noting(path)[1]


def test_eeglab_with_no_events_gives_no_warning(tmp_path):
    recording, warnings = read_noting(eeglab(tmp_path / "run.set", DATA, event=np.empty((0, 0))))
    assert (recording.events, warnings) == ((), "")


@pytest.mark.parametrize("array", [DATA, DATA.T, DATA.T.copy(), np.asfortranarray(DATA), DATA[None], DATA[0]])
def test_npy_is_read_either_way_round(tmp_path, array):
    np.save(tmp_path / "a.npy", array)
    with pytest.raises(InputError, match="--sfreq"):
        read_recording(tmp_path / "a.npy")
    np.testing.assert_array_equal(
        read_recording(tmp_path / "a.npy", sfreq=100).data, DATA[: array.size // 1000]
    )


def test_brainflow_array_gives_only_its_eeg(tmp_path):
    np.save(tmp_path / "a.npy", brainflow(eeg(8), bursts(1000, 250), marker_at=500).T)
    recording = read_recording(tmp_path / "a.npy")
    np.testing.assert_array_equal(recording.data, eeg(8))
    assert (recording.sfreq, recording.events) == (250, ((2.0, 0.0, "3"),))


def test_npy_of_objects_or_of_absurd_shape_is_refused(tmp_path):
    np.save(tmp_path / "objects.npy", np.array([{}, {}]))
    with pytest.raises(InputError, match="Save real numbers"):
        read_recording(tmp_path / "objects.npy", sfreq=100)
    with (tmp_path / "huge.npy").open("wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**13, 3)}
        np.lib.format.write_array_header_1_0(file, header)
    with pytest.raises(InputError, match="claims 10000000000000 samples"):
        read_recording(tmp_path / "huge.npy", sfreq=100)


def test_fif_whose_tags_run_in_a_circle_is_refused(tmp_path):
    path = fif(tmp_path / "a_raw.fif")
    with pytest.raises(InputError, match="damaged at byte 36"):
        read_recording(saved(path, patched(path.read_bytes(), 68, (36).to_bytes(4, "big"))))


def test_split_fif_is_read_whole_and_a_missing_part_is_reported(tmp_path):
    data = np.tile(DATA, 10)
    raw = mne.io.RawArray(data / 1e6, mne.create_info(3, 100.0, "eeg"), verbose="error")
    first, *later = raw.save(tmp_path / "a_raw.fif", split_size=2**20 + 70_000, verbose="error")
    np.testing.assert_allclose(read_recording(first).data, data, rtol=1e-6)
    assert companions(first) == later
    later[-1].unlink()
    assert "cut short" in read_noting(first)[1]


def test_absurd_gdf_and_brainvision_headers_are_refused(tmp_path):
    with pytest.raises(InputError, match="over a year"):
        read_recording(saved(tmp_path / "a.gdf", patched(gdf2(DATA), 236, (2**60).to_bytes(8, "little"))))
    path = brainvision(tmp_path, DATA)
    with pytest.raises(InputError, match="2000000000 channels"):
        read_recording(saved(path, path.read_bytes().replace(b"Channels=3", b"Channels=2000000000")))


def test_packed_fif_that_claims_gigabytes_is_refused(tmp_path):
    raw = gzip.compress(struct.pack(">iiii", 100, 31, 2**31 - 1, 0))
    with pytest.raises(InputError, match="unpacks to more than"):
        read_recording(saved(tmp_path / "a_raw.fif.gz", raw))
