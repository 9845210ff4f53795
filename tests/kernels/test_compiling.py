import importlib
import json
import os
import pickle
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest
from numba.core import caching

from rtcx.kernels import gram, jit, joint, omega
from rtcx.kernels.sampen import by_runs, by_sets
from rtcx.measures import omega_temporal, sample_entropy, sliding
from tests.kernels.oracles import noise

CALLEE = """
from rtcx.kernels.jit import subkernel
@subkernel()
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


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Import a small package afresh. Gives its kernel's value, and whether that came from the cache."""
    (tmp_path / "upgraded").mkdir()
    (tmp_path / "upgraded" / "caller.py").write_text(CALLER)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))

    def run(value):
        (tmp_path / "upgraded" / "callee.py").write_text(CALLEE.format(value))
        whole = importlib.import_module("upgraded.caller").whole
        outcome = whole(), bool(whole.stats.cache_hits)
        jit._fingerprint.cache_clear()
        for name in ("upgraded", "upgraded.caller", "upgraded.callee"):
            del sys.modules[name]
        return outcome

    return run


def test_the_cache_is_used_until_a_callee_in_another_file_changes(start):
    assert [start(1), start(1), start(22)] == [(1, False), (1, True), (22, False)]


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_cache_file_that_was_cut_short_is_made_anew(start, tmp_path, suffix):
    start(1)
    (path,) = tmp_path.rglob(f"*.{suffix}")
    path.write_bytes(path.read_bytes()[:50])
    assert [start(1), start(1)] == [(1, False), (1, True)]


@pytest.mark.parametrize("gone", [b"crtcx.kernels.gram\nGone\n.", b"crtcx.kernels.gone\nPlan\n."])
def test_an_index_that_names_what_an_upgrade_removed_is_made_anew(start, tmp_path, gone):
    start(1)
    (path,) = tmp_path.rglob("*.nbi")
    path.write_bytes(pickle.dumps(numba.__version__) + gone)
    assert [start(1), start(1)] == [(1, False), (1, True)]


class WithoutOurMethods:
    pass


class WithAnotherConstructor(caching.FunctionCache):
    def __init__(self, function, target): ...


@pytest.mark.parametrize("changed", [None, WithoutOurMethods, WithAnotherConstructor])
def test_the_public_cache_serves_when_numbas_private_one_has_changed(start, monkeypatch, changed):
    if changed:
        monkeypatch.setattr(caching, "FunctionCache", changed)
    else:
        monkeypatch.delattr(caching, "FunctionCache")
    monkeypatch.setattr(jit, "_robust_cache_class", jit._robust_cache_class.__wrapped__)
    assert jit._robust_cache(noise) is None
    assert [start(1), start(1)] == [(1, False), (1, True)]


def test_each_kernel_compiles_once_whatever_the_input():
    for x in (noise(1, 90), noise(90, 3).T, noise(9, 90).astype(np.float32)):
        for name in ("sample_entropy", "omega_temporal", "omega"):
            sliding(name, x, 60, 10, m=len(x))
    for kernel in (gram.lagged_grams, joint.joint_grams, omega.gram_spectra):
        assert len(kernel.signatures) == 1
    # Approximate entropy, which an earlier test may have run, has its own signature with None for the counts.
    signatures = [way.count_matches.signatures for way in (by_runs, by_sets)]
    assert max(sum(numba.types.none not in types for types in each) for each in signatures) == 1


def test_a_processor_without_wide_vectors_gives_the_same(tmp_path):
    script = (
        "import json; from rtcx import measures; from tests.kernels.oracles import noise; x = noise(9, 500); "
        "print(json.dumps([measures.sample_entropy(x).tolist(), measures.omega_temporal(x).tolist()]))"
    )
    plain = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": "", "NUMBA_CACHE_DIR": str(tmp_path)}
    output = subprocess.check_output(
        [sys.executable, "-c", script], env=os.environ | plain, cwd=Path(__file__).parents[2]
    )
    entropies, omegas = json.loads(output)
    assert entropies == sample_entropy(noise(9, 500)).tolist()
    np.testing.assert_allclose(omegas, omega_temporal(noise(9, 500)), rtol=1e-12)
