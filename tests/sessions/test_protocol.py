"""Protocol files: how they are read, which mistakes are found, and the dry run."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

from rtcx import InputError, markers
from rtcx.files.recording import Event, Recording
from rtcx.live.outputs.plan import OutputPlan
from rtcx.sessions.agenda import SessionRequest, plan_session
from rtcx.sessions.protocol import Protocol, built_in_protocols
from rtcx.study.scoring.grade import hit_margin
from rtcx.study.scoring.scores import Trace, pool_scores, score_trace
from rtcx.study.scoring.trials import Clock, find_trials
from tests.commands import rtcx
from tests.sessions.german import GERMAN, protocol_file
from tests.sessions.rehearsal import played


def agenda(file, out=None):
    return plan_session(SessionRequest(file, Protocol.load(file), None, None, (), False, {"seed": 1}), out)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, encoding):
    clean = Protocol.load(protocol_file(tmp_path))
    text = GERMAN.replace("\n", "\r\n").replace("cues = ", "cues\u00a0= ")
    assert Protocol.load(protocol_file(tmp_path, text=text, encoding=encoding)) == clean
    assert clean.task["rechnen"].text == "Rückwärts zählen"


def saying(folder, words, encoding="utf-8", quote='"'):
    text = f'name = "a"\n[[block]]\nkind = "rest"\nduration_s = 9 # It\'s\ntext = {quote}{words}{quote}\n'
    return Protocol.load(protocol_file(folder, text=text, encoding=encoding)).block[0].text


@pytest.mark.parametrize(
    ("words", "encoding"),
    [
        ("休息", "gbk"),
        ("左", "gbk"),
        ("休憩です", "shift_jis"),
        ("Отдых", "cp1251"),
        ("ידיים", "cp1255"),
        ("Ściśnij lewą rękę", "cp1250"),
        ("Sağ elinizi sıkın", "cp1254"),
        ("Füße", "mac_roman"),
    ],
)
def test_an_encoding_that_cannot_be_told_is_refused(tmp_path, words, encoding):
    with pytest.raises(InputError, match=r"from line 5 .* save it as UTF-8"):
        saying(tmp_path, words, encoding)


@pytest.mark.parametrize("words", ["Prêt\u00a0? À vous, détendez-vous…", "¿Está listo? Ñ", "Atenção à mão"])
def test_western_languages_are_read_from_windows_1252(tmp_path, words):
    assert saying(tmp_path, words, "cp1252") == words


@pytest.mark.parametrize("quote", ['"', "'", '"""', "'''"])
def test_unseen_characters_stay_in_a_text(tmp_path, quote):
    words = "Prêt\u202f? #\u00a0می\u200cخواهم\u200b!"
    assert saying(tmp_path, words, quote=quote) == words


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("cues = 14", "cuse = 14", "block 2: 'cuse' is not a setting. Did you mean 'cues'"),
        ("cues = 14", "cues = 14\ntiming = { task_s = 20 }", "block 2: timing: interval_s is 9"),
        ('"sham"', '"fake"', "block 4: feedback is 'fake'"),
        ("cues = 14", "cues = 14\nrefit = true", "block 2: refit needs a cued block before it"),
        ('"cued"\ncues = 14', '"test"\ncues = 14', "block 3: refit needs"),
        ('"cued"\nrefit = true', '"test"', "block 3: a test needs a model"),
        ("cues = 14", 'cues = 3\n[[block]]\nkind = "test"\nrefit = true\ncues = 9', "block 3: a test needs"),
        ('"real"', '"none"', "block 4: sham feedback has nothing to replay"),
        ('"sham"', '"sham"\nsham_from = "a.xdf"', "block 4: sham_from: there is no file"),
        ("[0.2, 4]", "[4, 1]", "hit_window_s: write [start, end]"),
        ("[0.2, 4]", "[0, 12]", "block 2: hit_window_s must end by the next cue"),
        ("code = 12", "code = 11", "task.rechnen.code is 11, which is the code of the task zunge"),
        ("code = 12", "code = 800", "the code of the marker rest"),
        ("code = 12", "", "task.rechnen.code is missing"),
        ("code = 12", "cod = 12", "'task.rechnen.cod' is not a setting"),
        ("[task.idle]", '[task.beep]\ntext = ""\n[task.idle]', "task.beep: that name is a number or one of"),
        ("[task.idle]", '[task.T1]\ntext = ""\n[task.idle]', "task.T1: markers are compared as 'left'"),
        ("zunge.png", "fehlt.png", "task.zunge.image: there is no file"),
        ("zunge.png", "ton.wav", "cannot be read as an image"),
        ('sound = "ton.wav"', 'sound = "zunge.png"', "cannot be read as a sound"),
        ("zunge.png", r"a\bild.png", "task.zunge.image: it has the control character"),
    ],
)
def test_a_mistake_is_reported_with_its_key(tmp_path, old, new, message):
    with pytest.raises(InputError, match=f"Protocol studie.toml: .*{re.escape(message)}"):
        agenda(protocol_file(tmp_path, (old, new)))


def test_a_resumed_sitting_finds_its_images_after_the_study_has_moved(tmp_path):
    person = agenda(protocol_file(tmp_path / "a"), tmp_path / "p01").person
    person.save()
    person.sitting_file("block1_rest.xdf").touch()
    (tmp_path / "a").rename(tmp_path / "b")
    resumed = agenda(tmp_path / "b" / "studie.toml", tmp_path / "p01")
    assert (resumed.is_resumed, resumed.images) == (True, {"zunge.png": str(tmp_path / "b" / "zunge.png")})


def test_the_live_count_uses_the_hit_window_and_texts_stay_as_written(tmp_path):
    sitting = agenda(protocol_file(tmp_path)).sitting
    io = played(sitting.protocol, sitting.blocks[1])
    cues = [time for time, label in io.steps if label == markers.BEEP]
    assert io.runner.progress([cues[0] + 0.1, cues[1] + 3.9, cues[2] + 4.5])["hits"] == 1
    assert io.scenes[0].text.endswith("100 % {locker}.")
    assert {(each.image, each.sound) for each in io.scenes if each.beeps} == {
        ("zunge.png", ""),
        ("", "ton.wav"),
    }


def test_a_task_of_the_protocol_can_have_a_key_before_there_is_a_model():
    OutputPlan(keys={"zunge": "z"}, task_codes={"zunge": 11}).check_tasks(())
    with pytest.raises(InputError, match="Did you mean 'zunge'"):
        OutputPlan(keys={"zung": "z"}, task_codes={"zunge": 11}).check_tasks(())


def test_the_reference_explains_every_key(pytestconfig):
    page = (pytestconfig.rootpath / "docs/reference/protocols.md").read_text("utf-8")
    schema = json.dumps(Protocol.model_json_schema())
    keys = re.findall(r'"(\w+)": \{"(?:\$ref|default|anyOf|enum|items|maxLength|pattern)"', schema)
    assert len(keys) > 50
    assert {key for key in keys if not re.search(rf"`\[*{key}\b", page)} <= {"items", "additionalProperties"}


def test_a_printed_protocol_has_a_dry_run_that_writes_nothing(tmp_path):
    file = tmp_path / "study.toml"
    file.write_text(rtcx("protocol", "train").stdout)
    assert Protocol.load(file) == Protocol.load(built_in_protocols()["train"])
    lines = rtcx("session", file, "--dry-run", "--out", tmp_path / "p01", "--jitter", 0).stdout.splitlines()
    assert lines[3].split() == [
        "2",
        "1:20",
        "2:37",
        "cued",
        "none",
        "no",
        "3",
        "idle,",
        "6",
        "left,",
        "6",
        "right",
    ]
    assert lines[-1].startswith("It takes 15:40 ")
    assert list(tmp_path.iterdir()) == [file]


@pytest.mark.parametrize(
    ("window_s", "n_hits", "n_idle_hits"), [([0, 5], 3, 1), ([1, 3], 1, 0), ("odd", 3, 1)]
)
def test_a_recording_is_scored_with_its_own_tasks_and_hit_window(window_s, n_hits, n_idle_hits):
    events = [
        Event(onset, 0.0, label)
        for onset, label in [(20, "zunge"), (40, "zunge"), (60, "rechnen"), (80, "idle")]
    ]
    stored = {"tasks": ["zunge", "rechnen"], "session": {"protocol": {"hit_window_s": window_s}}}
    recording = Recording(
        path=Path("a.xdf"),
        format="xdf",
        sfreq=1,
        channels=(),
        gaps=(),
        n_samples=200,
        events=tuple(events),
        stored=stored,
        _read_uv=None,
    )
    trials, detections, nothing = find_trials(recording), np.array([20.5, 42, 64, 84]), np.empty(0)
    rest, idle = np.array([[100.0, 200.0]]), np.array([80.0])
    scores = score_trace(Trace(recording, trials, rest, Clock(200), nothing, nothing, detections, idle=idle))
    assert trials.sides == ("zunge", "zunge", "rechnen")
    assert (scores["n_hits"], scores["n_idle_hits"]) == (n_hits, n_idle_hits)
    one_false_alarm = pool_scores([scores | {"n_false_alarms_at_rest": 1, "n_idle": 0}])
    assert hit_margin(one_false_alarm).reference_rate == pytest.approx(np.ptp(trials.hit_span_s) / 100)
