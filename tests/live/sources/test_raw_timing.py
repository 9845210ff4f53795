import itertools
import math

import numpy as np
import pylsl
import pytest

from rtcx.errors import InputError
from rtcx.files.read import read_recording
from rtcx.files.recording import Recording
from rtcx.live.sources.playback import over_wireless, raw_replay_segments, simulated
from rtcx.simulation import wireless
from rtcx.simulation.subject import SFREQ
from tests.commands import wait_until
from tests.files.samples import saved, xdf, xdf_chunks, xdf_header, xdf_markers
from tests.lab import LABELS, gather, noise, subscribe


def linked_file(folder, stamps, cues):
    data = noise(len(stamps) / 125)
    chunks = xdf_header(1, channels=LABELS, sfreq=125), xdf_chunks(1, data, stamps), xdf_markers(2, cues)
    return saved(folder / "link.xdf", xdf(*chunks)), data


def test_a_raw_replay_keeps_every_stamp_and_sends_nothing_early(start, name, tmp_path):
    stored = 700 + wireless.deliver(1000, 125, loss_every_s=3).stamps_s
    path, data = linked_file(tmp_path, stored, [(703.0, "left"), (706.5, "right")])
    start("replay", path, "--name", name, "--raw-timing", "--speed", 10, "--loop", "--wait")
    events, inlet = subscribe(f"{name}-events"), subscribe(name)
    samples, stamps = [], []

    def pull():
        values, times = inlet.pull_chunk()
        assert max(times, default=0) <= pylsl.local_clock()
        samples.extend(values)
        stamps.extend(times)
        return len(stamps) >= 2 * len(stored)

    wait_until(pull, pause_s=0.001)
    np.testing.assert_array_equal(np.array(samples)[: 2 * len(stored)].T, np.tile(data, 2))
    expected = np.r_[stored, stored + stored.max() - stored[0] + 2] - stored[0]
    np.testing.assert_allclose((np.array(stamps[: len(expected)]) - stamps[0]) * 10, expected, atol=1e-6)
    labels, times = gather(events, lambda got: len(got) >= 2)
    assert labels[:2] == [["left"], ["right"]]
    np.testing.assert_allclose((times[:2] - stamps[0]) * 10 + stored[0], [703, 706.5], atol=1e-6)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("jump_s", [-500, 500])
def test_a_jump_of_the_clock_is_a_pause_and_markers_go_with_their_samples(tmp_path, jump_s):
    stamps = 700 + np.arange(1000) / 125 + jump_s * (np.arange(1000) >= 500)
    path, _ = linked_file(tmp_path, stamps, [(stamps[10], "a"), (stamps[200], "b"), (stamps[800], "c")])
    said = []
    (passage,) = raw_replay_segments(read_recording(path), None, said.append, start_s=0.999)
    assert np.diff(passage.stamps_s).max() == pytest.approx(2)
    assert len(said) == 1
    assert passage.events == [
        (pytest.approx(passage.stamps_s[at - 125]), label) for at, label in [(200, "b"), (800, "c")]
    ]


def test_only_xdf_has_a_timing_of_its_own():
    with pytest.raises(InputError, match="needs an XDF file"):
        raw_replay_segments(Recording.from_array(noise(1), 125), None, print)


def test_the_imitated_link_has_bursts_backlogs_that_catch_up_and_short_losses():
    samples, stamps = wireless.deliver(600 * 125, 125, seed=1)
    lateness = stamps - samples / 125
    assert (np.diff(stamps) < 0).mean() > 0.1
    assert lateness.min() > 0
    assert 1.5 < lateness.max() < 3
    assert all(part.min() < 0.1 for part in np.array_split(lateness, 15))
    assert 0.001 < 1 - len(samples) / (600 * 125) < 0.01
    assert np.diff(samples).max() < 0.25 * 125
    assert len(wireless.deliver(5000, 125, loss_every_s=math.inf).samples) == 5000


def test_the_simulated_subject_is_the_same_over_the_link():
    segments = list(itertools.islice(over_wireless(simulated(3, cued=True), SFREQ, 3), 80))
    data = np.hstack([passage.data for passage in segments])
    whole = np.hstack([passage.data for passage in itertools.islice(simulated(3), 1200)])
    samples = wireless.deliver(whole.shape[1], SFREQ, 3).samples[: data.shape[1]]
    assert np.diff(samples).max() > 1
    np.testing.assert_array_equal(data, whole[:, samples])
    assert [onset for passage in segments for onset, _ in passage.events] == [15, 19, 30, 34]
