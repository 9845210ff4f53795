import os
import time
import uuid
from pathlib import Path
from typing import NamedTuple

from typer import Exit

from rtcx import __version__
from rtcx.cli import options
from rtcx.cli.output import print_table, say
from rtcx.errors import InputError

OK, WARNING, FAILED = "ok", "warning", "FAILED"
FIND_S = 5.0
EXAMPLES = """
rtcx doctor
"""


class Finding(NamedTuple):
    state: str
    detail: str


def command(local: options.Local = False) -> None:
    """Check that this computer can run rtcx.

    The command tests Lab Streaming Layer (LSL), windows, sound and the cache of compiled code, and says how
    to fix each problem that it finds.
    """
    from rtcx._utils.display import qt_problem
    from rtcx.ui.sound import sound_problem

    findings = {"rtcx": Finding(OK, __version__), "liblsl": _liblsl(local)}
    if findings["liblsl"].state == OK:
        findings |= {"LSL config": _lsl_config(local), "own outlets": _own_outlet()}
    qt, sound = qt_problem(), sound_problem()
    findings |= {
        "Qt": Finding(WARNING, qt) if qt else Finding(OK, "windows can open"),
        "sound": Finding(WARNING, sound) if sound else Finding(OK, "the prompt can be heard"),
        "kernel cache": _kernels(),
    }
    print_table(("check", "state", "detail"), [(name, *finding) for name, finding in findings.items()])
    if any(finding.state == FAILED for finding in findings.values()):
        raise Exit(1)


def _liblsl(local: bool) -> Finding:
    from rtcx.live import lsl

    try:
        pylsl = lsl.library()
    except InputError as error:
        return Finding(FAILED, str(error))
    except (ImportError, OSError, RuntimeError) as error:
        remedy = "Run `pip install --force-reinstall pylsl`, or set PYLSL_LIB to a liblsl library."
        return Finding(FAILED, f"{str(error).strip().splitlines()[0]} {remedy}")
    if local:
        lsl.stay_local()
    major, minor = divmod(pylsl.library_version(), 100)
    return Finding(OK, f"{major}.{minor}, through pylsl {pylsl.__version__}")


def _lsl_config(local: bool) -> Finding:
    from rtcx.live import lsl

    if local:
        return Finding(OK, "--local: this machine only")
    named = os.environ.get("LSLAPICFG")
    used = str(lsl.config_file() or "none, so LSL searches the local network")
    if named and not Path(named).expanduser().is_file():
        return Finding(
            WARNING, f"LSLAPICFG names {named}, which is missing: correct or unset it. In use: {used}"
        )
    return Finding(OK, used)


def _own_outlet() -> Finding:
    from rtcx.live import lsl
    from rtcx.live.discovery import Directory
    from rtcx.live.inputs.marker_inlet import MarkerInlet
    from rtcx.live.outputs.outlets import open_marker_outlet

    remedy = "Allow Python through the firewall (UDP 16571, TCP and UDP 16572-16604), or use --local."
    name = f"rtcx-doctor-{uuid.uuid4().hex[:8]}"
    try:
        outlet = open_marker_outlet(name)
    except RuntimeError:
        return Finding(FAILED, f"no outlet can be opened. {remedy}")
    with MarkerInlet(Directory(), lambda stream: stream.name == name) as marker_inlet:
        deadline = lsl.now() + FIND_S
        while lsl.now() < deadline:
            outlet.push_sample(["ping"])
            time.sleep(0.05)
            if marker_inlet.take():
                return Finding(OK, "found, and a marker came through")
    return Finding(FAILED, f"a test outlet was not reached within {FIND_S:g} s. {remedy}")


def _kernels() -> Finding:
    from rtcx.channels.montage import MOTOR22
    from rtcx.config import Config
    from rtcx.kernels.compiling import announcing_compilation, cache_folder
    from rtcx.live.warm_up import warm_up

    with announcing_compilation(say):
        hop_s = warm_up(Config(), MOTOR22, None)
    if folder := cache_folder():
        return Finding(OK, f"ready in {folder}; a hop takes {1000 * hop_s:.1f} ms")
    return Finding(
        WARNING, "no folder is writable, so every start compiles. Set NUMBA_CACHE_DIR to one that is."
    )
