import dataclasses
import itertools

import numpy as np
import pytest
from scipy import signal

from rtcx import InputWarning, Model, Recording, read_recording
from rtcx.files import recording as recording_module
from rtcx.simulation.subject import CHANNELS, SFREQ, Subject
from rtcx.study.scoring.copies import are_copies, distinct_recordings, fingerprint, was_fitted_on
from tests.release import interface
from tests.study.cued import simulated_session


def band_passed(x, sfreq, band, apply=signal.sosfiltfilt):
    return apply(signal.butter(4, band, "bandpass", fs=sfreq, output="sos"), x), sfreq


COPIES = {
    "rescaled": lambda x, sfreq: (1e-6 * x + 40, sfreq),
    "filtered": lambda x, sfreq: band_passed(x, sfreq, (1, 40)),
    "filtered causally": lambda x, sfreq: band_passed(x, sfreq, (8, 30), signal.sosfilt),
    "mu only": lambda x, sfreq: band_passed(x, sfreq, (8, 13)),
    "resampled": lambda x, sfreq: (signal.resample_poly(x, 4, 5, axis=1), 0.8 * sfreq),
    "re-referenced": lambda x, sfreq: (x - np.random.default_rng(0).normal(0, 500, x.shape[1]), sfreq),
    "cropped": lambda x, sfreq: (x[:, round(20.125 * sfreq) : round(45 * sfreq)], sfreq),
}


@pytest.fixture
def rest(data_or_none):
    if data_or_none:
        return read_recording(data_or_none / "eegmmidb" / "S002R01.edf")
    return Recording.from_array(Subject().read(15_000), SFREQ, CHANNELS)


def test_a_copy_is_recognised_however_it_was_processed(rest):
    for kind, process in COPIES.items():
        copy = Recording.from_array(*process(rest.data, rest.sfreq), rest.channels)
        assert are_copies(fingerprint(rest), fingerprint(copy)), kind


def test_the_halves_of_a_recording_are_no_copies_although_both_end_flat(rest):
    halves = np.split(rest.data[:, :9000], 2, axis=1)
    marks = [
        fingerprint(Recording.from_array(np.pad(x, ((0, 0), (0, 9000))), rest.sfreq, rest.channels))
        for x in halves
    ]
    assert all(marks)
    assert not are_copies(*marks)


def test_runs_with_the_same_cues_and_a_strong_response_are_no_copies(data_or_none):
    if data_or_none:
        runs = map(read_recording, sorted((data_or_none / "eegmmidb").glob("S003*.edf")))
    else:
        runs = (simulated_session(seed, n_cues=8) for seed in range(4))
    assert not any(itertools.starmap(are_copies, itertools.combinations(map(fingerprint, runs), 2)))


def test_a_little_in_common_is_no_copy_however_long_the_recordings():
    shared, *own = np.random.default_rng(0).normal(size=(3, 64 * 3600))
    assert not are_copies(*(fingerprint(Recording.from_array(0.8 * shared + each, 64)) for each in own))


def test_a_fingerprint_does_not_depend_on_the_size_of_the_blocks(monkeypatch):
    recording = Recording.from_array(np.random.default_rng(0).normal(size=5000), 173.61, gaps=[(60, 1.0)])
    whole = fingerprint(recording)
    monkeypatch.setattr(recording_module, "BLOCK_VALUES", 97)
    assert fingerprint(recording) == whole


@pytest.mark.parametrize("samples", [np.zeros(9000), np.full(9000, np.nan), np.arange(100.0)])
def test_a_flat_or_short_recording_has_no_fingerprint_and_is_nobodys_copy(samples):
    mark = fingerprint(Recording.from_array(samples, 125))
    assert mark is None
    assert not are_copies(mark, mark)
    assert not are_copies("2:not base 64 é", "2:x")


def test_a_rehearsal_is_left_out_only_beside_a_real_recording():
    rehearsal, other = simulated_session(1, n_cues=1), simulated_session(2, n_cues=1)
    assert distinct_recordings([rehearsal, other]) == [rehearsal, other]
    real = dataclasses.replace(other, stored={})
    with pytest.warns(InputWarning, match="cued1.xdf is a rehearsal"):
        assert distinct_recordings([rehearsal, real]) == [real]


def test_a_version_1_model_still_knows_its_recording(monkeypatch):
    # The simulated subject as it was when the model was made.
    monkeypatch.setattr("rtcx.simulation.subject._DESYNCHRONISED_UV", 0.0)
    model = Model.load(interface.FILES / "model.json")
    subject, channels = Subject(1), ("C3", "C4", "Cz", "CP3")
    pieces = [subject.read(14 * 250)]
    for side, seconds in (("left", 11), ("right", 13), ("right", 11)):
        subject.imagine(side)
        pieces.append(subject.read(seconds * 250))
    samples = np.hstack(pieces)[[CHANNELS.index(name) for name in channels], ::2]
    assert was_fitted_on(model, Recording.from_array(samples, 125, channels))
    assert not was_fitted_on(model, read_recording(interface.RECORDING))
