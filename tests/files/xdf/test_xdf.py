import json
import struct

import numpy as np
import pytest

from rtcx.errors import InputError
from rtcx.files.read import read_recording
from rtcx.files.xdf import writer as xdf_writer
from tests.files.samples import bursts, eeg, read_noting, saved, xdf, xdf_chunks, xdf_header, xdf_markers

DATA = eeg()
STAMPS = 50 + np.arange(1000) / 100
AMP = xdf_header(1, channels=("C3", "Cz", "C4"))
START = {"record": "start", "format_version": 1, "rtcx": "0.1.0", "protocol": "cued"}
SOURCE = {"record": "source", "stream_id": 1, "sfreq": 100, "picks": [2, 0, 1], "n_eeg": 2}
SOURCE |= {"channels": ["C3", "C4", "EOG"], "scale_uv": [0.5, 0.5, 2.0]}


@pytest.fixture
def write(tmp_path):
    return lambda *chunks, **options: saved(tmp_path / "run.xdf", xdf(*chunks, **options))


def log(*records):
    return xdf_markers(3, [(0, json.dumps(record)) for record in records], "rtcx-log", "rtcx-log")


def test_lost_samples_are_a_gap_and_markers_keep_their_time(write):
    stamps = STAMPS + 3 * (np.arange(1000) >= 400)
    cues = xdf_markers(2, [(49, "early"), (51, "left"), (55.5, "in the gap"), (58, "right")])
    recording = read_recording(write(AMP, xdf_chunks(1, DATA, stamps), cues))
    np.testing.assert_allclose(recording.gaps, [(4, 3, 400)])
    np.testing.assert_allclose([event.onset for event in recording.events], [-1, 1, 5.5, 8])
    np.testing.assert_array_equal(recording.read(150, 451), DATA[:, 150:451])


def test_bursts_jitter_and_a_stray_timestamp_are_no_gap(write):
    stamps = bursts(1000, 100) + np.random.default_rng(0).normal(0, 0.005, 1000)
    stamps[[300, 600, 700]] = 0, np.nan, stamps[700] - 0.5
    assert read_recording(write(AMP, xdf_chunks(1, DATA, stamps))).gaps == ()


def test_a_cue_falls_on_the_sample_taken_with_it_unless_it_bears_a_samples_own_stamp(write):
    stamps = STAMPS + 0.3 * (1 - np.arange(1000) % 50 / 49)
    for time in (STAMPS[410], stamps[410]):
        path = write(AMP, xdf_chunks(1, DATA, stamps), xdf_markers(2, [(time, "left")]))
        assert read_recording(path).events[0].onset == pytest.approx(4.1)


def test_clock_that_jumps_back_starts_a_segment_and_markers_follow_it(write):
    first, second = xdf_chunks(1, DATA[:, :500], STAMPS[:500]), xdf_chunks(1, DATA[:, 500:], STAMPS[:500])
    cue = xdf_writer.text_sample(2, "left", 54.0)
    recording, warnings = read_noting(write(AMP, xdf_markers(2, []), first, cue, second, cue))
    assert "jumps backwards" in warnings
    assert recording.gaps == ((5.0, 0.0, 500),)
    np.testing.assert_allclose([event.onset for event in recording.events], [4, 9])


def test_samples_without_timestamps_follow_at_the_nominal_rate(write):
    counts = np.round(DATA[:, :10]).astype("<i2").T
    body = struct.pack("<HIBBBd", 3, 1, 1, 10, 8, 7.0) + b"\0".join(row.tobytes() for row in counts)
    header = xdf_header(1, channels=("C3", "Cz", "C4"), form="int16", unit="-6")
    recording = read_recording(write(header, bytes([1, len(body)]) + body, xdf_markers(2, [(7.05, "x")])))
    np.testing.assert_array_equal(recording.data, counts.T)
    assert recording.events[0].onset == pytest.approx(0.05)


def test_two_streams_of_one_name_are_told_apart_by_id(write):
    path = write(AMP, xdf_header(2), xdf_chunks(1, DATA, STAMPS), xdf_chunks(2, -DATA, STAMPS))
    for options in ({}, {"stream": "amp"}, {"stream": "other"}):
        with pytest.raises(InputError, match=r"(?=.*--stream).*id 1.*id 2"):
            read_recording(path, **options)
    recording = read_recording(path, stream="2")
    assert recording.channels == ("ch1", "ch2", "ch3")
    np.testing.assert_array_equal(recording.data, -DATA)


def test_volts_are_converted_and_a_trigger_channel_becomes_events(write):
    trigger = np.zeros((1, 1000))
    trigger[0, 200:205] = 769
    header = xdf_header(1, channels=("C3", "Cz", "C4", "TRIGGER"), unit="volts")
    recording = read_recording(write(header, xdf_chunks(1, np.vstack((DATA / 1e6, trigger)), STAMPS)))
    np.testing.assert_allclose(recording.data, DATA)
    assert recording.events == ((2.0, 0.0, "769"),)


def test_numeric_and_empty_markers_and_codes_that_repeat_markers(write):
    def codes(stream_id, name):
        header = xdf_header(stream_id, name, "Markers", 1, 500, "int32")
        return header + xdf_chunks(stream_id, np.array([[770, 770]], "<i4"), np.array([52.0, 53.0]))

    ours = xdf_markers(2, [(51, "left"), (51.5, "")], "rtcx-markers") + codes(3, "rtcx-codes")
    recording = read_recording(write(AMP, xdf_chunks(1, DATA, STAMPS), ours, codes(4, "stimuli")))
    assert [event.label for event in recording.events] == ["left", "770", "770"]


def test_markers_in_another_clock_are_reported(write):
    path = write(AMP, xdf_chunks(1, DATA, bursts(1000, 100)), xdf_markers(2, [(51, "left")]))
    recording, warnings = read_noting(path)
    assert recording.events == ()
    assert "must be on another clock" in warnings


def test_file_cut_at_any_byte_gives_every_whole_sample_and_says_so(tmp_path):
    before = xdf(xdf_header(1, channels=1), xdf_chunks(1, DATA[:1, :4], STAMPS[:4]), ids=())
    whole = before + xdf_writer.numeric_samples(1, DATA[:1, 4:8].T, STAMPS[4:8])
    ends = [end - 17 * n for end in (len(before) - len(xdf_writer.boundary()), len(whole)) for n in range(4)]
    for size in range(len(whole) + 1):
        path = saved(tmp_path / "cut.xdf", whole[:size])
        if n_whole := sum(end <= size for end in ends):
            recording, warnings = read_noting(path)
            np.testing.assert_array_equal(recording.data, DATA[:1, :n_whole])
            assert "cut short" in warnings
        else:
            with pytest.raises(InputError):
                read_noting(path)
    assert "last 16 bytes" in read_noting(saved(tmp_path / "cut.xdf", whole[:-1]))[1]


def test_damage_inside_costs_one_stretch_which_becomes_a_gap(write):
    chunks = [xdf_chunks(1, DATA[:, at : at + 100], STAMPS[at : at + 100]) for at in range(0, 1000, 100)]
    chunks[3] = b"\xff" * 40 + chunks[3][40:]
    chunks[7] = chunks[7][:46] + b"\x07" + chunks[7][47:]
    recording, warnings = read_noting(write(AMP, *chunks))
    assert "damaged" in warnings
    np.testing.assert_allclose(recording.gaps, [(3, 1, 300), (7, 1, 600)])
    np.testing.assert_array_equal(recording.data, np.delete(DATA, np.r_[300:400, 700:800], axis=1))


@pytest.mark.parametrize(
    "chunk",
    [
        xdf_header(1, channels=10**9),
        AMP + b"\x08" + struct.pack("<QHIBQ", 2**62, 3, 1, 8, 2**50),
        AMP + b"\x01" + struct.pack("<BHIBQ", 15, 3, 1, 8, 2**50),
        xdf_writer.stream_header(1, '<!DOCTYPE i [<!ENTITY a "aaaa">]><info>&a;</info>'),
    ],
    ids=["channels", "chunk length", "sample count", "entities"],
)
def test_absurd_sizes_are_refused(write, chunk):
    with pytest.raises(InputError):
        read_noting(write(chunk))


def test_our_recording_is_read_as_the_live_run_read_it(write):
    gaps = [{"record": "gap", "stream_id": 1, "sample": sample, "duration": 2.0} for sample in (250, 1000)]
    stamps = STAMPS + 30 * (np.arange(1000) >= 700)
    path = write(log(START, SOURCE, *gaps), xdf_header(1), xdf_chunks(1, DATA, stamps))
    recording = read_recording(path, auxiliary=["EOG", "EMG"])
    assert (recording.stored, recording.channels) == (START, ("C3", "C4", "EOG"))
    np.testing.assert_array_equal(recording.data, DATA[[2, 0, 1]] * [[0.5], [0.5], [2]])
    assert (recording.gaps, recording.events) == (((2.5, 2.0, 250),), ())
    for as_live in ((), ["C3=3", "C4=1"], ["C3", "C4"]):
        np.testing.assert_array_equal(read_recording(path, channels=as_live).data, recording.data[:2])
    np.testing.assert_array_equal(read_recording(path, channels=["Cz=2"]).data, recording.data[1:2])


@pytest.mark.parametrize("version", [1, 2])
def test_our_recording_can_be_retimed_and_version_1_gaps_stay_hard(write, version):
    gap = {"record": "gap", "stream_id": 1, "sample": 250, "duration": 0.1}
    stamps = STAMPS + 3 * (np.arange(1000) >= 700)
    start = START | {"format_version": version}
    path = write(log(start, SOURCE, gap), xdf_header(1), xdf_chunks(1, DATA, stamps))
    assert read_recording(path).hard_gaps == (version == 1)
    retimed = read_recording(path, retime=True)
    np.testing.assert_allclose(retimed.gaps, [(7, 3, 700)])
    assert not retimed.hard_gaps


def test_our_markers_fall_on_their_samples_at_any_speed_and_across_clocks(write):
    local = 100 + np.arange(1000) / 800
    pieces = [
        xdf_writer.clock_offset(1, 0, offset) + xdf_chunks(1, DATA[:, part], local[part] - offset)
        for part, offset in ((slice(500), -7000.0), (slice(500, None), 90.0))
    ]
    cues = xdf_markers(2, [(local[123], "left"), (local[900], "movement")], "rtcx-markers")
    recording = read_recording(write(log(START, SOURCE), xdf_header(1), *pieces, cues))
    np.testing.assert_allclose([event.onset for event in recording.events], [1.23, 9.0], atol=1e-6)
    assert recording.gaps == ()


def test_sender_that_came_back_different_is_a_further_stream(write):
    later = xdf_header(4, channels=2) + xdf_chunks(4, DATA[:2], STAMPS + 20)
    path = write(log(START, SOURCE), xdf_header(1), xdf_chunks(1, DATA, STAMPS), later)
    assert "--stream the id of 'amp' (id 4" in read_noting(path)[1]
    np.testing.assert_array_equal(read_recording(path, stream="4").data, DATA[:2])


def test_recording_of_a_later_format_asks_for_an_upgrade(write):
    with pytest.raises(InputError, match="upgrade rtcx"):
        read_recording(write(log(START | {"format_version": 99}), AMP, xdf_chunks(1, DATA, STAMPS)))
