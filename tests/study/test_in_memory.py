"""The studies on recordings in memory, rather than in files."""

import json

import mne
import numpy as np
import pytest

from rtcx import Config, InputError, Recording, read_recording, study
from tests.study.cued import QUICK, altered, simulated_session

CONFIG = QUICK.replace(montage=("C3", "C4", "Cz", "CP3", "CP4", "FC3"))


@pytest.fixture(scope="module")
def recording():
    return altered(simulated_session(1, n_cues=8), path="array")


@pytest.fixture
def raw(recording):
    """Made without rtcx, with a first sample that is not 0, as any cropped Raw has."""
    kinds = ["eeg"] * 22 + ["eog", "emg"]
    info = mne.create_info(list(recording.channels), recording.sfreq, kinds)
    raw = mne.io.RawArray(recording.data * 1e-6, info, first_samp=1234, verbose="error")
    return raw.set_annotations(mne.Annotations(*zip(*recording.events, strict=True)), verbose="error")


def test_a_raw_is_read_as_it_was_when_given(recording, raw):
    raw.info["bads"] = ["Pz"]
    with pytest.warns(UserWarning, match="Pz"):
        read = read_recording(raw)
    raw.pick(["C4"]).apply_function(np.negative)
    assert read.channels == recording.channels[:21]
    np.testing.assert_allclose(read.data, recording.data[:21])
    assert {(round(onset, 4), label) for onset, _, label in read.events} == {
        (round(onset, 4), label) for onset, _, label in recording.events
    }


def test_a_recording_comes_back_from_mne_with_its_gaps():
    data = np.random.default_rng(0).normal(0, 20, (2, 1000))
    gaps, events = [(300, 0.4), (600, 0.0)], [(6.0, 1.0, "left")]
    recording = Recording.from_array(data, 125, ["C3", "C4"], gaps=gaps, events=events)
    back = read_recording(recording.to_mne())
    np.testing.assert_allclose(back.data, data)
    np.testing.assert_allclose(back.gaps, recording.gaps)
    assert back.events == recording.events


@pytest.mark.filterwarnings("ignore::rtcx.InputWarning")
def test_calibrate_embed_and_surrogates_take_a_raw(recording, raw):
    of_raw, of_recording = (study.calibrate(source, CONFIG) for source in (raw, recording))
    assert of_raw.scores["auc"] == pytest.approx(of_recording.scores["auc"])
    raw.pick(["C3"]).crop(0, 30, verbose="error")
    assert (
        study.embed(raw, Config(montage=("C3",), detector={"test": "none"}, measures=()), m=10).channel
        == "C3"
    )
    assert {row.channel for row in study.surrogates(raw, n_surrogates=19).rows} >= {"C3"}


def test_analyze_takes_them_beside_files_pools_and_keeps_each_ones_results(recording, raw, tmp_path):
    raw.save(path := tmp_path / "a_raw.fif", fmt="double", verbose="error")
    other = altered(simulated_session(2, n_cues=3), path="array")
    results = study.analyze([path, raw, other], tmp_path, CONFIG, jobs=1)
    hits = [result.summary["scores"]["n_hits"] for result in results]
    assert hits[0] == hits[1] > 0
    assert json.loads((tmp_path / "pooled.json").read_text())["scores"]["n_cues"] == 8 + 3
    (later,) = study.analyze(recording, tmp_path, CONFIG)
    assert len({result.report for result in (*results, later)}) == 4


def test_compare_takes_rows_of_them(recording):
    def part(index, condition):
        data = recording.data[:3, 2500 * index :][:, :2500]
        smooth = data + np.roll(data, 1, axis=1) + np.roll(data, 2, axis=1)
        return Recording.from_array(smooth if condition == "smooth" else data, 250, recording.channels[:3])

    rows = [(part(index, name).to_mne(), index, name) for index in range(4) for name in ("plain", "smooth")]
    config = Config(montage="all", signal={"sfreq": 250, "band_hz": ()})
    result = study.compare(rows, config=config, measures=["sample_entropy"], jobs=1)
    assert result.design.subjects == ("0", "1", "2", "3")
    assert all(row["mean"] < row["mean_reference"] for row in result.differences)


@pytest.mark.parametrize("wrong", [np.zeros((2, 500)), 3, None])
def test_anything_else_gets_the_remedy(wrong, tmp_path):
    for call in (
        read_recording,
        study.calibrate,
        study.embed,
        lambda source: study.analyze(source, tmp_path),
    ):
        with pytest.raises(InputError, match="from_array"):
            call(wrong)
    with pytest.raises(InputError, match="subject, condition"):
        study.compare(wrong)
