import json
import os
import subprocess
import sys

import numpy as np
import pytest
from typer import Exit

import rtcx
from rtcx import Config, InputError, InputWarning, Projection
from rtcx.cli.commands import analyze as cli
from rtcx.study import analyze
from rtcx.study.analysis.output_folder import OutputFolder
from rtcx.study.core.run_engine import run_engine
from tests.files.samples import xdf, xdf_chunks, xdf_header, xdf_markers
from tests.study.recordings import contents, read_tsv, write_noise

CONFIG = Config(montage=("C3", "C4"), measures=("omega",))


@pytest.fixture
def no_plots(monkeypatch):
    """Skip the figures, which take most of the time, in tests that only check the output files."""
    monkeypatch.setattr("rtcx.study.html.page._svg", lambda figure: b"")


def test_the_tables_hold_every_digit_of_the_engines_hops_and_the_scores_are_pooled(data, tmp_path, capsys):
    paths = [data / "eegmmidb" / f"S001R0{run}.edf" for run in (3, 4)]
    cli.command(paths, tmp_path, jobs=1)
    analysis = run_engine(rtcx.read_recording(paths[1]), Config())
    hops = read_tsv(tmp_path / "S001R04_hops.tsv")
    assert list(hops[0])[:5] == ["time", "omega", "p", "valid", "evidence"]
    assert (hops[0]["p"], hops[0]["valid"]) == ("n/a", "1")
    table = [[float(cell.replace("n/a", "nan")) for cell in row.values()] for row in hops]
    np.testing.assert_array_equal(table, np.column_stack((analysis.times, analysis.table)))
    assert analysis.detections
    assert read_tsv(tmp_path / "S001R04_events.tsv") == [
        {"onset": repr(hop.time), "duration": "0", "trial_type": "movement", "p": repr(float(hop.p))}
        for hop in analysis.detections
    ]
    assert json.loads((tmp_path / "pooled.json").read_bytes())["recordings"] == [path.name for path in paths]
    assert "of 30 cues" in capsys.readouterr().out
    assert len(list(tmp_path.iterdir())) == 9


def test_our_own_recording_gets_the_settings_of_its_live_run(tmp_path, no_plots):
    config = CONFIG.replace(window={"length_s": 2, "hop_s": 0.5})
    projection = Projection(125.0, "C3", 50.0, np.ones((1, 3)), np.ones((3, 1)) / 3)
    start = {"record": "start", "format_version": 1, "config": config.model_dump(), "model": None}
    log = xdf_markers(2, [(0.0, json.dumps(start | {"projection": projection.to_dict()}))], "log", "rtcx-log")
    samples = np.random.default_rng(0).normal(0, 20, (2, 1000))
    eeg = xdf_header(1, channels=("C3", "C4"), sfreq=125) + xdf_chunks(1, samples, np.arange(1000) / 125)
    (tmp_path / "own.xdf").write_bytes(xdf(eeg, log, ids=(1, 2)))
    for given, live in ((None, (config, projection)), (CONFIG, (CONFIG, None))):
        analyze(tmp_path / "own.xdf", tmp_path, given)
        hops = rtcx.Engine(live[0], 125, ("C3", "C4"), projection=live[1]).push(samples)
        omega = [float(row["omega"]) for row in read_tsv(tmp_path / "own_hops.tsv")]
        assert omega == [hop.values["omega"] for hop in hops]


def test_a_bad_file_is_reported_the_rest_finish_and_the_exit_status_is_2(tmp_path, capsys, no_plots):
    write_noise(tmp_path / "in" / "sub-1" / "eeg" / "good.edf", seconds=8)
    (tmp_path / "in" / "bad.edf").write_bytes(b"not EEG")
    with pytest.warns(InputWarning, match=r"eeg.good\.edf: "), pytest.raises(Exit) as stop:
        cli.command([tmp_path / "in", tmp_path / "absent.edf"], tmp_path / "out", jobs=1)
    errors = capsys.readouterr().err
    assert stop.value.exit_code == 2
    assert errors.count("Error: ") == 2
    assert "2 of 3 recordings failed" in errors
    assert {path.name[:5] for path in (tmp_path / "out").iterdir()} == {"good_"}


def test_a_rerun_skips_only_what_is_finished_with_the_same_input_and_config(tmp_path, no_plots):
    path = write_noise(tmp_path / "a.edf", seconds=8)

    def skipped(config=CONFIG):
        (result,) = analyze(tmp_path, tmp_path, config)
        return result.skipped

    assert [skipped(), skipped()] == [False, True]
    status = path.stat()
    write_noise(path, seed=1, seconds=8)
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))
    assert not skipped()
    (tmp_path / "a_hops.tsv").write_text("time\n")
    assert not skipped()
    assert not skipped(CONFIG.replace(detector={"alpha": 0.01}))


def test_equal_names_do_not_collide_in_one_run(tmp_path):
    names = ("a/rec.edf", "b/REC.edf", "c/x/one.edf", "d/x/one.edf", "two.edf", "two.xdf", "three.fif.gz")
    stems = OutputFolder(tmp_path).stems([tmp_path / name for name in names])
    assert [stems[tmp_path / name] for name in names] == [
        *("a_rec", "b_REC", "c_x_one", "d_x_one", "two_edf", "two_xdf", "three")
    ]


def test_the_results_of_a_missing_input_go_only_to_a_file_with_the_same_content(tmp_path, no_plots):
    first, other = (write_noise(tmp_path / name / "rec.edf", len(name), 8) for name in ("a", "bb"))
    analyze(first, tmp_path / "out", CONFIG)
    moved = first.parent.rename(tmp_path / "moved") / "rec.edf"
    folder = OutputFolder(tmp_path / "out")
    assert folder.stems([other]) == {other: "bb_rec"}
    assert folder.stems([moved]) == {moved: "rec"}


def test_folders_may_be_given_relative_to_home(tmp_path, monkeypatch, no_plots):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    monkeypatch.chdir(tmp_path)
    write_noise(tmp_path / "in" / "rec.edf", seconds=8)
    (result,) = analyze("~/in", "~/out", CONFIG)
    assert result.report == tmp_path / "out" / "rec_report.html"


def test_equal_names_do_not_collide_across_runs(tmp_path, no_plots):
    first, second = (write_noise(tmp_path / name / "rec.edf", len(name), 8) for name in ("a", "bb"))
    analyze(first, tmp_path / "out", CONFIG)
    before = contents(tmp_path / "out")
    analyze(second, tmp_path / "out", CONFIG)
    assert before.items() < contents(tmp_path / "out").items()
    again = analyze([second, first], tmp_path / "out", CONFIG)
    assert [(r.report.name, r.skipped) for r in again] == [
        ("bb_rec_report.html", True),
        ("rec_report.html", True),
    ]


@pytest.mark.parametrize("folder", [".", "elsewhere"])
def test_someones_own_events_are_never_overwritten(tmp_path, folder):
    path = write_noise(tmp_path / "rec.edf", seconds=8)
    (tmp_path / folder).mkdir(exist_ok=True)
    (tmp_path / folder / "rec_events.tsv").write_text("onset\tduration\ttrial_type\n1\t4\tleft\n")
    with pytest.raises(InputError, match=r"would replace .*rec_events\.tsv"):
        analyze(path, tmp_path / folder, CONFIG)


@pytest.mark.parametrize(
    ("options", "message"), [({"measures": ["omeg"]}, "Did you mean 'omega'"), ({"unit": "kg"}, "not a unit")]
)
def test_a_wrong_option_is_refused_once_before_any_file_is_touched(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        analyze(["a.edf", "b.edf"], tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_importing_the_package_loads_no_study():
    script = "import sys, rtcx.study; assert 'numpy' not in sys.modules"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


def test_a_mistyped_folder_is_not_made_by_being_the_results_folder_too(tmp_path):
    with pytest.raises(InputError, match="There is no folder"):
        analyze(tmp_path / "p10", tmp_path / "p10")
    assert not (tmp_path / "p10").exists()
