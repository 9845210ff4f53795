import json

import numpy as np
import pytest

from rtcx.live.inputs.electrodes import MAX_TRACES, MAX_VALUES_PER_CALL, ElectrodeMonitor, check_electrodes
from rtcx.ui.wording import channel_health
from tests.lab import LABELS


def noise(n_channels, n_samples):
    return np.random.default_rng(0).normal(0, 20, (n_channels, n_samples))


def hum(rms_uv, hz, n_samples, sfreq):
    return rms_uv * np.sqrt(2) * np.sin(2 * np.pi * hz * np.arange(n_samples) / sfreq)


@pytest.mark.parametrize(
    ("quality", "alter"),
    [
        ("good", lambda x: x + 40_000 + np.arange(500)),
        ("flat", lambda x: x / 1000),
        ("railed", lambda x: np.minimum(x + 187_500, 187_500)),
        ("noisy", lambda x: 20 * x),
        ("mains hum", lambda x: x + hum(70, 60, 500, 250)),
        ("nan", lambda x: np.where(np.arange(500) == 9, np.nan, x)),
        ("nan", lambda x: x * np.inf),
    ],
)
def test_each_fault_is_named_and_touches_no_other_channel(quality, alter):
    raw = noise(2, 500)
    raw[0] = alter(raw[0])
    electrodes = check_electrodes(raw, 250)
    assert [each["quality"] for each in electrodes] == [quality, "good"]
    json.dumps(electrodes, allow_nan=False)


def test_hum_is_measured_as_it_comes_and_goes():
    watch, quiet = ElectrodeMonitor({"C3": 1}, 250), noise(2, 500)
    watch.add(quiet[:, :499])
    assert not watch.check(0)
    for block in np.array_split(quiet + hum(219, 50, 500, 250), 40, axis=1):
        watch.add(block)
    assert watch.check(0)
    assert watch.latest["C3"]["quality"] == "mains hum"
    assert watch.latest["C3"]["hum_uv"] == pytest.approx(219, abs=3)
    assert not watch.check(10), "no new samples"
    watch.add(quiet)
    assert watch.check(10)
    assert watch.latest["C3"]["quality"] == "good"
    last_second = quiet[1, 250:] - np.median(quiet[1, 250:])
    np.testing.assert_allclose(watch.with_traces()["C3"]["trace_uv"], last_second, atol=0.051)


def test_a_dense_fast_stream_is_checked_in_turns_and_its_bad_channels_get_the_traces():
    raw = noise(128, 4000)
    raw[127] = 0
    watch = ElectrodeMonitor({f"E{row}": row for row in range(128)}, 2000)
    watch.add(raw)
    turns = next(n for n in range(1, 200) if watch.check(0))
    assert turns == raw.size / MAX_VALUES_PER_CALL
    traced = {name: each["trace_uv"] for name, each in watch.with_traces().items() if "trace_uv" in each}
    assert (len(traced), len(traced["E127"]), watch.latest["E127"]["quality"]) == (MAX_TRACES, 250, "flat")


def test_a_run_tells_of_hum_that_its_filters_hide_and_sends_traces_only_for_a_signal_check(lab, sender, name):
    sender.open(name, LABELS, 125)
    live = lab().connect()
    raw = noise(3, 750)
    raw[0] += hum(219, 50, 750, 125)
    live.send(raw)
    live.until(lambda: live.status.electrodes and live.status.hops)
    assert (live.status.quality["C3"], channel_health(live.status)) == ("good", "1 of 3 bad: C3 mains hum")
    assert [list(each) for each in live.status.electrodes.values()] == [["quality", "rms_uv", "hum_uv"]]
    live.run.show_signal_check("It waits.")
    live.send(raw)
    live.until(lambda: len(live.status.electrodes) == 3)
    assert (live.status.signal_check, len(live.status.electrodes["C4"]["trace_uv"])) == ("It waits.", 125)
    live.run.show_signal_check("It is over.", 0)
    live.send(noise(3, 750))
    live.until(lambda: not (live.status.electrodes or live.status.signal_check))
