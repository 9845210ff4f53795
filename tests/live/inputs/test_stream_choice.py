"""Finding the stream, and reading what it sends."""

import numpy as np
import pylsl
import pytest

from rtcx import Config, Engine, InputError
from rtcx.live.discovery import StreamResolver
from rtcx.live.inputs.stream_choice import SourceSearch
from rtcx.live.outputs.outlets import Outlets
from tests.commands import wait_until
from tests.lab import LABELS, gather, noise, subscribe


def offline_omega(samples, labels=LABELS, config=None):
    return [hop.values["omega"] for hop in Engine(config or Config(), 125, labels).push(samples)]


class Corner(StreamResolver):
    """One test's streams, whatever else is running."""

    def __init__(self, name):
        super().__init__()
        self.name = name

    def streams(self):
        return [stream for stream in super().streams() if stream.name.startswith(self.name)]


def test_no_match_shows_waiting_then_lists_what_is_visible(lab, sender, name):
    sender.open(f"{name}-other", 2, kind="Gaze")
    waiting = lab(timeout_s=2.5)
    with pytest.raises(InputError, match=rf"(?s){name}-other.*firewalls.*KnownPeers"):
        waiting.connect()
    assert set(waiting.states) == {"waiting"}


def test_several_matches_under_one_source_id_are_listed_not_picked(sender, name):
    for number in (1, 2):
        sender.open(f"{name}-eeg{number}", 8, source_id="openbcigui")
    with pytest.raises(InputError, match="--stream") as raised:
        wait_until(SourceSearch(Corner(name), None).find_stream)
    assert all(f"{name}-eeg{number}" in str(raised.value) for number in (1, 2))


def test_our_own_outlets_are_never_the_source_and_eeg_typed_as_aux_is(sender, name):
    ours = Outlets(name)
    ours.open_data(["omega"], 1, LABELS, 125, simulated=False)
    sender.open(f"{name}-accelerometer", ["x", "y", "z"], kind="AUX")
    sender.open(f"{name}-amplifier", LABELS, kind="AUX")
    assert wait_until(SourceSearch(Corner(name), None).find_stream).name == f"{name}-amplifier"


def test_a_name_full_of_query_syntax_is_only_text(sender, name):
    awkward = f"{name} it's \"a\" <b>&' or '1'='1"
    sender.open(name, LABELS)
    sender.open(awkward, LABELS, source_id=name + "-2")
    assert wait_until(SourceSearch(Corner(name), awkward).find_stream).name == awkward


def test_a_silent_stream_is_found_no_data_not_running(lab, sender, name):
    sender.open(name, LABELS)
    silent = lab().connect()
    silent.until(lambda: "found, no data" in silent.states)
    assert "running" not in silent.states
    silent.send(noise(14))
    assert silent.status.state == "running"
    assert "signal/back" not in silent.markers


def test_unlabelled_channels_are_never_guessed(lab, sender, name):
    sender.open(name, 16)
    with pytest.raises(InputError, match=r"--channels.*cyton16"):
        lab().connect()


def test_cyton16_names_an_unlabelled_stream_with_a_large_offset(lab, sender, name):
    sender.open(name, 16)
    cyton = lab(config=Config.load("cyton16")).connect()
    samples = noise(6, 16)
    cyton.send(samples + 90_000)
    np.testing.assert_allclose(cyton.omega, offline_omega(samples[2:4], ["C3", "C4"]), rtol=1e-9)


def test_channels_can_be_picked_by_number(lab, sender, name):
    sender.open(name, 5)
    picked = lab(source={"channels": ["C4=2", "C3=5"]}).connect()
    samples = noise(5, 5)
    picked.send(samples)
    assert list(picked.omega) == offline_omega(samples[[1, 4]], ["C4", "C3"])


def test_spellings_units_and_other_sensors_are_sorted_out(lab, sender, name):
    labels = ["TRIGGER", "EEG C3-Ref", "c4", "T5", "Cz..", "Pz", "Fz", "AccX", "X1"]
    units = ["", "volts", "\u00b5V", "\u03bcV", "microvolts", "0", "mV", "g", ""]
    sender.open(name, labels, units=units, types=["stim", *["AUX"] * 7, "stim"])
    mixed = lab(config=Config(montage="all")).connect()
    samples = noise(5, 9)
    mixed.send(samples / np.array([[1], [1e6], [1], [1], [1], [1e6], [1e3], [1], [1]]))
    assert mixed.run.engine.channels == ("C3", "C4", "P7", "Cz", "Pz", "Fz")
    expected = Engine(mixed.config, 125, mixed.run.engine.channels).push(samples[1:7])
    assert mixed.hops[-1].values["omega_spatial"] == pytest.approx(expected[-1].values["omega_spatial"])
    assert set(mixed.hops[-1].quality) == {"good"}
    assert not mixed.said("implausible")


@pytest.mark.parametrize("fmt", ["int16", "int32"])
def test_integer_samples_are_converted(lab, sender, name, fmt):
    sender.open(name, LABELS, fmt=fmt)
    counts = lab(source={"unit": "0.5uV"}).connect()
    samples = np.round(noise(5) * 2)
    counts.send(samples.astype(fmt))
    assert list(counts.omega) == offline_omega(samples / 2)


def test_volts_labelled_as_microvolts_get_a_warning_and_no_decisions(lab, sender, name):
    sender.open(name, LABELS)
    wrong = lab().connect()
    wrong.send(noise(5) * 1e-6)
    assert wrong.said("--unit")
    assert not any(hop.valid for hop in wrong.hops)


@pytest.mark.parametrize(
    ("fmt", "values", "labels", "codes"),
    [
        (
            "string",
            ["left", "left", "<b>é</b>", "movement"],
            ["left", "left", "<b>é</b>", "external/movement"],
            [769, 769, 20999, 20999],
        ),
        ("int32", [769, 0, 770, 770], ["769", "770", "770"], [769, 770, 770]),
    ],
)
def test_cues_on_a_stream_that_claims_a_rate_keep_their_times(lab, sender, name, fmt, values, labels, codes):
    sender.open(name, LABELS)
    sender.open(f"{name}-psychopy", 1, sfreq=10, kind="Markers", fmt=fmt)
    cued = lab(cues=f"{name}-psychopy").connect()
    strings, numbers = subscribe(f"{name}-markers"), subscribe(f"{name}-codes")
    sender.wait_for_consumer(f"{name}-psychopy")
    stamps = pylsl.local_clock() - np.array([3.0, 2.93, 1.2, 0.1])
    for value, stamp in zip(values, stamps, strict=True):
        sender.mark(f"{name}-psychopy", value, stamp)
    cued.until(lambda: len(cued.markers) == len(labels))
    heard, heard_at = gather(strings, lambda got: len(got) == len(labels))
    assert [label for (label,) in heard] == labels
    np.testing.assert_allclose(heard_at, stamps[[bool(value) for value in values]], atol=0.02, rtol=0)
    assert [code for (code,) in gather(numbers, lambda got: len(got) == len(codes))[0]] == codes


def test_a_stream_that_takes_no_connection_is_not_called_absent(lab, sender, name, monkeypatch):
    def refuse(*_):
        raise pylsl.util.TimeoutError

    sender.open(name, LABELS)
    monkeypatch.setattr("rtcx.live.inputs.inlet.Inlet.open", refuse)
    run = lab(timeout_s=1.5)
    wait_until(lambda: name in [stream.name for stream in run.run._resolver.streams()])
    with pytest.raises(InputError, match="visible, but does not accept a connection"):
        run.connect()
