import importlib
import sys

import numpy as np

from rtcx.kernels import gram, jit, omega, sampen
from rtcx.measures import sliding
from tests.kernels.oracles import noise

CALLEE = """
from rtcx.kernels.jit import step
@step()
def part():
    return {}
"""
CALLER = """
from rtcx.kernels.jit import kernel
from .callee import part
@kernel()
def whole():
    return part()
"""


def test_the_cache_is_used_until_a_callee_in_another_file_changes(tmp_path, monkeypatch):
    package = tmp_path / "upgraded"
    package.mkdir()
    (package / "caller.py").write_text(CALLER)
    monkeypatch.syspath_prepend(tmp_path)
    outcomes = []
    for value in (1, 1, 22):
        (package / "callee.py").write_text(CALLEE.format(value))
        whole = importlib.import_module("upgraded.caller").whole
        outcomes.append((whole(), bool(whole.stats.cache_hits)))
        jit._fingerprint.cache_clear()
        for name in ("upgraded", "upgraded.caller", "upgraded.callee"):
            del sys.modules[name]
    assert outcomes == [(1, False), (1, True), (22, False)]


def test_each_kernel_compiles_once_whatever_the_input():
    for x in (noise(1, 90), noise(90, 3).T, noise(9, 90).astype(np.float32)):
        for name in ("sample_entropy", "omega_temporal", "omega"):
            sliding(name, x, 60, 10, m=len(x))
    for kernel in (sampen.count_matches, gram.joint_gram, omega.temporal_spectra, omega.gram_spectra):
        assert len(kernel.signatures) == 1
