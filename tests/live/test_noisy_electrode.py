"""What the operator is told of a noisy electrode, in a run on a real LSL stream."""

import numpy as np
import pytest

from rtcx import read_recording
from rtcx.simulation.subject import CHANNELS, SFREQ
from rtcx.study.calibration.calibrate import calibrate
from rtcx.study.core.run_engine import run_engine
from tests.study.cued import QUICK, simulated_session
from tools.switch.noise import Noise

CONFIG = QUICK.replace(montage=("C3", "C4", "Cz", "CP3", "CP4", "FC3"))


@pytest.fixture(scope="module")
def model():
    return calibrate(simulated_session(1, n_cues=8), CONFIG).model


@pytest.mark.parametrize(
    ("channel", "state", "notices"),
    [
        ("FC3", "running", ["FC3 is noisy and is left out. Check the", "FC3 is no longer noisy"]),
        ("C3", "bad signal", ["no decisions: C3 is noisy. Check the contact", "The signal is good again"]),
    ],
)
def test_a_noisy_electrode_is_announced_once_and_the_recording_gives_the_same(
    lab, sender, name, tmp_path, model, channel, state, notices
):
    samples = Noise(100, stop=0.4).added_to(simulated_session(2, n_cues=3), channel).data
    sender.open(name, list(CHANNELS), sfreq=SFREQ)
    run = lab(config=CONFIG, model=model, record=tmp_path / "noisy.xdf").connect()
    run.send(samples[:, : round(15 * SFREQ)], SFREQ)
    run.until(lambda: (run.status.state, run.status.quality.get(channel)) == (state, "noisy"))
    run.send(samples[:, round(15 * SFREQ) :], SFREQ)
    run.close()
    assert [sum(words in notice for notice in run.notices) for words in notices] == [1, 1]
    analysis = run_engine(read_recording(tmp_path / "noisy.xdf"), CONFIG, model=model)
    np.testing.assert_array_equal(analysis.quality, [hop.quality for hop in run.hops])
