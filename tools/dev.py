"""Create the development environment if necessary, and run something in it.

python3 tools/dev.py demo [...]   any rtcx command, with its arguments
python3 tools/dev.py test [...]   pytest, with its arguments
python3 tools/dev.py check        ruff, mypy and import-linter
python3 tools/dev.py docs         build the manual as a site, in site/
python3 tools/dev.py python ...   the environment's Python, as in: python tools/bench.py
"""

import hashlib
import os
import signal
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
ENVIRONMENT = ROOT / ".venv"
SCRIPTS = ENVIRONMENT / ("Scripts" if os.name == "nt" else "bin")
PYTHON = str(SCRIPTS / "python")
EXTRA_BY_FLAG = {"--board": "boards", "--key": "keys"}
CHECKS = (("ruff", "check"), ("ruff", "format", "--check"), ("mypy",), ("lint-imports",))


def prepare(extras: set[str]) -> None:
    """Install rtcx with these extras, unless that was already done for the current pyproject.toml."""
    wanted = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + os.fsencode(ROOT)).hexdigest()
    stamp = ENVIRONMENT / "installed.txt"
    installed = stamp.read_text().split() if stamp.exists() else []
    if installed[:1] == [wanted]:
        # The dev extra includes the boards and keys extras.
        if "dev" in installed or extras <= set(installed):
            return
        extras = extras | set(installed[1:])
    print(f"Installing into {ENVIRONMENT}. This takes a few minutes, once.", file=sys.stderr, flush=True)
    try:
        if not installed:
            venv.create(ENVIRONMENT, with_pip=True, symlinks=os.name != "nt")
        # Skip compiling to bytecode, since most of the installed modules are never imported.
        install = [PYTHON, "-m", "pip", "install", "--quiet", "--no-compile", "--editable"]
        target = f".[{','.join(sorted(extras))}]" if extras else "."
        subprocess.run([*install, target], cwd=ROOT, stdout=sys.stderr, check=True)
    except subprocess.CalledProcessError:
        sys.exit("The install failed; see above. It needs the network, and on Debian or Ubuntu python3-venv.")
    stamp.write_text(" ".join([wanted, *sorted(extras)]))


def become(*command: str) -> None:
    """Replace this process with the command, so that it receives the signals and sets the exit status."""
    if os.name != "nt":
        os.execv(command[0], command)
    signal.signal(signal.SIGINT, lambda *_: None)
    sys.exit(subprocess.run(command).returncode)


def main() -> None:
    if sys.version_info < (3, 11):  # noqa: UP036 (this script is run by whatever Python the user has)
        sys.exit("rtcx needs Python 3.11 or later.")
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    task, *arguments = sys.argv[1:]
    flags = {argument.partition("=")[0] for argument in arguments}
    extras = {extra for flag, extra in EXTRA_BY_FLAG.items() if flag in flags}
    prepare({"dev"} if task in ("test", "check", "docs", "python") else extras)
    # The install compiles no bytecode. If Python saved none either, every start would take seconds longer.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    if task == "test":
        os.chdir(ROOT)
        become(PYTHON, "-m", "pytest", "--numprocesses=3", "--dist=loadgroup", *arguments)
    elif task == "check":
        sys.exit(max(subprocess.run([SCRIPTS / tool, *rest], cwd=ROOT).returncode for tool, *rest in CHECKS))
    elif task == "docs":
        os.chdir(ROOT)
        become(PYTHON, "-m", "sphinx", "--fail-on-warning", "--fresh-env", "docs", "site", *arguments)
    elif task == "python":
        become(PYTHON, *arguments)
    else:
        become(PYTHON, "-P", "-m", "rtcx", task, *arguments)


if __name__ == "__main__":
    main()
