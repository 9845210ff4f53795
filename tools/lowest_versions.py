"""Install the lowest version of each dependency that pyproject.toml allows, and run rtcx on them.

python3 tools/lowest_versions.py              commands, live runs, studies, readers, outputs, dashboard
python3 tools/lowest_versions.py tests/study  or these tests, with any other arguments of pytest
"""

import os
import re
import subprocess
import sys
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
ENVIRONMENT = ROOT / ".venv-lowest"
PYTHON = str(ENVIRONMENT / ("Scripts" if os.name == "nt" else "bin") / "python")
# The other development tools are libraries to compare with, and linters. They would need newer versions.
TEST_TOOLS = (
    "pytest",
    "pytest-timeout",
    "pytest-xdist",
    "hypothesis",
    "edfio",
    "pyxdf",
    "pymatreader",
    "selenium",
)
MAIN_JOB = (
    "tests/release",
    "tests/files",
    "tests/live/outputs",
    "tests/live/sources",
    "tests/study/calibration/test_report.py",
    "tests/study/test_transformer.py",
    "tests/ui/dashboard/test_window.py",
    "tests/study/core/test_batch.py",
)


def lowest_requirements(project: dict) -> list[str]:
    """Return each requirement of rtcx and of its extras for users, pinned to its lower bound."""
    extras = [
        each for name, group in project["optional-dependencies"].items() if name != "dev" for each in group
    ]
    pins = []
    for requirement in [*project["dependencies"], *extras]:
        if requirement.startswith(f"{project['name']}["):
            continue
        found = re.fullmatch(r"([\w.\[\],-]+)\s*>=\s*([\w.]+)[^;]*(;.*)?", requirement)
        if not found:
            sys.exit(f"{requirement!r} in pyproject.toml has no lower bound. Give it one.")
        pins.append(f"{found[1]}=={found[2]}{found[3] or ''}")
    return pins


def main() -> None:
    pins = lowest_requirements(tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"])
    print("Installing", ", ".join(pin.partition(";")[0] for pin in pins), flush=True)
    if not Path(PYTHON).exists():
        venv.create(ENVIRONMENT, with_pip=True, symlinks=os.name != "nt")
    install = [PYTHON, "-m", "pip", "install", "--quiet", "--no-compile", "--prefer-binary"]
    if subprocess.run([*install, *pins, *TEST_TOOLS, "--editable", ROOT]).returncode:
        sys.exit("The lowest versions cannot be installed together. Raise the bound that pip names above.")
    # Old libraries raise each other's deprecation warnings. Each Numba version needs its own cache.
    quiet = ("-W", "ignore::DeprecationWarning", "-W", "ignore::PendingDeprecationWarning")
    environment = os.environ | {"NUMBA_CACHE_DIR": str(ENVIRONMENT / "kernels")}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    tests = [PYTHON, "-m", "pytest", "--quiet", *quiet, *(sys.argv[1:] or MAIN_JOB)]
    sys.exit(subprocess.run(tests, cwd=ROOT, env=environment).returncode)


if __name__ == "__main__":
    main()
