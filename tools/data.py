"""Where the tools find real recordings."""

import argparse
import os
from pathlib import Path


def add_data_option(parser: argparse.ArgumentParser) -> None:
    default = os.environ.get("RTCX_TEST_DATA", Path(__file__).resolve().parents[2] / "shared" / "data")
    parser.add_argument("--data", type=Path, default=default, help="holds eegmmidb/, eegmat/ and bonn/")
