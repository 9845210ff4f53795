"""Sham feedback keeps step with the cues, whatever the timing of its source."""

import numpy as np
import pytest

from rtcx import markers
from rtcx.sessions.schedule import plan_blocks
from rtcx.sessions.sham import FRAME_S, Sham, ShamSource
from rtcx.study.scoring.trials import Trials
from tests.sessions.rehearsal import Rehearsal, resolved

LATENCIES_S = (1.0, 2.0, None, 3.0)


def source():
    """Four trials 10 s apart, of which three were hit with the bar up, and then an idle trial."""
    onsets = 10.0 * np.arange(1, 5)
    levels, is_detected = np.full(600, 0.1), np.zeros(600, bool)
    for onset, latency_s in zip(onsets, LATENCIES_S, strict=True):
        if latency_s:
            is_detected[round((onset + latency_s) / FRAME_S)] = True
            levels[round((onset + latency_s) / FRAME_S) : round((onset + 4) / FRAME_S)] = 0.9
    trials, idle = Trials(onsets, onsets + 4, ()), Trials(np.array([50.0]), np.array([54.0]), ())
    return ShamSource("earlier.xdf", levels, is_detected, np.ones(600, bool), trials, idle)


@pytest.mark.parametrize("interval_s", [7, 9, 25])
def test_each_cue_gets_one_trial_of_the_source_and_nothing_shows_between_them(interval_s):
    protocol = resolved("train", interval_s=interval_s, cues_per_block=8)
    block, raised = plan_blocks(protocol, 1)[1], []
    sham = Sham(source(), block, 1)

    def tick(io):
        sham.advance(io.time)
        if sham.level > 0.5:
            raised.append(io.time)

    io = Rehearsal(protocol, [(time, tick) for time in np.arange(0, 300, 0.05)])
    io.runner.on_trial = sham.start_trial
    io.runner.play(block)
    cues = np.array([time for time, label in io.steps if label in protocol.tasks])
    since_cue = lambda times: times - cues[np.searchsorted(cues, times) - 1]  # noqa: E731
    assert markers.IDLE in dict(map(reversed, io.steps))
    np.testing.assert_allclose(sorted(since_cue(sham.detections)), [1, 1, 2, 2, 3, 3], atol=1e-6)
    assert 0.9 < since_cue(raised).min() < since_cue(raised).max() < 4.2
    assert (io.runner.progress(sham.detections)["hits"], io.runner.progress()["hits"]) == (6, 0)


def test_no_detection_is_marked_or_counted_while_the_signal_is_bad():
    sham = Sham(source(), plan_blocks(resolved("train"), 1)[1], 1)
    for cue_s in (10, 20):
        sham.start_trial(markers.LEFT, cue_s)
        assert not sham.advance(cue_s + 5, is_shown=False)
    assert sham.detections == []
