"""A first start, with no kernel compiled, and a newcomer's first demo."""

import os

import numba
import numpy as np
import pytest

from rtcx import read_recording
from rtcx.kernels import compiling
from tests.commands import wait_until
from tests.lab import LABELS, noise


def test_a_kernel_that_is_not_compiled_is_noticed_and_still_compiles_later():
    double = numba.njit(lambda x: 2 * x)
    with pytest.raises(compiling.NotCompiledError), compiling.refusing_compilation():
        double(1)
    assert double(1) == 2
    with compiling.refusing_compilation():
        assert double(2) == 4


def test_a_cold_start_records_before_its_kernels_are_ready_and_stops_at_once(start, sender, name, tmp_path):
    sender.open(name, LABELS)
    cache, path = tmp_path / "cache", tmp_path / "cold.xdf"
    options = ("--headless", "--stream", name, "--prefix", name, "--record", path)
    run = start("run", *options, env=os.environ | {"NUMBA_CACHE_DIR": str(cache)})
    run.says("Reading")
    # On Windows, a run also has a console process, which is not its own to end.
    compilers = [each for each in run.children() if os.name != "nt" or "rtcx.live.compiler" in each.cmdline()]
    assert compilers
    for child in compilers:
        child.suspend()
    try:
        sender.wait_for_consumer(name)
        samples = noise(20)
        sender.push(name, samples, sender.clock() + np.arange(-2500, 0) / 125)
        wait_until(lambda: path.stat().st_size > samples.nbytes)
        run.terminate()
        assert run.wait(60) == 0
        assert not any(child.is_running() for child in compilers)
    finally:
        for child in filter(lambda child: child.is_running(), compilers):
            child.kill()
    assert run.output.count("Compiling") == 1
    np.testing.assert_array_equal(read_recording(path).data, samples)


def test_the_demo_detects_its_first_cue_within_twelve_seconds(start, name, tmp_path):
    demo = start("demo", "--headless", "--duration", 12, "--prefix", name, "--record", tmp_path / "demo.xdf")
    demo.says(" movement")
    demo.terminate()
    assert demo.wait(60) == 0
    onsets = {event.label: event.onset for event in reversed(read_recording(tmp_path / "demo.xdf").events)}
    assert 0 < onsets["movement"] - min(onsets.get(side, 99) for side in ("left", "right")) < 5
