"""Streams as vendors' programs and users' scripts really send them."""

import os
import subprocess
import sys

import numpy as np
import pylsl
import pytest

from rtcx import Config, InputError, read_recording
from rtcx.files.xdf import writer as xdf_writer
from rtcx.live.liblsl_log import is_routine
from rtcx.live.lsl import LOOPBACK_CONFIG
from tests.commands import wait_until
from tests.lab import LABELS, noise

SOCKETS = [f"{bank}{number}" for bank in "ABCD" for number in range(1, 33)]
BIOSEMI = ["Trig1", *SOCKETS, *(f"EX{number}" for number in range(1, 9))]
EMOTIV_MARKER = ["MarkerTime", "MarkerValue", "CurrentTime"]


def cued(lab, sender, name, labels=1, **stream):
    sender.open(name, LABELS)
    sender.open(f"{name}-cues", labels, **{"sfreq": 0, "kind": "Markers"} | stream)
    run = lab(cues=f"{name}-cues").connect()
    sender.wait_for_consumer(f"{name}-cues")
    return run


def test_biosemi_sockets_are_refused_with_the_caps_that_fit(lab, sender, name):
    sender.open(name, BIOSEMI)
    with pytest.raises(InputError, match=r"by socket.*--channels biosemi128"):
        lab().connect()


def test_a_biosemi_cap_is_read_by_its_map_and_recorded_so(lab, sender, name, tmp_path):
    sender.open(name, BIOSEMI)
    run = lab(source={"channels": ["biosemi128"]}, record=tmp_path / "cap.xdf").connect()
    samples = noise(4, len(BIOSEMI))
    run.send(samples)
    run.close()
    assert len(run.hops[0].quality) == 22
    for choice in ([], ["biosemi128"]):
        recording = read_recording(tmp_path / "cap.xdf", channels=choice)
        np.testing.assert_array_equal(
            recording.data[recording.channels.index("C3")], samples[BIOSEMI.index("D19")]
        )


def test_counters_and_flags_are_not_measured(lab, sender, name):
    sender.open(name, ["Timestamp", "Counter", "Interpolate", *LABELS, "HardwareMarker", "SampleCounter"])
    assert lab(config=Config(montage="all")).connect().run.engine.channels == tuple(LABELS)


def test_neuroelectrics_header_names_the_channels(lab, sender, name):
    sender.open(name, LABELS, flat_header=True)
    assert set(lab().connect().run.engine.channels) == set(LABELS)


@pytest.mark.parametrize("preset", ["default", "cyton16"])
def test_eight_unlabelled_channels_get_a_remedy_that_fits(lab, sender, name, preset):
    sender.open(name, 8)
    with pytest.raises(InputError, match="--channels Fp1,Fp2,C3,C4,P7,P8,O1,O2") as raised:
        lab(config=Config.load(preset)).connect()
    assert "cyton16" not in str(raised.value)
    assert ("The config names 16" in str(raised.value)) == (preset == "cyton16")


def test_a_cue_outlet_made_again_is_read_beside_the_old_one(lab, sender, name):
    run = cued(lab, sender, name, fmt="string")
    sender.open(f"{name}-cues", 1, sfreq=0, kind="Markers", fmt="string", key="again")
    sender.wait_for_consumer("again")
    sender.mark("again", "right", pylsl.local_clock())
    sender.mark(f"{name}-cues", "left", pylsl.local_clock())
    run.until(lambda: len(run.markers) == 2)
    assert sorted(run.markers) == ["left", "right"]


@pytest.mark.parametrize("jitter_s", [0.008, 0.3])
def test_a_held_code_counts_once_however_its_chunks_jitter(lab, sender, name, jitter_s):
    run = cued(lab, sender, name, sfreq=250, fmt="float32")
    codes = np.append(np.tile(np.repeat([0, 769], 250), 3), np.repeat([0, 770], 10))
    late_s = np.random.default_rng(0).uniform(0, jitter_s, len(codes) // 10).repeat(10)
    sender.push(
        f"{name}-cues", codes[np.newaxis], pylsl.local_clock() - 7 + np.arange(len(codes)) / 250 + late_s
    )
    run.until(lambda: "770" in run.markers)
    assert run.markers == ["769", "769", "769", "770"]


@pytest.mark.parametrize(
    ("channels", "fmt", "samples", "labels"),
    [
        (EMOTIV_MARKER, "double64", [[1.7e9, 769, 1.7e9], [1.8e9, 770, 1.8e9]], ["769", "770"]),
        (["marker"], "string", [["mk1=S  1"], ["mk2=S  1"], ["mk3"]], ["S  1", "S  1", "mk3"]),
    ],
)
def test_vendors_markers_read_the_same_live_and_in_a_file(
    lab, sender, name, tmp_path, channels, fmt, samples, labels
):
    run = cued(lab, sender, name, channels, fmt=fmt)
    for sample in samples:
        sender.mark(f"{name}-cues", sample, pylsl.local_clock())
    run.until(lambda: len(run.markers) == len(labels))
    assert run.markers == labels

    eeg, cues = (
        pylsl.StreamInfo("eeg", "EEG", 3, 125, "double64", "e"),
        pylsl.StreamInfo("cues", "Markers", len(channels), 0, fmt, "c"),
    )
    cues.set_channel_labels(channels)
    chunks = [
        xdf_writer.file_header(),
        xdf_writer.stream_header(1, eeg.as_xml()),
        xdf_writer.stream_header(2, cues.as_xml()),
    ]
    chunks.append(xdf_writer.numeric_samples(1, noise(4).T, np.arange(500) / 125))
    for at, sample in enumerate(samples):
        if fmt == "string":
            chunks.append(xdf_writer.text_sample(2, sample[0], at))
        else:
            chunks.append(xdf_writer.numeric_samples(2, np.array([sample]), np.array([float(at)])))
    chunks += [xdf_writer.stream_footer(stream_id, 0, 0, 0) for stream_id in (1, 2)]
    (tmp_path / "cues.xdf").write_bytes(b"".join(chunks))
    assert [event.label for event in read_recording(tmp_path / "cues.xdf").events] == labels


def test_cues_that_name_the_eeg_are_refused(lab, sender, name):
    sender.open(name, LABELS)
    with pytest.raises(InputError, match=r"--cues names .* not a marker stream"):
        lab(cues=name).connect()


def test_an_old_pylsl_is_named_as_the_cause():
    script = "import pylsl, rtcx.cli; pylsl.__version__ = '1.18.4'; rtcx.cli.main()"
    done = subprocess.run([sys.executable, "-c", script, "streams"], capture_output=True, text=True)
    assert done.returncode == 2
    assert "needs 1.18.5" in done.stderr


def test_a_closing_sender_brings_our_message_alone_under_the_users_settings(start, name, tmp_path):
    settings = tmp_path / "lsl_api.cfg"
    settings.write_text(LOOPBACK_CONFIG.replace("[lab]", f"[lab]\nSessionID = {name}"))
    # The run sees this sender only if it has kept the session id.
    environment = os.environ | {"LSLAPICFG": str(settings)}
    np.save(tmp_path / "eeg.npy", noise(600))
    replay = start(
        "replay", tmp_path / "eeg.npy", "--sfreq", 125, "--channels", ",".join(LABELS), env=environment
    )
    run = start("run", "--headless", "--timeout", 0, "--prefix", name, env=environment)
    run.says("Reading")
    replay.kill()
    run.says("signal lost")
    run.terminate()
    wait_until(lambda: run.poll() is not None)
    assert "ERR|" not in run.output


def test_liblsl_still_tells_of_a_fault_in_its_settings():
    assert not is_routine(
        b"(   0.000s) [python ] api_config.cpp:264    ERR| Error parsing config file 'a.cfg'"
    )
    assert not is_routine(b"Traceback (most recent call last):")
