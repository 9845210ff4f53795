"""`benchmark`: grouping by person, isolating failures, and the error rate of its comparisons."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from sklearn.dummy import DummyClassifier

import rtcx
from rtcx import InputError, InputWarning, Recording
from rtcx.study.benchmarking.differences import AT_ONE, OVER_CHANCE, paired_difference
from rtcx.study.benchmarking.one_a_minute import Peaks
from rtcx.study.benchmarking.people import find_people
from rtcx.study.benchmarking.trial import MethodResult
from tests import commands

pytestmark = pytest.mark.filterwarnings("ignore:.*Running on . of the montage")
PLUGIN = """
import numpy as np
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

def log_power(windows):
    if windows.shape[1] == 3:
        raise ValueError("three is a crowd")
    return np.log(windows.var(axis=-1))

methods = {"<b>power": make_pipeline(FunctionTransformer(log_power), LogisticRegression())}
"""


def sitting(seed, first_cue_s=65, channels=("C3", "C4")):
    rng = np.random.default_rng(seed)
    onsets = first_cue_s + np.cumsum(rng.integers(8, 12, 12)) - 5
    eeg = rng.normal(0, 20, (len(channels), 125 * (onsets[-1] + 8)))
    for onset in onsets:
        eeg[:, 125 * onset : 125 * (onset + 4)] *= 0.4
    return Recording.from_array(eeg, 125, channels, events=[(onset, 4, "left") for onset in onsets])


def test_a_method_that_knows_nothing_is_behind_and_the_table_agrees_with_calibrate():
    result = rtcx.study.benchmark(sitting(0), {"rtcx": None, "blind": DummyClassifier()}, jobs=1)
    own, blind = result.table.itertuples()
    scores = rtcx.study.calibrate(sitting(0)).scores
    for key in ("hit_rate", "chance_rate", "auc", "false_alarms_at_rest", "median_latency_s"):
        assert getattr(own, key) == pytest.approx(scores[key])
    assert (own.hits_at_one_a_minute, blind.hits_at_one_a_minute) == (1, 0)
    assert own.decision_ms > 0
    assert result.sentences[0].startswith("blind is 100 points behind rtcx")
    assert result.sentences[0].endswith("over 12 cues). That is unlikely to be luck, for this person.")
    assert result.sentences[1].endswith("beat chance at their own threshold: blind.")


def test_without_rest_the_hits_above_chance_are_compared():
    result = rtcx.study.benchmark(sitting(0, first_cue_s=5), {"one": None, "same": None}, jobs=1)
    assert result.table["hits_at_one_a_minute"].isna().all()
    assert result.differences[["measure", "could_be_luck"]].to_numpy().tolist() == [[OVER_CHANCE, True]]
    assert "same is level with one in hits above chance" in result.sentences[0]
    assert "too little rest" in result.cautions[0]


def test_differences_agree_with_the_table_for_a_protocols_own_hit_window():
    recording = dataclasses.replace(sitting(0), stored={"session": {"protocol": {"hit_window_s": [4, 7]}}})
    result = rtcx.study.benchmark(recording, {"rtcx": None, "blind": DummyClassifier()}, jobs=1)
    own, blind = result.table["hit_rate"] - result.table["chance_rate"]
    difference = result.differences.set_index("measure")["difference"][OVER_CHANCE]
    assert difference == pytest.approx(blind - own)


def test_the_command_compares_a_folder_of_people_although_a_method_fails_for_one(tmp_path):
    for seed, name in enumerate(("ann", "bob", "cy")):
        (folder := tmp_path / "study" / name).mkdir(parents=True)
        channels = ("C3", "C4", "Cz") if name == "cy" else ("C3", "C4")
        sitting(seed, channels=channels).to_mne().save(folder / "run1_raw.fif", verbose="error")
    (tmp_path / "mine.py").write_text(PLUGIN)
    done = commands.rtcx(
        "benchmark", "study", "--plugin", "mine.py", "--out", "out", "--jobs", 1, cwd=tmp_path
    )
    assert done.returncode == 1, done.stderr
    assert "<b>power failed for cy" in done.stderr
    assert "three is a crowd" in done.stderr
    assert "over 2 people" in done.stdout
    table = pd.read_csv(tmp_path / "out" / "benchmark_methods.tsv", sep="\t")
    assert table[["method", "n_people", "n_cues"]].to_numpy().tolist() == [
        ["rtcx", 3, 36],
        ["<b>power", 2, 24],
    ]
    assert (table["hits_at_one_a_minute"] > 0.8).all()
    report = (tmp_path / "out" / "benchmark_report.html").read_text("utf-8")
    assert ("&lt;b&gt;power" in report, "<b>power" in report) == (True, False)


def test_a_person_without_cues_stops_no_other_and_bad_methods_are_refused():
    silent = Recording.from_array(sitting(1).data, 125, ["C3", "C4"])
    people, config = {"ann": sitting(0), "bob": silent}, rtcx.Config(montage="all")
    with pytest.warns(InputWarning, match="rtcx failed for bob: array has no cues"):
        result = rtcx.study.benchmark(people, {"rtcx": None}, config, jobs=1)
    assert result.by_person["n_cues"].tolist() == [12, 0]
    with pytest.raises(InputError, match=r"No method could be scored.*no cues"):
        rtcx.study.benchmark(silent, {"rtcx": None})
    for methods, message in (([None], "as a dict"), ({"mine": "csp"}, "Method 'mine'")):
        with pytest.raises(InputError, match=message):
            rtcx.study.benchmark(silent, methods)


def folder_of(tmp_path, names):
    for path in (paths := [tmp_path / f"{name}.edf" for name in names.split()]):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()
    return paths


@pytest.mark.parametrize(
    ("names", "sizes"),
    [
        ("S001R04 S001R08 S002R04", [2, 1]),
        ("A01T A01E A02T", [2, 1]),
        ("Subject00_1 Subject00_2 Subject01_1", [2, 1]),
        ("ann/a ann/b bob/a", [2, 1]),
        ("ann/day1/a ann/day2/a bob/day1/a", [2, 1]),
        ("day1/ann/a day1/bob/a day2/ann/a", [2, 1]),
        ("lab1/S01 lab2/S01", [1, 1]),
        ("lab/ann/a lab/bob/a other/cy/a", [1, 1, 1]),
        ("sub-a/ses-1/eeg/sub-a_ses-1_eeg sub-a/ses-2/eeg/sub-a_ses-2_eeg sub-b/eeg/sub-b_eeg", [2, 1]),
        ("day1_run1 day1_run2 day2_run1 rest", [4]),
        ("sitting1_block1_rest sitting1_block2_cued", [2]),
    ],
)
def test_people_are_told_apart_by_their_folders_and_names(tmp_path, names, sizes):
    paths = folder_of(tmp_path, names)
    for given in (tmp_path, paths):
        assert [len(person.cued) for person in find_people(given, ())] == sizes


@pytest.mark.parametrize(
    "names",
    ["ann bob", "ann_run1 bob_run1", "run1_ann run1_bob", "1 2", "S001R04 S002R04 extra", "S001R04 bob"],
)
def test_a_folder_that_does_not_say_who_is_who_is_refused(tmp_path, names):
    folder_of(tmp_path, names)
    with pytest.raises(InputError, match="It is not clear"):
        find_people(tmp_path, ())


def test_rest_goes_only_to_its_own_person(tmp_path):
    one, other, rest, stranger = folder_of(tmp_path, "S001R04 S002R04 S002R01 S003R01")
    assert [person.rest for person in find_people([one, other], rest)] == [[], [rest]]
    for cued in ([one, other], [one]):
        with pytest.raises(InputError, match="does not belong"):
            find_people(cued, stranger)


def drawn(rng, shift):
    peaks = Peaks(rng.normal(shift, 1, 30), rng.normal(0, 1, 11))
    return MethodResult({"chance_rate": 0.2}, peaks, peaks.cues > 1.4, 1.0, False)


@pytest.mark.parametrize("measure", [AT_ONE, OVER_CHANCE])
@pytest.mark.parametrize("n_people", [1, 4])
def test_equal_methods_are_seldom_called_different_and_unequal_ones_usually(measure, n_people):
    rng = np.random.default_rng(0)

    def share_called(shift, n_draws):
        studies = ([(drawn(rng, shift), drawn(rng, 1.2)) for _ in range(n_people)] for _ in range(n_draws))
        return np.mean([not paired_difference(("a", "b"), measure, each).could_be_luck for each in studies])

    assert share_called(1.2, 100 // n_people) <= 0.08
    assert share_called(4.0, 10) >= 0.5


@pytest.mark.parametrize("n_spans", [11, 120])
def test_chance_at_one_a_minute_is_what_rest_itself_scores(n_spans):
    rng = np.random.default_rng(0)
    draws = [Peaks(rng.normal(size=100), rng.normal(size=n_spans)) for _ in range(1000)]
    assert np.mean([each.hit_rate for each in draws]) == pytest.approx(draws[0].chance, abs=0.01)


def test_a_folder_relative_to_home_is_checked_for_several_people(tmp_path, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    (tmp_path / "in").mkdir()
    for name in ("ann.edf", "bob.edf"):
        (tmp_path / "in" / name).write_bytes(b"0")
    with pytest.raises(InputError, match="are from one person"):
        find_people("~/in", ())
