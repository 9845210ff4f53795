"""The third sentence of a report: its command works when pasted, and its advice holds."""

import json
import os
import shlex
from dataclasses import replace

import pytest

from rtcx import Model, read_recording, study
from rtcx.sessions.folder import FITTED_MODEL
from rtcx.sessions.outcome import conclude_sitting
from rtcx.study.scoring.sentences import amplifier_flags
from rtcx.study.scoring.verdict import CHANCE
from tests.commands import rtcx
from tests.sessions.test_folder import model, opened
from tests.study.cued import QUICK
from tests.study.recordings import write_noise


@pytest.mark.skipif(os.name == "nt", reason="shlex splits as a POSIX shell does")
@pytest.mark.filterwarnings("ignore:.*Running on 3")
def test_the_command_after_an_untrained_analysis_calibrates_with_the_same_cues(tmp_path):
    notes = [(onset, None, "go on" if onset % 30 else "wait") for onset in range(20, 150, 10)]
    path = write_noise(tmp_path / "it's mine.edf", 1, 160, notes=notes)
    (analysed,) = study.analyze(path, tmp_path / "out", cues=["go on"], idle=["wait"], jobs=1)
    result = rtcx(*shlex.split(analysed.summary["sentences"][2].partition(": rtcx ")[2]))
    assert result.returncode == 0, result.stderr
    facts = Model.load(tmp_path / "it's mine_model.json").calibration
    works, false_alarms, next_step = result.stdout.splitlines()[:3]
    assert (facts.n_cues, f"(grade: {facts.grade})" in works, "of 4 idle cues" in works) == (9, True, True)
    assert ("by mistake" in false_alarms, "To play" in next_step) == (True, False)


@pytest.mark.filterwarnings("ignore:.*Running on 3")
def test_the_commands_after_a_recording_name_the_board_that_made_it(tmp_path):
    stored = {"source_options": {"board": "cyton", "port": "COM3", "key": "enter"}}
    recording = replace(read_recording(write_noise(tmp_path / "a.edf")), stored=stored)
    (analysed,) = study.analyze(recording, tmp_path / "out", QUICK, jobs=1)
    assert analysed.summary["sentences"][2].endswith("session train --out me --board cyton --port COM3")


@pytest.mark.parametrize(("read_with", "suggested"), [(["c3"], "Cz,C3"), (["Pz", "C3"], "Pz,C3")])
def test_picking_channels_of_a_recording_keeps_its_wiring_in_the_command(read_with, suggested):
    assert amplifier_flags({"source_options": {"channels": "Cz,C3"}}, read_with) == f" --channels {suggested}"


@pytest.mark.parametrize("stream", ['a" & echo hi & "', "$(echo hi)", "%USERNAME%", "x" * 5000], ids=range(4))
def test_a_stored_name_that_a_shell_could_act_on_is_left_out_of_the_command(stream):
    assert amplifier_flags({"source_options": {"stream": stream, "unit": "uV"}}) == " --unit uV"


def test_a_strict_threshold_is_named_and_the_recommended_one_hits_more_in_a_later_run(data, tmp_path):
    runs = [data / "eegmmidb" / f"S002R{run}.edf" for run in ("04", "08", "12")]
    result = study.calibrate(runs[:2], QUICK)
    rate = result.scores["recommended"]["false_alarms"]
    assert (result.grade, result.model.calibration.grade, result.verdict) == ("weak", "weak", CHANCE)
    assert "too strict" in result.sentences.works
    assert result.sentences.next_step.endswith(f"--false-alarms {rate}")
    (strict,), (looser,) = (
        study.analyze(runs[2], tmp_path / str(each), model=result.model, false_alarms=each, jobs=1)
        for each in (None, rate)
    )
    assert looser.summary["scores"]["n_hits"] > strict.summary["scores"]["n_hits"]
    # What an analysis predicts for another sensitivity is what the engine does with it.
    assert strict.summary["by_false_alarms"][str(rate)]["n_hits"] == looser.summary["scores"]["n_hits"]
    assert (
        strict.grade
        == json.loads(next((tmp_path / "None").glob("*_summary.json")).read_text())["grade"]
        == "weak"
    )


@pytest.mark.parametrize("had_one", [False, True])
def test_a_sitting_that_gives_up_recommends_playing_only_with_an_earlier_usable_model(tmp_path, had_one):
    if had_one:
        model("old", grade="usable").save(tmp_path / "model.json")
    folder, _ = opened(tmp_path)
    model("new", CHANCE, "none").save(folder.sitting_file(FITTED_MODEL))
    folder.save(verdict=CHANCE)
    outcome = conclude_sitting(folder, (), gave_up=True)
    assert (outcome.grade, len(outcome.sentences)) == ("none", 3)
    assert (": rtcx run " if had_one else ": rtcx session train --out ") in outcome.sentences[2]
    assert Model.load(folder.model_path).calibration.grade == ("usable" if had_one else "none")
