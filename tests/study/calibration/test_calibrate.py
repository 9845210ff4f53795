import shutil

import numpy as np
import pytest

from rtcx import InputError, InputWarning, Model, Recording, read_recording
from rtcx.study.calibration.calibrate import calibrate
from rtcx.study.core.run_engine import run_engine
from rtcx.study.scoring.scores import pool_scores, score_analysis, score_trace, trace_of
from rtcx.study.scoring.trials import find_trials
from tests.commands import rtcx
from tests.study.cued import QUICK, altered, flattened, simulated_session
from tools.switch.cases import Case, Split, runs_by_subject
from tools.switch.figure import hits_at_one_a_minute
from tools.switch.trying import try_calibration

FEW = QUICK.replace(montage=("C3", "C4", "Cz", "CP3", "CP4", "FC3"))


@pytest.fixture(scope="module")
def session():
    return simulated_session(1)


@pytest.mark.filterwarnings("ignore:.*Do not rely on this model")
def test_a_model_hits_and_names_imagery_that_it_has_not_seen_and_is_quiet_at_rest(data):
    rest, *runs = runs_by_subject(data / "eegmmidb", (1, 4, 8, 12))["S002"]
    case = Case("imagined", "S002", [Split(tuple(runs[:2]), (runs[2], rest))])
    result = try_calibration(case, QUICK)
    assert hits_at_one_a_minute(result.traces).hit_rate >= 0.5
    assert pool_scores([score_trace(each) for each in result.traces])["n_false_alarms_at_rest"] <= 2
    assert len(result.named_rightly) >= 4
    assert np.mean(result.named_rightly) >= 0.75


def with_random_cues(recording, random):
    """The same number of cues at random times, with no two tasks overlapping."""
    n_cues = len(find_trials(recording))
    onsets = np.sort(random.uniform(0, recording.duration - 4.1 * n_cues, n_cues)) + 4.1 * np.arange(n_cues)
    return altered(recording, events=[(onset, 4.1, str(random.choice(["T1", "T2"]))) for onset in onsets])


def test_with_the_cue_times_shuffled_calibration_reports_chance(data):
    random = np.random.default_rng(0)
    runs = [read_recording(data / "eegmmidb" / f"S002R{run}.edf") for run in ("03", "07")]
    with pytest.warns(InputWarning, match="no better than chance"):
        results = [calibrate([with_random_cues(run, random) for run in runs], FEW) for _ in range(6)]
    assert np.mean([result.scores["auc"] for result in results]) == pytest.approx(0.5, abs=0.1)
    # One in twenty may pass by luck.
    assert sum(result.model.calibration.better_than_chance for result in results) <= 1
    assert not any(result.model.tells_sides for result in results)


def test_blinks_at_the_end_of_each_trial_teach_the_model_nothing():
    recording = simulated_session(4, "control")
    times = np.arange(recording.n_samples) / recording.sfreq
    blinks = sum(np.exp(-(((times - end - 3) / 0.1) ** 2)) for end in find_trials(recording).ends)
    data = recording.data + np.outer([80 if "F" in name else 30 for name in recording.channels], blinks)
    with pytest.warns(InputWarning, match="no better than chance"):
        calibrate(altered(recording, data, events=recording.events[1:]), FEW)


def test_the_false_alarms_asked_for_are_what_a_new_session_shows(session):
    # The simulator gives each seed another head, so the new session is the same one going on.
    whole = simulated_session(1, n_cues=60)
    start_s = 300
    events = [event._replace(onset=event.onset - start_s) for event in whole.events]
    later = altered(whole, whole.data[:, round(start_s * whole.sfreq) :], events=events)
    rates = []
    for asked in (0.5, 3.0):
        model = calibrate(session, FEW, false_alarms=asked).model
        analysis = run_engine(later, FEW, model=model)
        rates.append(score_analysis(analysis, find_trials(later))["false_alarms_per_minute"])
        fired = trace_of(analysis, find_trials(later)).detections_at(
            model.threshold, FEW.detector.refractory_s
        )
        assert fired.tolist() == [hop.time for hop in analysis.detections]
    assert rates[0] <= 1.3 * 0.5
    assert 1 < rates[1] <= 1.3 * 3


def test_a_hand_is_named_only_where_cross_validation_can_tell_it(session):
    model = calibrate(session, FEW).model
    trials = find_trials(new := simulated_session(2))
    hits = [
        hop.task == side
        for hop in run_engine(new, FEW, model=model).detections
        for onset, side in zip(trials.onsets, trials.sides, strict=True)
        if 0 <= hop.time - onset <= 5
    ]
    assert len(hits) > 12
    assert np.mean(hits) > 0.8
    hands = np.random.default_rng(0).permutation(trials.sides)
    mixed = [(onset, 4, hand) for onset, hand in zip(trials.onsets, hands, strict=True)]
    model = calibrate(altered(session, events=mixed), FEW).model
    assert {hop.task for hop in run_engine(new, FEW, model=model).detections} == {None}


def test_a_dead_electrode_and_a_copy_are_left_out_with_a_warning(session):
    dead = flattened(session, ["Cz"])
    with pytest.warns(InputWarning) as caught:
        model = calibrate(
            [dead, altered(dead, path="copy"), altered(simulated_session(2, "control", 1))], FEW
        ).model
    reasons = ("copy is the same recording", "will not use Cz")
    assert all(reason in str(each.message) for reason, each in zip(reasons, caught, strict=True))
    assert "Cz" not in model.channels
    assert model.calibration.n_cues == 18
    assert len(model.calibration.recordings) == 2


def test_a_cap_with_few_motor_sites_uses_those_and_their_neighbours_only(session):
    names = {"C3": "C3", "C4": "C4", "FC3": "F3", "CP4": "P4", "EOG": "Fp1", "Pz": "O1"}
    rows = [session.channels.index(name) for name in names]
    cap = altered(session, session.data[rows], channels=list(names.values()), gaps=[(30_000, 0.0)])
    assert calibrate(cap, QUICK.replace(montage="all")).model.channels == ("C3", "C4", "F3", "P4")


def noise(cues_s, channels=("C3", "C4"), duration_s=60, scale=10):
    data = np.random.default_rng(0).normal(0, scale, (len(channels), duration_s * 125))
    return Recording.from_array(data, 125, channels, events=[(onset, 0, "T1") for onset in cues_s])


@pytest.mark.parametrize(
    ("recording", "options", "message"),
    [
        (noise([]), {}, "no cues.*--cue"),
        (noise([10, 20]), {}, "Only 2 cues"),
        (noise(range(0, 60, 4)), {}, "no rest"),
        (noise([10, 20, 30, 40], scale=0), {}, "no window in which"),
        (noise([1], duration_s=2), {}, "no window in which"),
        (noise([10], ("AF7", "TP9")), {"config": QUICK.replace(montage="all")}, "over the motor cortex"),
        (noise([10]), {"config": QUICK.replace(signal={"band_hz": (1, 50)})}, "blinks"),
        (noise([10], duration_s=120), {"config": QUICK.replace(window={"hop_s": 0.008})}, "at most 10000"),
        (noise([10]), {"false_alarms": float("nan")}, "--false-alarms"),
    ],
)
def test_what_cannot_be_calibrated_is_refused_with_the_reason(recording, options, message):
    with pytest.raises(InputError, match=message):
        calibrate(recording, **options)


def test_the_command_prints_both_detectors_and_saves_a_model_but_never_over_a_recording(data, tmp_path):
    run = shutil.copy(data / "eegmmidb" / "S002R03.edf", tmp_path)
    result = rtcx("calibrate", run, "--out", tmp_path / "new" / "model.json", "--false-alarms", 1)
    assert result.returncode == 0, result.stderr
    assert all(words in result.stdout for words in ("calibrated", "untrained Ω test", "Chance"))
    assert Model.load(tmp_path / "new" / "model.json").calibration.false_alarms_asked == 1
    refused = rtcx("calibrate", run, "--out", run)
    assert refused.returncode == 2
    assert read_recording(run).n_samples > 0
