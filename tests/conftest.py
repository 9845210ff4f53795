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


def pytest_unconfigure():
    _lsl_folder.cleanup()


@pytest.fixture(scope="session")
def data():
    """The folder of real recordings."""
    folder = Path(os.environ.get("RTCX_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("no real recordings: set RTCX_TEST_DATA to their folder")
    return folder
