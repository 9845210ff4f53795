"""The manual's way from a pyRiemann pipeline to the game, on real EEG."""

import re
import shutil
from pathlib import Path

import pytest

MANUAL = Path(__file__).parents[2] / "docs" / "how-to" / "own-method.md"


@pytest.mark.filterwarnings("ignore::rtcx.InputWarning")
def test_a_pipeline_is_compared_saved_and_played(data, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    # This program stands in for the browser.
    monkeypatch.setenv("BROWSER", "true")
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    example = re.search(r"(?s)```python\n(.*?)```", MANUAL.read_text("utf-8"))[1]
    assert len(example.splitlines()) < 30
    for name in re.findall(r"S002R\d\d\.edf", example):
        shutil.copyfile(next(data.rglob(name)), name)
    exec(example, names := {})
    table = names["result"].table.set_index("method")
    assert (table["hits_at_one_a_minute"] > 2 * table["chance_at_one_a_minute"]).all()
    assert table.loc["mine", "auc"] > 0.65
    assert Path("comparison/benchmark_report.html").is_file()
    assert "Switch pressed" in capsys.readouterr().out
