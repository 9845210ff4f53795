import itertools
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from rtcx.live.lsl import LOOPBACK_CONFIG, library
from tests.network import isolate_network

# Before pylsl loads, and inherited by every child process: no packet leaves this machine.
_lsl_folder = tempfile.TemporaryDirectory(prefix="rtcx-tests-")
_lsl_config = Path(_lsl_folder.name) / "lsl_api.cfg"
_lsl_config.write_text(LOOPBACK_CONFIG)
os.environ["LSLAPICFG"] = str(_lsl_config)
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# liblsl has 32 ports for a whole network, and one run takes a dozen.
HAS_OWN_PORTS = "PYTEST_XDIST_WORKER" in os.environ and isolate_network()
# Where pylsl has no liblsl of its own, this finds another before any test imports pylsl.
library()

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=40, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Where the workers share liblsl's ports, the tests that use them take turns."""
    for item in () if HAS_OWN_PORTS else items:
        folders = item.path.relative_to(Path(__file__).parent).parts
        if {"live", "ui", "test_wheel.py"} & set(folders) or item.get_closest_marker("lsl"):
            item.add_marker(pytest.mark.xdist_group("lsl"))


def pytest_configure(config):
    config.addinivalue_line("markers", "lsl: opens LSL streams, as all the tests in live/ and ui/ may")


def pytest_unconfigure():
    _lsl_folder.cleanup()


@pytest.fixture(scope="session")
def data():
    """The folder of real recordings."""
    folder = Path(os.environ.get("RTCX_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        give_up = pytest.fail if os.environ.get("CI") else pytest.skip
        give_up("no real recordings: set RTCX_TEST_DATA to their folder")
    return folder


@pytest.fixture(params=["seeded", "real"])
def data_or_none(request):
    """Runs a test twice: with None, for a seeded signal, and with the folder of real recordings."""
    return request.getfixturevalue("data") if request.param == "real" else None


@pytest.fixture
def no_display(monkeypatch):
    for name in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM", "PYQTGRAPH_QT_LIB"):
        monkeypatch.delenv(name, raising=False)


@pytest.fixture
def x_display(no_display, monkeypatch):
    """A real X server of this test's own, for child processes."""
    if not (shutil.which("Xvfb") and shutil.which("xdotool")):
        pytest.skip("needs Xvfb and xdotool")
    # python-xlib prefers a socket file, so a number that has one would send key presses to that desktop.
    number = next(
        n for n in itertools.count(100 + os.getpid() % 50_000) if not Path(f"/tmp/.X11-unix/X{n}").exists()
    )
    command = [
        "Xvfb",
        f":{number}",
        "-displayfd",
        "1",
        "-screen",
        "0",
        "800x600x24",
        "-nolisten",
        "tcp",
        "-noreset",
    ]
    if sys.platform == "linux":
        # Only the abstract socket: servers in different network namespaces would share a socket file.
        command += ["-nolisten", "unix"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as server:
        monkeypatch.setenv("DISPLAY", f":{int(server.stdout.readline())}")
        yield
        server.terminate()
