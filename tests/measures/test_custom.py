"""A user's own measure, wherever a built-in one works."""

import os
import sys

import numpy as np
import pytest

import rtcx
from rtcx import Config, Engine, InputError, InputWarning
from rtcx.measures import registry
from tests import commands
from tests.lab import LABELS, noise

PLUGIN = '''
import numpy as np
import rtcx

def _range(window):
    return np.ptp(window, axis=-1)

@rtcx.measure
def swing(window, sfreq, gain=1.0):
    """Peak to peak."""
    return gain * _range(window)
'''


@pytest.fixture(autouse=True)
def _forget_measures(monkeypatch):
    monkeypatch.setattr(registry, "CUSTOM", {})


def saved(folder, count):
    for index in range(count):
        np.save(folder / f"{index}.npy", noise(20, seed=index))
    return sorted(folder.glob("*.npy"))


def test_it_gets_the_filtered_window_and_gives_columns_regions_and_the_tested_value():
    @rtcx.measure
    def spread(window, sfreq, power=1):
        window -= 1e6
        return window.std(axis=-1) ** power

    @rtcx.measure
    def seconds(window, sfreq):
        return window.shape[1] / sfreq

    settings = {
        "parameters": {"spread": {"power": 2}},
        "regions": {"left": ["C3"]},
        "signal": {"band_hz": []},
    }
    detector = {"measure": "spread", "direction": "rise"}
    engine = Engine(Config(measures=["seconds", "omega"], detector=detector, **settings), 125, LABELS)
    samples = noise(30)
    samples[:, 125 * 20 :] *= 3
    hops = engine.push(samples)
    row = dict(zip(engine.columns, engine.row(hops[0]), strict=True))
    assert row["spread_C3"] == row["spread_left"] == pytest.approx(samples[0, :500].var())
    assert (row["seconds"], np.isfinite(row["omega"])) == (4, True)
    assert 21 in [round(hop.time) for hop in hops if hop.event]


def test_a_failure_during_a_run_gives_nan_and_one_warning():
    @rtcx.measure
    def fragile(window, sfreq):
        return 1 / int(window.std() > 10)

    engine = Engine(Config(measures=["fragile"]), 125, LABELS)
    with pytest.warns(
        InputWarning, match="fragile failed: ZeroDivisionError.*test_custom.py, line"
    ) as caught:
        hops = engine.push(noise(8) / 5)
    assert (len(caught), np.isnan([hop.values["fragile"] for hop in hops]).all()) == (1, True)


def test_a_function_that_cannot_be_a_measure_is_refused_with_the_reason():
    def omega(window, sfreq): ...
    def needy(window, sfreq, order): ...
    def forgetful(window, sfreq): ...

    def wide(window, sfreq):
        return window

    cases = {
        omega: "already uses",
        needy: "Give order a default",
        forgetful: "returned None",
        wide: r"shape \(3, 500\)",
    }
    for function, words in {**cases, (lambda window, sfreq: 0): "def name"}.items():
        with pytest.raises(InputError, match=words):
            Engine(Config(measures=[rtcx.measure(function).__name__]), 125, LABELS)


def test_worker_processes_get_it_and_a_change_of_its_code_is_not_hidden_by_earlier_results(tmp_path):
    paths, config = saved(tmp_path, 2), Config(montage="all", measures=["constant"])
    for value in (1.0, 2.0):

        @rtcx.measure
        def constant(window, sfreq, value=value):
            return value

        results = rtcx.study.analyze(paths, tmp_path / "out", config, channels=LABELS, sfreq=125, jobs=2)
        assert [(each.error, each.skipped) for each in results] == [(None, False)] * 2
        assert np.genfromtxt(tmp_path / "out" / "1_hops.tsv", names=True)["constant"][0] == value


def test_a_plugin_file_serves_compare_and_its_workers_but_a_config_alone_runs_nothing(tmp_path):
    (tmp_path / "mine.py").write_text(PLUGIN)
    rows = [f"{path.name},{at // 2},{'ab'[at % 2]}" for at, path in enumerate(saved(tmp_path, 6))]
    (tmp_path / "design.csv").write_text("\n".join(["file,subject,condition", *rows]))
    (tmp_path / "my.toml").write_text('montage = "all"\nmeasures = ["swing"]\n[parameters.swing]\ngain = 2')
    command = ["compare", "design.csv", "--out", "out", "--config", "my.toml", "--jobs", 2]
    command += ["--channels", ",".join(LABELS), "--sfreq", 125]
    refused = commands.rtcx(*command, cwd=tmp_path)
    assert (refused.returncode, "--plugin" in refused.stderr) == (2, True)
    done = commands.rtcx(*command, "--plugin", "mine.py", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert any("swing" in path.read_text("utf-8") for path in (tmp_path / "out").glob("*.tsv"))


@pytest.mark.parametrize(
    ("name", "code", "words"),
    [
        ("mine.py", "import os\n1 / 0", "ZeroDivisionError: division by zero (mine.py, line 2)"),
        ("json.py", "", "Rename"),
    ],
)
def test_a_plugin_that_cannot_run_gets_one_message(tmp_path, name, code, words):
    (tmp_path / "plugins").mkdir()
    (tmp_path / "plugins" / name).write_text(code)
    done = commands.rtcx("measures", "--plugin", tmp_path / "plugins" / name)
    assert (done.returncode, words in done.stderr, "Traceback" in done.stderr) == (2, True, False)


def test_an_installed_package_offers_a_measure_and_is_imported_only_when_that_is_named(tmp_path, monkeypatch):
    (tmp_path / "lab_measures.py").write_text(PLUGIN)
    (metadata := tmp_path / "lab_measures-1.0.dist-info").mkdir()
    (metadata / "METADATA").write_text("Metadata-Version: 2.1\nName: lab-measures\nVersion: 1.0\n")
    (metadata / "entry_points.txt").write_text("[rtcx.measures]\nswing = lab_measures:swing\n")
    monkeypatch.syspath_prepend(os.fspath(tmp_path))
    assert ("swing" in registry.names(), "lab_measures" in sys.modules) == (True, False)
    assert "swing_C3" in Engine(Config(measures=["swing"]), 125, LABELS).columns
    del sys.modules["lab_measures"]


@pytest.mark.lsl
def test_it_reaches_the_features_outlet_of_a_live_run(tmp_path):
    import pyxdf

    (tmp_path / "mine.py").write_text(PLUGIN)
    options = ["--measures", "swing", "--plugin", "mine.py", "--record", "a.xdf", "--prefix", tmp_path.name]
    assert commands.rtcx("demo", "--headless", "--duration", 0.5, *options, cwd=tmp_path).returncode == 0
    (features,), _ = pyxdf.load_xdf(tmp_path / "a.xdf", select_streams=[{"type": "Features"}])
    labels = [each["label"][0] for each in features["info"]["desc"][0]["channels"][0]["channel"]]
    assert (features["time_series"][:, labels.index("swing_C3")] > 10).all()


def test_it_is_a_feature_of_the_transformer():
    @rtcx.measure
    def highest(window, sfreq):
        return window.max(axis=-1) * sfreq

    epochs = np.random.default_rng(0).normal(size=(3, 2, 50))
    features = rtcx.ComplexityFeatures(["highest"], sfreq=10).fit_transform(epochs)
    np.testing.assert_allclose(features, 10 * epochs.max(axis=-1))
