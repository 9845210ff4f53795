"""On noise whose amplitude falls as a rhythm's would, so that each test controls what there is to find."""

import dataclasses

import numpy as np
import pytest

from rtcx import Config, InputError, InputWarning, Recording
from rtcx.study.calibration.calibrate import calibrate
from rtcx.study.core.run_engine import run_engine
from rtcx.study.scoring.trials import find_trials
from tests.commands import rtcx
from tests.study.cued import altered
from tools.switch.artefacts import with_blinks, with_clenches
from tools.switch.cases import runs_by_subject

CHANNELS = ("C3", "Cz", "C4")
BARE = Config(montage=CHANNELS, measures=(), detector={"test": "none"})
GAINS = {"left": (1, 1, 0.5), "right": (0.5, 1, 1), "feet": (1, 0.5, 1)}


def cued(seed, labels, gains=GAINS):
    random = np.random.default_rng(seed)
    onsets = np.cumsum(random.uniform(8, 11, len(labels)))
    data = random.normal(0, 10, (3, round(125 * (onsets[-1] + 8))))
    events = list(zip(onsets, [4] * len(labels), random.permutation(labels), strict=True))
    for onset, _, label in events:
        data[:, round(125 * onset) : round(125 * (onset + 4))] *= np.c_[list(gains.get(label, (1, 1, 1)))]
    return Recording.from_array(data, 125, CHANNELS, events=events, path=f"cued{seed}")


def resting(seed, minutes, swing=0.0):
    """The amplitude wanders by about `swing`, in steps of 2 s."""
    random = np.random.default_rng(seed)
    gain = np.repeat(np.exp(random.normal(0, swing, 30 * minutes)), 250)
    return Recording.from_array(
        random.normal(0, 10, (3, len(gain))) * gain, 125, CHANNELS, path=f"rest{seed}"
    )


def detections(model, recording):
    return run_engine(recording, BARE, model=model).detections


@pytest.fixture(scope="module")
def hands():
    return cued(0, ["left", "right"] * 6)


@pytest.fixture(scope="module")
def model(hands):
    return calibrate(hands, BARE, false_alarms=1).model


def test_the_threshold_follows_a_rest_that_swings_more_than_the_cued_time(hands, model):
    result = calibrate(hands, BARE, false_alarms=1, rest=resting(1, 4, swing=0.25))
    unseen = resting(2, 12, swing=0.25)
    assert len(detections(model, unseen)) > 2 * 12
    assert 0.2 * 12 < len(detections(result.model, unseen)) <= 1.3 * 12
    assert result.model.calibration.minutes_at_rest == pytest.approx(4, abs=0.1)


def test_without_rest_the_estimate_from_the_cued_time_keeps_the_word(model):
    assert len(detections(model, resting(3, 8))) <= 8


def test_a_model_does_not_learn_what_sets_the_rest_recording_apart(hands, model):
    rest = resting(1, 2)
    weights = calibrate(hands, BARE, rest=altered(rest, rest.data * np.c_[[1, 2, 1]])).model.weights
    assert np.corrcoef(weights, model.weights)[0, 1] > 0.95


@pytest.mark.filterwarnings("ignore:.*(Do not rely on this model|The cues alone)")
def test_a_response_to_any_cue_is_no_switch_once_idle_trials_show_it():
    def hit_rate(responding):
        recording = cued(0, ["go"] * 12 + ["wait"] * 10, dict.fromkeys(responding, (0.5, 1, 0.5)))
        return calibrate(recording, BARE, cues="go", idle="wait").scores["hit_rate"]

    assert hit_rate(["go"]) > 0.8
    assert hit_rate(["go", "wait"]) < 0.35


def test_rest_from_a_smaller_cap_costs_channels_with_a_warning(hands):
    rest = altered(resting(1, 1), channels=("C3", "O1", "C4"))
    with pytest.warns(InputWarning, match="will not use Cz, which only some"):
        assert calibrate(hands, BARE.replace(montage="all"), rest=rest).model.channels == ("C3", "C4")


def test_rest_and_control_blocks_and_idle_trials_of_our_own_count_unasked():
    rest = dataclasses.replace(resting(1, 1), stored={"protocol": "rest"})
    control = dataclasses.replace(cued(2, ["left"] * 5, {}), stored={"protocol": "control"})
    result = calibrate([rest, control, cued(0, ["left"] * 9 + ["idle"] * 3)], BARE)
    assert result.scores["n_cues"] == 9
    assert result.scores["minutes_at_rest"] == pytest.approx((60 + control.duration + 15) / 60, abs=0.25)


def test_three_tasks_are_named_as_the_user_calls_them_and_the_weakest_is_not_the_best():
    gains = {"1": GAINS["left"], "2": GAINS["right"], "3": (1, 0.8, 1)}
    meanings = {"1": "Left", "2": "jump", "3": "feet"}
    result = calibrate(cued(0, [*gains] * 6, gains), BARE, cues=meanings)
    assert result.model.tasks == ("feet", "jump", "left")
    assert result.best_task in ("left", "jump")
    assert list(result.by_task)[-1] == "feet"
    new = cued(1, [*gains] * 2, gains | {"3": GAINS["feet"]})
    named = {
        int(np.searchsorted(find_trials(new, [*gains]).onsets, each.time)): each.task
        for each in reversed(detections(result.model, new))
    }
    assert [named[number + 1] for number in range(6)] == [meanings[each.label].lower() for each in new.events]


def test_cues_of_unknown_meaning_get_weights_of_their_own_but_no_name(hands):
    numbered = altered(hands, events=[each._replace(label=str(len(each.label))) for each in hands.events])
    model = calibrate(numbered, BARE, cues=["4", "5"]).model
    assert (model.tasks, list(model.task_weights)) == ((), ["4", "5"])


@pytest.mark.filterwarnings("ignore:.*Do not rely on this model")
def test_an_earlier_model_makes_up_for_few_cues_unless_it_was_fitted_on_them(hands, model):
    few = cued(5, ["left", "right"] * 3, {"left": (1, 1, 0.85), "right": (0.85, 1, 1)})
    afresh, refined = (calibrate(few, BARE, start_from=start).model for start in (None, model))
    assert refined.reference == model.reference
    likeness = [np.corrcoef(each.weights, model.weights)[0, 1] for each in (afresh, refined)]
    assert likeness[0] < likeness[1]
    with pytest.warns(InputWarning, match="was fitted on cued0"):
        assert calibrate(hands, BARE, start_from=refined).model.weights == model.weights


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"idle": "wait"}, "No recording has the marker 'wait'"),
        ({"cues": ["left", "right"], "idle": "right"}, "as --cue and as --idle"),
        ({"cues": "left=a/b"}, "names no task"),
        ({"start_from": "model.json"}, r"Model\.load"),
    ],
)
def test_a_mistaken_option_is_refused_with_the_reason(hands, options, message):
    with pytest.raises(InputError, match=message):
        calibrate(hands, BARE, **options)


def trials_of(events, cues, path="array"):
    return find_trials(Recording.from_array(np.zeros(600), 10, events=events, path=path), cues)


@pytest.mark.parametrize(
    ("delays_s", "cues", "task_s"),
    [
        ((5.5, 5.4, 5.6), [], 5.5),
        ((2.5, 2.5, 2.5), [], 4),
        ((4.5, 6, 7.5), [], 4),
        ((3, 3, 3), ["9=rest"], 3),
    ],
)
def test_a_task_ends_at_a_marker_that_is_named_for_it_or_follows_it_steadily(delays_s, cues, task_s):
    events = [
        each
        for at, s in zip((10, 20, 30), delays_s, strict=True)
        for each in ((at, 0, "2"), (at + s, 0, "9"))
    ]
    trials = trials_of(events, ["2=left", *cues])
    assert trials.sides == ("left",) * 3
    assert trials.ends - trials.onsets == pytest.approx(task_s, abs=0.11)


def test_a_marker_may_hold_an_equals_sign_and_physionets_feet_are_no_hand():
    assert trials_of([(10, 0, "task=go")], ["task=go"]).sides == (None,)
    assert trials_of([(10, 0, "T1"), (20, 0, "T2")], [], "S004R06.edf").sides == ("fists", "feet")


@pytest.mark.filterwarnings("ignore:.*Do not rely on this model")
def test_blinks_and_jaw_clenching_in_real_rest_do_not_pass_for_imagery(data):
    rest, run = runs_by_subject(data / "eegmmidb", (1, 3))["S002"]
    config = BARE.replace(montage=("FC3", "FC4", "C5", "C3", "Cz", "C4", "C6", "CP3", "CP4"))
    model = calibrate(run, config, false_alarms=1).model
    usual, *with_artefacts = (
        len(run_engine(each, config, model=model).detections)
        for each in (rest, with_blinks(rest), with_clenches(rest, 15), with_clenches(rest, 50))
    )
    assert max(with_artefacts) <= usual + 1


def test_the_command_takes_rest_and_says_which_task_is_best(data, tmp_path):
    folder = data / "eegmmidb_fists_feet"
    (config := tmp_path / "few.toml").write_text('montage = ["FC3", "C3", "Cz", "C4", "CP3", "CP4"]')
    arguments = (
        "--rest",
        data / "eegmmidb" / "S002R01.edf",
        "--config",
        config,
        "--out",
        tmp_path / "m.json",
    )
    result = rtcx("calibrate", *sorted(folder.glob("S002*")), *arguments)
    assert result.returncode == 0, result.stderr
    assert all(words in result.stdout for words in ("min of rest", "(feet, fists)", "Best task"))
