"""A study on the simulated subject, from its protocol file to its tables and its BIDS dataset."""

import mne_bids
import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imsave

import rtcx
from rtcx.cli.commands.export import command as export

pytestmark = pytest.mark.filterwarnings("ignore::rtcx.InputWarning")

PROTOCOL = """
name = "Zungenstudie"
tasks = ["zunge"]
hit_window_s = [1, 6]
timing = { ready_s = 1, interval_s = 8, jitter_s = 1, lead_in_s = 14, break_s = 0 }

[[block]]
kind = "cued"
cues = 3
duration_s = 20
feedback = "real"
title = "Übung {block} von {blocks}"

[[block]]
kind = "cued"
cues = 3
duration_s = 20
feedback = "sham"
title = "Übung {block} von {blocks}"

[task.zunge]
code = 11
text = "Zunge an den Gaumen drücken"
image = "zunge.png"

[text]
ready = "Gleich geht’s los"
detected = "Erkannt"
"""


def play(protocol, folder, name, **options):
    with rtcx.Session(protocol, folder, simulate=True, speed=40, prefix=name, **options) as session:
        assert session.wait(200)
    assert session.outcome.ending == "finished"
    return session.outcome


def test_a_german_study_with_a_task_of_its_own_and_sham_feedback_is_summarised_and_exported(name, tmp_path):
    (protocol := tmp_path / "studie.toml").write_text(PROTOCOL, "utf-8")
    imsave(tmp_path / "zunge.png", np.eye(8))
    study, people = tmp_path / "studie", ("Jörg", "Käthe")
    for seed, person in enumerate(people * 2):
        play(protocol, study / person, name, seed=seed)

    result = rtcx.study.summary(study, study / "ergebnis", jobs=1)
    blocks, trials = (
        pd.read_csv(study / "ergebnis" / f"{each}.tsv", sep="\t") for each in ("blocks", "trials")
    )
    assert blocks[["person", "sitting", "feedback", "n_cues"]].to_numpy().tolist() == [
        [person, sitting, feedback, 3]
        for person in people
        for sitting in (1, 2)
        for feedback in ("real", "sham")
    ]
    assert trials.task.tolist() == ["zunge"] * 24
    assert trials.groupby(["person", "sitting", "block"]).hit.sum().tolist() == blocks.n_hits.tolist()
    assert trials.latency_s.dropna().between(1, 6).all()
    last = result.blocks[-1]
    (analysed,) = rtcx.study.analyze(study / last["person"] / last["recordings"], tmp_path / "analysed")
    keys = ("n_hits", "chance_rate", "median_latency_s", "auc", "minutes_at_rest")
    assert [last[key] for key in keys] == [analysed.summary["scores"][key] for key in keys]
    report = result.report.read_text("utf-8")
    assert all(f"Zungenstudie: cued blocks with {each} feedback" in report for each in ("real", "sham"))

    export(study, tmp_path / "bids")
    runs = mne_bids.find_matching_paths(tmp_path / "bids", extensions=".vhdr")
    assert len(runs) == len(blocks)
    for row in blocks.itertuples():
        labels = {"Jörg": "Jorg", "Käthe": "Kathe"}[row.person], f"0{row.sitting}"
        task = {"real": "cuedfeedback", "sham": "cuedsham"}[row.feedback]
        (run,) = (each for each in runs if (each.subject, each.session, each.task) == (*labels, task))
        raw = mne_bids.read_raw_bids(run, verbose="error")
        cues = raw.annotations[raw.annotations.description == "zunge"]
        own = trials[(trials.person == row.person) & (trials.recording == row.recordings)]
        assert cues.onset.tolist() == pytest.approx(own.onset_s.tolist(), abs=0.01)
        assert cues.duration.tolist() == pytest.approx([4] * 3, abs=0.1)
        assert raw.info["meas_date"] == rtcx.read_recording(study / row.person / row.recordings).started


def test_the_blocks_of_one_recording_add_up_to_its_analysis(name, tmp_path):
    (analysed,) = play("cued", tmp_path, name, blocks=2, cues_per_block=3, seed=1).results
    result = rtcx.study.summary(tmp_path, tmp_path, jobs=1)
    assert [(row["sitting"], row["block"], row["feedback"]) for row in result.blocks] == [
        (1, block, "none") for block in (1, 2)
    ]
    assert all(row["n_hits"] for row in result.blocks)
    for key in ("n_cues", "n_hits", "minutes_at_rest", "n_false_alarms_at_rest"):
        assert sum(row[key] for row in result.blocks) == pytest.approx(analysed.summary["scores"][key])
