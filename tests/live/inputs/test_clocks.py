"""Senders whose timestamps are not on LSL's clock, or do not stay on it."""

import shutil
import subprocess
import time

import numpy as np
import pylsl
import pytest
import pyxdf

from rtcx import read_recording
from rtcx.live.inputs.clock import CueClock, SignalClock, ticks_per_second
from tests.lab import LABELS, noise
from tests.sender import Sender

PERIOD_S = 1 / 125


def follow(stamps, arrivals):
    """Sample by sample: the stamps in the local clock, and the notices."""
    notices = []
    clock = SignalClock(PERIOD_S, notices.append)
    return stamps + [clock.update(s, s, at) for s, at in zip(stamps, arrivals, strict=True)], notices


@pytest.mark.parametrize("step_s", [0.8, 5, 15, 1e9, -2, -600])
def test_steps_of_the_clock_are_taken_out_with_one_notice(step_s):
    times = 1000 + np.arange(3000) * PERIOD_S
    local, notices = follow(times + step_s * (np.arange(3000) // 500), times + 0.02)
    np.testing.assert_allclose(local, times, rtol=0, atol=1e-4)
    assert len(notices) == 1


def test_a_loss_stays_a_loss_even_if_the_clock_steps_during_it():
    after = np.arange(1000) >= 500
    times = 1000 + np.arange(1000) * PERIOD_S + 3 * after
    assert follow(times, times + 0.02)[1] == []
    np.testing.assert_allclose(follow(times + 15 * after, times + 0.02)[0], times, rtol=0, atol=0.03)


@pytest.mark.parametrize("file", ["day4_run2", "lossy3"])
def test_a_wireless_link_keeps_its_own_stamps(data, file):
    streams, _ = pyxdf.load_xdf(data / "openbci" / f"{file}.xdf", dejitter_timestamps=False)
    stamps = max((stream["time_stamps"] for stream in streams), key=len)
    local, notices = follow(stamps, np.maximum.accumulate(stamps))
    np.testing.assert_array_equal(local, stamps)
    assert not notices


@pytest.mark.parametrize("ticks", [1, 1e3, 1e6])
@pytest.mark.parametrize("origin_s", [7.0, 5000.0, time.time()], ids=["own", "lsl", "unix"])
def test_the_unit_of_stamps_is_found_whatever_their_origin(ticks, origin_s):
    assert ticks_per_second((origin_s + np.arange(80) * PERIOD_S) * ticks, 0.64, 5000.6) == ticks


def test_a_cue_that_was_held_up_keeps_its_time_and_one_in_the_future_does_not():
    clock = CueClock(lambda _: None)
    stamps_and_arrivals = [(100, 100.01), (110, 140), (150, 150.01), (165, 160), (175, 170.3)]
    assert [clock.to_local(*pair, None) for pair in stamps_and_arrivals] == [100, 110, 150, 160, 170]


def recent(seconds):
    return pylsl.local_clock() + np.arange(1 - round(seconds * 125), 1) * PERIOD_S


@pytest.mark.parametrize("eeg_off_s", [-600, 0])
def test_cues_600_s_behind_land_on_their_samples(lab, sender, name, tmp_path, eeg_off_s):
    sender.open(name, LABELS)
    sender.open(f"{name}-cues", 1, sfreq=0, kind="Markers", fmt="string")
    run = lab(cues=f"{name}-cues", record=tmp_path / "behind.xdf").connect()
    sender.wait_for_consumer(f"{name}-cues")
    stamps = recent(6)
    sender.mark(f"{name}-cues", "left", stamps[-1] - 600)
    run.send(noise(6), stamps=stamps + eeg_off_s)
    sender.mark(f"{name}-cues", "right", stamps[500] - 600)
    run.until(lambda: "right" in run.markers)
    run.close()
    onsets = {event.label: event.onset for event in read_recording(tmp_path / "behind.xdf").events}
    assert [onsets["left"], onsets["right"]] == pytest.approx([6, 4], abs=0.02 if eeg_off_s else 0.3)
    assert sum("not LSL's clock" in notice for notice in run.notices) == (2 if eeg_off_s else 1)


def test_a_step_forward_makes_no_gap_and_moves_no_cue(lab, sender, name, tmp_path):
    sender.open(name, LABELS)
    sender.open(f"{name}-cues", 1, sfreq=0, kind="Markers", fmt="string")
    run = lab(cues=f"{name}-cues", record=tmp_path / "step.xdf").connect()
    sender.wait_for_consumer(f"{name}-cues")
    stamps = recent(6)
    run.send(noise(6), stamps=stamps + 5 * (np.arange(750) >= 700))
    sender.mark(f"{name}-cues", "left", stamps[725])
    run.until(lambda: "left" in run.markers)
    run.close()
    assert run.said("jumped forwards")
    assert run.markers == ["left"]
    recording = read_recording(tmp_path / "step.xdf")
    assert not recording.gaps
    assert [event.onset for event in recording.events] == pytest.approx([5.8], abs=0.02)


def test_stamps_in_milliseconds_run_with_one_notice(lab, sender, name, tmp_path):
    sender.open(name, LABELS)
    run = lab(record=tmp_path / "ms.xdf").connect()
    n_notices, stamps = len(run.notices), recent(6)
    run.send(noise(6), stamps=1000 * stamps)
    run.close()
    assert ["milliseconds" in notice for notice in run.notices[n_notices:]] == [True]
    np.testing.assert_allclose(run.stamps, stamps[499::125], rtol=0, atol=0.02)
    assert read_recording(tmp_path / "ms.xdf").duration == 6


def test_a_sender_of_our_host_name_on_another_clock_gets_one_offset(lab, name):
    launcher = ["unshare", "--map-root-user", "--time", "--monotonic", "5000"]
    if not shutil.which("unshare") or subprocess.run([*launcher, "true"], capture_output=True).returncode:
        pytest.skip("needs a Linux time namespace")
    remote = Sender(launcher)
    try:
        remote.open(name, LABELS)
        run = lab()
        run.sender = remote
        assert remote.clock() - pylsl.local_clock() > 4990
        run.connect()
        stamps = recent(5)
        run.send(noise(4), stamps=stamps[:500] + 5001)
        connected_at = time.monotonic()
        # Long enough for liblsl's correction to have been read again.
        run.until(lambda: time.monotonic() > connected_at + 0.8)
        run.send(noise(1), stamps=stamps[500:] + 5001)
    finally:
        remote.kill()
    np.testing.assert_allclose(run.stamps, stamps[[499, 624]] + 1, rtol=0, atol=0.02)
    assert not run.said("Re-anchored")


def test_pyxdf_keeps_the_features_times_across_a_gap(lab, sender, name, tmp_path):
    sender.open(name, LABELS)
    run = lab(record=tmp_path / "gap.xdf").connect()
    run.send(noise(10))
    run.clock += 3
    run.send(noise(20, seed=1))
    run.close()
    (features,), _ = pyxdf.load_xdf(tmp_path / "gap.xdf", select_streams=[{"name": f"{name}-features"}])
    assert np.diff(run.stamps).max() > 3
    np.testing.assert_allclose(features["time_stamps"], run.stamps, rtol=0, atol=0.001)
