"""Whatever is done to a file, reading it gives a sound recording or a message."""

import io
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rtcx.errors import InputError
from tests.files import samples
from tests.files.samples import bursts, eeg, read_noting, saved, xdf, xdf_chunks, xdf_header, xdf_markers
from tests.files.xdf.test_xdf import SOURCE, START, log

N = 70
STREAMS = xdf_header(1), xdf_chunks(1, eeg(3, N), np.arange(N) / 100, 10), xdf_markers(2, [(0.3, "left")])
OFFSETS = b"".join(samples.xdf_writer.clock_offset(1, second, 0.01) for second in range(4))


def npz(**arrays):
    np.savez(archive := io.BytesIO(), **arrays)
    return archive.getvalue()


FILES = {
    "plain.csv": samples.plain(eeg(3, N)).encode(),
    "column.txt": samples.table(eeg(1, N).T).encode(),
    "openbci.txt": samples.openbci(eeg(8, N), bursts(N, 250, 5)).encode(),
    "brainflow.csv": samples.as_brainflow_text(samples.brainflow(eeg(8, N), bursts(N, 250, 5))).encode(),
    "muse.csv": samples.mind_monitor(eeg(4, N), bursts(N, 256, 1)).encode(),
    "emotiv.csv": samples.emotiv(eeg(3, N)).encode(),
    "openvibe.csv": samples.openvibe(eeg(3, N)).encode(),
    "sideways.csv": samples.table(eeg(3, N)).encode(),
    "trials.csv": samples.table(
        [("trial", "1", "2", "way"), *((n // 30, *row, "ab"[n // 60]) for n, row in enumerate(eeg(2, N).T))]
    ).encode(),
    "enobio.easy": samples.enobio(eeg(8, N)).encode(),
    "bci2000.dat": samples.bci2000(
        eeg(3, N), {"Running": np.arange(N) != 9, "TargetCode": np.arange(N) // 9}
    ),
    "theirs.xdf": xdf(*STREAMS, OFFSETS),
    "ours.xdf": xdf(log(START, SOURCE), *STREAMS, OFFSETS),
    "notes.edf": samples.edf(eeg(3, 40), sfreq=10, notes=[(1, 1, "T1")]),
    "events.gdf": samples.gdf2(eeg(3, N), events=[(5, 769, 2)]),
    "trials.npz": npz(X=eeg(3, N).reshape(2, 3, -1), y=["left", "right"]),
}
INSERTS = st.one_of(
    st.binary(max_size=9),
    st.sampled_from(
        [b"\n", b",", b";", b'"', b":", b"-", b"0", b"9" * 30, b"e308", b"nan", b"\xff" * 8, bytes(8)]
    ),
)
# Where, as a share of the file (squared, to favour headers); how many bytes go; what comes instead.
EDITS = st.lists(
    st.tuples(st.floats(0, 1), st.sampled_from([None, None, 0, 1, 40, 10**6]), INSERTS), max_size=4
)


def garble(raw, edits):
    for share, n_removed, insert in edits:
        at = int(share**2 * len(raw))
        raw = raw[:at] + insert + raw[at + (len(insert) if n_removed is None else n_removed) :]
    return raw


def assert_sound_or_refused(path, sfreq, **options):
    """Return whether the file was read."""
    try:
        recording, _ = read_noting(path, sfreq=sfreq, **options)
    except InputError:
        return False
    assert recording.data.shape == (len(recording.channels), recording.n_samples)
    assert 0 < recording.duration < math.inf
    assert all(0 < gap.sample < recording.n_samples and gap.duration >= 0 for gap in recording.gaps)
    assert np.isfinite([event[:2] for event in recording.events]).all()
    return True


@pytest.mark.parametrize("name", FILES)
def test_whole_file_gives_all_its_samples(tmp_path, name):
    recording, _ = read_noting(saved(tmp_path / name, FILES[name]), sfreq=250.0)
    assert recording.n_samples == (40 if name == "notes.edf" else N)


@pytest.mark.parametrize("name", [name for name in FILES if name not in ("sideways.csv", "trials.npz")])
def test_file_that_lacks_its_end_gives_the_samples_before(tmp_path, name):
    whole = read_noting(saved(tmp_path / name, FILES[name]), sfreq=250.0)[0].data
    cut = read_noting(saved(tmp_path / name, FILES[name][: len(FILES[name]) * 9 // 10]), sfreq=250.0)[0].data
    # The cut may fall inside a number of the last sample.
    n_whole = cut.shape[1] - 1
    assert n_whole >= whole.shape[1] // 5
    np.testing.assert_array_equal(cut[:, :n_whole], whole[:, :n_whole])


@pytest.mark.parametrize("name", FILES)
@settings(max_examples=60)
@given(edits=EDITS, sfreq=st.sampled_from([None, 250.0]))
def test_cut_or_garbled_file_gives_a_recording_or_a_message(tmp_path_factory, name, edits, sfreq):
    raw = garble(FILES[name], edits)
    is_read = assert_sound_or_refused(saved(tmp_path_factory.getbasetemp() / name, raw), sfreq)
    assert is_read or raw != FILES[name] or sfreq is None


@given(text=st.text('0123456789.,;:-e "\t\n#%tC', max_size=80), sfreq=st.sampled_from([None, 250.0]))
@settings(max_examples=200)
def test_any_text_gives_a_recording_or_a_message(tmp_path_factory, text, sfreq):
    assert_sound_or_refused(saved(tmp_path_factory.getbasetemp() / "any.csv", text), sfreq)
