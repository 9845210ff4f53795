"""Where the tools find real recordings."""

import argparse
import os
from pathlib import Path

DATA = Path(os.environ.get("RTCX_TEST_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))


def add_data_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--data", type=Path, default=DATA, help="holds eegmmidb/, eegmat/ and bonn/")
