"""Nothing of a held-out block reaches what it tests, and each statistic of a calibration is what it says."""

import dataclasses

import numpy as np
import pytest
from scipy import stats

from rtcx.detect.stepping import step_seconds
from rtcx.study.calibration import features, threshold
from rtcx.study.calibration.cross_validation import N_FOLDS, Training, folds_of
from rtcx.study.calibration.labelled import label_recordings
from rtcx.study.calibration.nested import validate
from rtcx.study.calibration.task_scores import CueResponse, decodable_tasks
from tests.study.calibration.test_rest_and_tasks import BARE, cued, resting

TASKS = ("left", "right")


@pytest.fixture(scope="module")
def prepared():
    """The layout, and the features of a cued recording and of a minute of rest that swings more."""
    labelled = label_recordings([cued(0, TASKS * 6)], [resting(1, 1, swing=0.3)], (), ())
    layout, reference = features.choose_channels([each.recording for each in labelled], BARE)
    return layout, features.extract(labelled, BARE, layout, reference, TASKS, lambda _: None)


@pytest.fixture(scope="module")
def held_out(prepared):
    layout, runs = prepared
    return Training(runs, step_seconds(layout)).held_out()


def relabelled(run, steps):
    return dataclasses.replace(run, targets=run.targets + 5.0 * steps[:, np.newaxis])


def test_no_step_within_two_seconds_of_a_held_out_block_is_fitted_to(prepared):
    layout, (run, _) = prepared
    first_s, last_s = run.times[folds_of([run])[0] == 2][[0, -1]]
    near = (run.times > first_s - 2) & (run.times < last_s + 2)
    before, after, elsewhere = (
        Training([each], step_seconds(layout)).fit(without=[2])
        for each in (run, relabelled(run, near), relabelled(run, run.times < 10))
    )
    np.testing.assert_array_equal(after, before)
    assert not np.allclose(elsewhere, before)


def with_fold_relabelled(prepared, fold):
    layout, runs = prepared
    changed = [relabelled(run, folds == fold) for run, folds in zip(runs, folds_of(runs), strict=True)]
    return Training(changed, step_seconds(layout)).held_out(), folds_of(runs)[0] == fold


def test_no_version_of_a_blocks_scores_has_seen_its_cues(prepared, held_out):
    # The first block, whose baselines hold no other's scores.
    other, block = with_fold_relabelled(prepared, 0)
    for before, after in zip(held_out.contrasts, other.contrasts, strict=True):
        np.testing.assert_array_equal(
            after.baseline_contrasts[: block.sum()], before.baseline_contrasts[: block.sum()]
        )


def test_a_blocks_cues_do_not_reach_the_weights_and_threshold_that_it_tests(prepared, held_out):
    # The last block, whose steps are in no other's baselines.
    (layout, runs), (other, block) = prepared, with_fold_relabelled(prepared, N_FOLDS - 1)
    results = (validate(runs, each, BARE, layout, TASKS, 1.0) for each in (held_out, other))
    before, after = (each.traces[0].evidence - each.tuning.threshold for each in results)
    np.testing.assert_allclose(after[block], before[block], atol=1e-9)
    assert not np.allclose(after[~block], before[~block], atol=0.1, equal_nan=True)


def test_tuning_does_not_look_at_the_fold_that_it_leaves_out(prepared, held_out):
    layout, runs = prepared
    unseen = 50.0 * (held_out.folds == 3)[:, np.newaxis]
    contrasts, residual = (
        [each._replace(baseline_contrasts=each.baseline_contrasts + unseen) for each in versions]
        for versions in (held_out.contrasts, held_out.residual)
    )
    changed = dataclasses.replace(held_out, contrasts=contrasts, residual=residual)
    before, after = (
        threshold.Tuning(runs, step_seconds(layout), each, 3).tune(1) for each in (held_out, changed)
    )
    assert after.threshold == before.threshold
    np.testing.assert_array_equal(after.weights.baseline_weights, before.weights.baseline_weights)


@pytest.mark.parametrize("per_minute", [0.2, 1])
def test_the_threshold_is_passed_as_often_as_asked(per_minute):
    peaks = stats.gumbel_r(2, 0.5).rvs(200_000, random_state=0)
    tail = threshold._GumbelFit.of(peaks, 5)
    assert 12 * np.mean(peaks > tail.threshold(per_minute)) == pytest.approx(per_minute, rel=0.08)
    assert tail.per_minute(tail.threshold(per_minute)) == pytest.approx(per_minute)


def test_the_rest_that_was_measured_bounds_the_threshold(prepared, held_out):
    layout, runs = prepared
    weights, level, expected, _ = threshold.Tuning(runs, step_seconds(layout), held_out, N_FOLDS).tune(1)
    at_rest = weights.evidence(held_out.contrasts[N_FOLDS])[len(runs[0].times) :]
    peaks = np.lib.stride_tricks.sliding_window_view(at_rest[~np.isnan(at_rest)], 50)[::10].max(axis=1)
    assert expected == pytest.approx(1)
    assert level == pytest.approx(threshold._GumbelFit.of(peaks, 5).threshold(1), rel=0.1)


def test_a_short_quiet_rest_or_none_does_not_lower_the_threshold_to_the_rate_asked_for(prepared, held_out):
    layout, (run, rest) = prepared
    gain = np.where(np.arange(len(held_out.folds)) < len(run.times), 1, 0.05)[:, np.newaxis]
    quiet = dataclasses.replace(
        held_out,
        contrasts=[
            each._replace(baseline_contrasts=gain * each.baseline_contrasts) for each in held_out.contrasts
        ],
    )
    unmeasured = dataclasses.replace(rest, labelled=rest.labelled._replace(no_control=np.empty((0, 2))))
    for runs, scores in (([run, rest], quiet), ([run, unmeasured], held_out)):
        assert threshold.Tuning(runs, step_seconds(layout), scores, N_FOLDS).tune(1).per_minute_at_rest < 0.8


def test_each_task_is_the_target_from_just_after_its_cue_and_every_recording_is_centred(prepared):
    _, (run, rest) = prepared
    trials, targets = run.labelled.trials, run.targets
    cue = trials.sides.index("left")
    early, during, after = targets[np.searchsorted(run.times, trials.onsets[cue] + np.array([0.2, 3, 6]))]
    np.testing.assert_allclose([during - early, after - early], [(1, 1, -1), (0, 0, 0)], atol=1e-9)
    for each in (run, rest):
        for values in (each.targets, np.concatenate(list(each.features.blocks()))):
            np.testing.assert_allclose(values[~each.bursts].mean(axis=0), 0, atol=1e-4)


def test_held_out_evidence_that_is_high_after_a_break_is_no_detection(prepared, held_out):
    layout, (run, rest) = prepared
    broken = dataclasses.replace(run, breaks=[features.RESUMED] * len(run.times))
    whole, none = (
        validate([each, rest], held_out, BARE, layout, TASKS, 5).traces[0] for each in (run, broken)
    )
    assert len(whole.detections) > 6
    assert not len(none.detections)


@pytest.mark.parametrize(
    ("n_left", "n_right", "leads", "is_named"),
    [
        (6, 6, (0.9, 0.9), True),
        (6, 6, (0.6, 0.6), False),
        (100, 100, (0.45, 0.45), True),
        (100, 100, (0.4, 0.4), False),
        (96, 4, (2, -2), False),
    ],
)
def test_naming_needs_a_useful_and_significant_lead_that_is_no_leaning_to_the_commoner_task(
    n_left, n_right, leads, is_named
):
    answers = [
        CueResponse(task, True, 1.0, None, lead + (-1) ** index, None)
        for task, n_cues, lead in zip(TASKS, (n_left, n_right), leads, strict=True)
        for index in range(n_cues)
    ]
    assert decodable_tasks(answers, TASKS) == (TASKS if is_named else ())
