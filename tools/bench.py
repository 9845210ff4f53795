"""The benchmarks, on real EEG from RTCX_TEST_DATA (default ../shared/data). Run them on a quiet machine."""

import argparse
import importlib
import platform
import sys
from pathlib import Path

PARTS = ("kernels", "arrays", "engine", "measures", "live", "control", "start_up")
EXTRA_PARTS = ("batch", "summary", "export", "calibrate")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "parts", nargs="*", help=f"by default {' '.join(PARTS)}; also {' '.join(EXTRA_PARTS)}"
    )
    parts = parser.parse_args().parts or PARTS
    if unknown := set(parts) - {*PARTS, *EXTRA_PARTS}:
        parser.error(f"no such part: {', '.join(unknown)}")
    print(f"{platform.system()} {platform.machine()}, Python {platform.python_version()}")
    sys.path[0] = str(Path(__file__).resolve().parents[1])
    for part in parts:
        print(f"\n== {part}", flush=True)
        importlib.import_module(f"tools.benchmarks.{part}").main()


if __name__ == "__main__":
    main()
