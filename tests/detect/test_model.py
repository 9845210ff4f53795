import json
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rtcx import Config, Engine, Hop, InputError, Model, Step, read_recording
from rtcx.detect.tangent import SHRINKAGE, TangentSpace, pack
from rtcx.detect.version1 import Contrast
from rtcx.study.calibration.calibrate import calibrate
from tests.release import interface
from tests.study.cued import QUICK, flattened, simulated_session

CONFIG = QUICK.replace(montage=("C3", "C4", "Cz", "CP3", "CP4", "FC3"))


@pytest.fixture(scope="module")
def model():
    return calibrate(simulated_session(1), CONFIG).model


@pytest.fixture(scope="module")
def recording():
    return simulated_session(2, n_cues=3)


def decisions(model, recording, *chunks):
    engine = Engine(CONFIG, recording.sfreq, recording.channels, model=model)
    hops = [hop for chunk in chunks or [recording.data] for hop in engine.push(chunk)]
    return np.array([(hop.time, hop.evidence, hop.p, hop.valid, bool(hop.event)) for hop in hops]).reshape(
        -1, 5
    )


@settings(max_examples=10)
@given(st.lists(st.integers(0, 14_000), min_size=1, max_size=6).map(sorted))
def test_neither_chunking_nor_cutting_short_changes_an_earlier_decision(model, recording, cuts):
    early = decisions(model, recording, *np.split(recording.data, cuts, axis=1)[:-1])
    whole = decisions(model, recording)
    np.testing.assert_array_equal(early, whole[whole[:, 0] < cuts[-1] / recording.sfreq])


def test_p_and_evidence_are_filled_from_the_second_hop_whatever_the_days_amplitude(model, recording):
    usual = decisions(model, recording)
    assert np.isfinite(usual[1:]).all()
    assert usual[:, 4].sum() >= 3
    np.testing.assert_allclose(decisions(model, recording, recording.data * 2.5), usual, atol=1e-6)


def test_a_dead_c3_stops_decisions_until_it_recovers(model, recording):
    time, evidence, _, valid, event = decisions(model, flattened(recording, ["C3"], slice(4000, 6500))).T
    dead = (time > 16.1) & (time < 30)
    assert not valid[dead].any()
    assert not event[dead].any()
    assert np.isfinite(evidence[time > 32]).all()


def test_one_other_dead_electrode_is_filled_in_but_not_too_many(model, recording):
    usual, without = (decisions(model, each) for each in (recording, flattened(recording, ["CP3"])))
    assert np.corrcoef(usual[1:, 1], without[1:, 1])[0, 1] > 0.9
    assert not decisions(model, flattened(recording, ["CP3", "Cz"]))[:, 3].any()


def test_nothing_before_a_gap_bears_on_a_decision_after_it(model, recording):
    engine = Engine(CONFIG, recording.sfreq, recording.channels, model=model)
    engine.push(recording.data[:, :5000])
    engine.gap(1.0)
    after = [hop.evidence for hop in engine.push(recording.data[:, 5000:])]
    np.testing.assert_array_equal(after, decisions(model, recording, recording.data[:, 5000:])[:, 1])


def engine_for(model, recording):
    return Engine(CONFIG, recording.sfreq, recording.channels, model=model)


def steps_and_hops(engine, *chunks):
    results = [each for chunk in chunks for each in engine.decide(chunk)]
    return ([each for each in results if isinstance(each, kind)] for kind in (Step, Hop))


def test_steps_come_ten_a_second_and_the_next_hop_repeats_each_detection_with_its_task(model, recording):
    steps, hops = steps_and_hops(engine_for(model, recording), recording.data)
    assert np.diff([step.time for step in steps]) == pytest.approx(0.1, abs=0.005)
    detections = [step for step in steps if step.event]
    assert any(step.time not in {hop.time for hop in hops} for step in detections)
    assert {hop.side for hop in hops} == {None, "left", "right"}
    for hop in hops:
        own = [step for step in steps if hop.time - 0.99 < step.time <= hop.time]
        assert hop.evidence == np.nanmax([step.evidence for step in own])
        assert [step.event for step in own if step.event] == [hop.event] * bool(hop.event)
        assert [step.task for step in own if step.task] == [hop.side] * bool(hop.side)
    for step in steps:
        assert (step.level > 0.5) == (step.evidence > model.threshold)
        assert not step.task or (step.direction > 0) == (step.task == "right")
    assert 0.03 < np.median([step.level for step in steps]) < 0.25


def test_steps_are_the_same_sample_by_sample_and_in_a_pickled_engine(model, recording):
    data, engine = recording.data[:, :6000], engine_for(model, recording)
    whole, _ = steps_and_hops(engine_for(model, recording), data)
    early, _ = steps_and_hops(engine, *np.split(data[:, :3000], 3000, axis=1))
    late, _ = steps_and_hops(pickle.loads(pickle.dumps(engine)), data[:, 3000:])
    assert list(map(repr, early + late)) == list(map(repr, whole))


@pytest.mark.parametrize("is_hard", [False, True])
def test_a_detection_reaches_the_next_hop_across_a_loss_but_not_a_hard_break(model, recording, is_hard):
    steps, hops = steps_and_hops(engine_for(model, recording), recording.data)
    step = next(step for step in steps if step.event and step.time not in {hop.time for hop in hops})
    engine = engine_for(model, recording)
    engine.push(recording.data[:, : step.sample + 1])
    (engine.gap if is_hard else engine.bridge)(2.0)
    (hop,) = engine.push(recording.data[:, :1100])
    assert (hop.event, hop.p == step.p) == ((None, False) if is_hard else ("movement", True))


@pytest.mark.parametrize("lost_s", [0.08, 0.4, 3.0])
def test_losses_make_no_detections_and_decisions_resume_with_the_first_window(model, lost_s):
    rest = simulated_session(2, "control", n_cues=6)
    unbroken = sum(bool(hop.event) for hop in engine_for(model, rest).push(rest.data))
    engine, hops = engine_for(model, rest), []
    for index, piece in enumerate(np.array_split(rest.data, 12, axis=1)):
        hops += engine.push(piece[:, : -round(lost_s * rest.sfreq)] + 500 * index)
        engine.bridge(lost_s)
    assert np.mean([np.isfinite(hop.p) for hop in hops]) > 0.9
    assert sum(bool(hop.event) for hop in hops) <= unbroken + 1


def test_the_evidence_stands_still_during_a_burst_of_muscle(model, recording):
    data = recording.data[:, :4000].copy()
    data[:, 2500:3000] += np.random.default_rng(0).normal(0, 100, (len(data), 500))
    steps, _ = steps_and_hops(engine_for(model, recording), data)
    assert len({step.evidence for step in steps if 10.5 < step.time < 12}) == 1
    assert len({step.evidence for step in steps if 14 < step.time < 15}) == 10


def test_a_version_1_model_gives_a_level_between_hops_but_detects_only_on_them():
    model, recording = Model.load(interface.FILES / "model.json"), read_recording(interface.RECORDING)
    engine = Engine(Config(), recording.sfreq, recording.channels, model=model)
    steps, hops = steps_and_hops(engine, recording.data)
    assert len(steps) >= 10 * (len(hops) - 1)
    detections = [[(each.time, each.p, each.side) for each in kind if each.event] for kind in (steps, hops)]
    assert detections[0] == detections[1] != []
    assert all(step.level > 0.5 for step in steps if step.event)
    assert np.abs(np.diff([step.level for step in steps[30:]])).mean() < 0.05


def test_features_are_the_logarithm_of_the_whitened_shrunk_gram_matrix():
    from scipy.linalg import logm, sqrtm

    reference, gram = (x @ x.T for x in np.random.default_rng(0).normal(size=(2, 6, 40)))
    whitener = np.linalg.inv(sqrtm(reference))
    white = whitener @ gram @ whitener
    expected = logm((1 - SHRINKAGE) * white + SHRINKAGE * np.trace(white) / 6 * np.eye(6))
    space = TangentSpace(reference)
    scale = np.sqrt(2 - np.eye(6))
    np.testing.assert_allclose(space.features(gram, np.ones(2, bool)), pack(expected * scale), atol=1e-9)
    filled = space.features(np.e * reference, np.array([True, False]))
    np.testing.assert_allclose(filled, pack(np.eye(6)), atol=1e-9)


def test_the_contrast_marks_a_step_and_then_forgets_it():
    contrast = Contrast(hop_s=1)
    response = np.array([contrast.update(np.array(level)) for level in [7.0] * 20 + [8.0] * 20])
    assert np.abs(response[1:20]).max() < 1e-12
    assert response[22] > 0.9
    assert abs(response[-1]) < 0.01


def test_a_saved_model_loads_unchanged_however_an_editor_saves_it(model, tmp_path):
    model.save(path := tmp_path / "model.json")
    assert Model.load(path) == model
    path.write_text(path.read_text(), "utf-16", newline="\r\n")
    assert Model.load(path) == model


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format": "other"}, "not an rtcx model"),
        ({"version": 99}, "version is 99.*Upgrade"),
        ({"weights": [1.0]}, "weights has 1 numbers"),
        ({"reference": [0.0] * 171}, "positive definite"),
        ({"reference": [float("nan")] * 171}, "damaged"),
        ({"channels": ["C3"] * 6}, "twice"),
        ({"alpha": "often"}, "alpha"),
        ({"weighing": None}, "weighing is required"),
        ({"task_weights": {}}, "has no weights"),
        ({"task_weights": {"left": [], "right": []}}, "task_weights has 0"),
        ({"config": {"montage": []}}, "damaged"),
    ],
)
def test_a_damaged_model_is_refused_with_the_reason(model, tmp_path, change, message):
    (path := tmp_path / "model.json").write_text(json.dumps(model.to_dict() | change))
    with pytest.raises(InputError, match=f"model.json.*{message}"):
        Model.load(path)


@pytest.mark.parametrize(
    "content", [None, b"", b'{"format": "rtcx-model"', b"[]", b"[" * 9999, b"\x80" * 5_000_000], ids=range(6)
)
def test_a_file_that_is_no_model_is_refused(tmp_path, content):
    if content is not None:
        (tmp_path / "model.json").write_bytes(content)
    with pytest.raises(InputError, match="rtcx calibrate"):
        Model.load(tmp_path / "model.json")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"signal": {"band_hz": (8, 26)}}, r"signal.band_hz = \[8.0, 30.0\].*\[8.0, 26.0\]"),
        ({"signal": {"sfreq": 250}}, "signal.sfreq"),
        ({"window": {"hop_s": 0.5}}, "window.hop_s"),
        ({"montage": ("C3", "C4", "CP3", "CP4", "FC3")}, "needs Cz"),
    ],
)
def test_a_mismatch_with_the_config_or_the_cap_is_a_clear_error(model, recording, change, message):
    with pytest.raises(InputError, match=message):
        Engine(CONFIG.replace(**change), recording.sfreq, recording.channels, model=model)
