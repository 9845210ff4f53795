"""The model's patterns, with artefacts planted in real rest and on real imagery."""

import numpy as np
import pytest

from rtcx import InputWarning, Recording, read_recording
from rtcx.channels.montage import MOTOR_STRIP, canonical
from rtcx.study import calibrate
from tests.study.cued import QUICK, altered, simulated_session
from tools.switch import artefacts


@pytest.fixture(scope="module")
def rest(data):
    recording = read_recording(data / "eegmat" / "Subject00_1.edf")
    names = [canonical(name) for name in recording.channels[:19]]
    return Recording.from_array(recording.data[:19, :-1000], recording.sfreq, names)


def with_blinks(rest):
    """Hard blinks, twice a second throughout each task. The band-pass leaves too little of gentler ones."""
    blinks = (artefacts.onsets_in(rest)[:, np.newaxis] + np.arange(0.3, 4, 0.5)).reshape(-1, 1)
    since_s = np.arange(rest.n_samples) / rest.sfreq - blinks
    shape = np.exp(-((since_s / np.where(since_s < 0, 0.035, 0.1)) ** 2)).sum(axis=0)
    reach_uv = [600 if name[:2] == "Fp" else 240 if name[0] == "F" else 72 for name in rest.channels]
    return altered(rest, rest.data + np.outer(reach_uv, shape), events=cues(rest, 4))


def with_clenches(rest):
    return altered(artefacts.with_clenches(rest, 15), events=cues(rest, artefacts.CLENCH_S))


def cues(rest, task_s):
    return [(onset, task_s, "left") for onset in artefacts.onsets_in(rest)]


@pytest.mark.parametrize(("plant", "words"), [(with_blinks, "blinks"), (with_clenches, "the jaw")])
def test_a_model_that_learns_an_artefact_is_warned_of(rest, plant, words, tmp_path):
    with pytest.warns(InputWarning, match=f"may be detecting {words}"):
        result = calibrate(plant(rest), QUICK)
    result.write_report(tmp_path / "report.html")
    assert f"may be detecting {words}" in (tmp_path / "report.html").read_text("utf-8")


def test_real_imagery_weakens_the_beta_rhythm_over_the_motor_cortex_and_gives_no_warning(data):
    patterns = calibrate([data / "eegmmidb" / f"S001R{run}.edf" for run in ("04", "08")], QUICK).patterns
    assert (len(patterns.channels), patterns.has_frontal_electrode, patterns.warning()) == (64, True, "")
    assert patterns.channels[patterns.correlations["beta"].argmin()] in MOTOR_STRIP


@pytest.mark.filterwarnings("ignore:.*Do not rely on this model")
def test_two_electrodes_give_no_patterns_and_a_report_without_them(tmp_path):
    session = simulated_session(1, n_cues=10)
    rows = [session.channels.index(name) for name in ("C3", "C4")]
    result = calibrate(
        altered(session, session.data[rows], channels=["C3", "C4"]), QUICK.replace(montage="all")
    )
    result.write_report(tmp_path / "report.html")
    assert result.patterns is None
    assert "responds to</h2>" not in (tmp_path / "report.html").read_text("utf-8")
