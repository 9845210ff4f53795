"""A training sitting with a plug-in's classifier and measure."""

from tests import commands

PLUGIN = """
import numpy as np
import rtcx
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

@rtcx.measure
def swing(window, sfreq, gain=1.0):
    return gain * np.ptp(window, axis=-1)

class LogPower(TransformerMixin, BaseEstimator):
    def fit(self, X, y=None):
        return self

    def transform(self, X):
        return np.log(X.var(axis=2))

estimator = make_pipeline(LogPower(), LogisticRegression())
"""
CONFIG = """
version = 2
montage = ["FC3", "C3", "CP3", "Cz", "C4", "CP4"]
measures = ["swing"]
parameters.swing.gain = 2.0
"""
PROTOCOL = """
version = 1
name = "short"
tasks = ["left"]
task.left = {code = 769, text = "Left"}
block = [{kind = "cued", cues = 12}, {kind = "test", cues = 2, refit = true}]
"""


def test_a_sitting_fits_and_tests_a_plugins_classifier_and_workers_can_build_it(start, name, tmp_path):
    plugin, config, out = tmp_path / "my_method.py", tmp_path / "own.toml", tmp_path / "p01"
    plugin.write_text(PLUGIN)
    config.write_text(CONFIG)
    (protocol := tmp_path / "short.toml").write_text(PROTOCOL)
    options = ["--plugin", plugin, "--config", config, "--simulate", "--headless", "--prefix", name]
    sitting = start("session", protocol, "--out", out, *options, "--speed", 40, "--seed", 1)
    assert sitting.wait(200) == 0, sitting.output
    assert "LogPower + LogisticRegression" in (out / "model.json").read_text()
    assert f"--plugin {plugin}" in sitting.output
    assert "cannot be loaded" not in sitting.output
    analysed = commands.rtcx("analyze", out, "--out", tmp_path / "results", "--plugin", plugin, "--jobs", 2)
    assert analysed.returncode == 0, analysed.stderr
