import os
import tempfile
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from rtcx.live.lsl import LOOPBACK_CONFIG

# Before pylsl loads, and inherited by every child process: no packet leaves this machine.
_lsl_folder = tempfile.TemporaryDirectory(prefix="rtcx-tests-")
_lsl_config = Path(_lsl_folder.name) / "lsl_api.cfg"
_lsl_config.write_text(LOOPBACK_CONFIG)
os.environ["LSLAPICFG"] = str(_lsl_config)
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=40, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    # liblsl has 32 ports for a whole machine, and one run takes a dozen: such tests take turns.
    for item in items:
        if item.path.parent.name in ("live", "ui") or item.path.name == "test_wheel.py":
            item.add_marker(pytest.mark.xdist_group("lsl"))


def pytest_unconfigure():
    _lsl_folder.cleanup()


@pytest.fixture(scope="session")
def data():
    """The folder of real recordings."""
    folder = Path(os.environ.get("RTCX_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("no real recordings: set RTCX_TEST_DATA to their folder")
    return folder
