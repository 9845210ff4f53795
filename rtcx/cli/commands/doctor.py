"""The command `rtcx doctor`."""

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
OUTLET_TIMEOUT_S = 5.0
EXAMPLES = """
rtcx doctor
"""


class Finding(NamedTuple):
    """The result of one check."""

    state: str
    detail: str


def command(local: options.Local = False) -> None:
    """Check that this computer can run rtcx.

    The command tests Lab Streaming Layer (LSL), the display, the sound for cues and alarms, and the cache of
    compiled code. It says how to fix each problem that it finds.
    """
    from rtcx._utils.display import qt_problem
    from rtcx.ui.sound import sound_problem

    findings = {"rtcx": Finding(OK, __version__), "liblsl": _check_liblsl(local)}
    if findings["liblsl"].state == OK:
        findings |= {"LSL config": _check_lsl_config(local), "own outlets": _check_own_outlet()}
    qt, sound = qt_problem(), sound_problem()
    findings |= {
        "Qt": Finding(WARNING, qt) if qt else Finding(OK, "windows can open"),
        "sound": Finding(WARNING, sound) if sound else Finding(OK, "the prompt can be heard"),
        "kernel cache": _check_kernels(),
    }
    print_table(("check", "state", "detail"), [(name, *finding) for name, finding in findings.items()])
    if any(finding.state == FAILED for finding in findings.values()):
        raise Exit(1)


def _check_liblsl(local: bool) -> Finding:
    from rtcx.live import lsl

    try:
        pylsl = lsl.library()
    except InputError as error:
        return Finding(FAILED, str(error))
    if local:
        lsl.stay_local()
    major, minor = divmod(pylsl.library_version(), 100)
    return Finding(OK, f"{major}.{minor}, through pylsl {pylsl.__version__}")


def _check_lsl_config(local: bool) -> Finding:
    from rtcx.live import lsl

    if local:
        return Finding(OK, "--local: this machine only")
    named_file = os.environ.get("LSLAPICFG")
    used_file = str(lsl.config_file() or "none, so LSL searches the local network")
    if named_file and not Path(named_file).expanduser().is_file():
        return Finding(
            WARNING,
            f"LSLAPICFG names {named_file}, which is missing: correct or unset it. In use: {used_file}",
        )
    return Finding(OK, used_file)


def _check_own_outlet() -> Finding:
    """Open a marker outlet, and check that an inlet on this machine receives from it."""
    from rtcx.live import lsl
    from rtcx.live.discovery import StreamResolver
    from rtcx.live.inputs.marker_inlet import MarkerInlet
    from rtcx.live.outputs.outlets import open_marker_outlet

    remedy = "Allow Python through the firewall (UDP 16571, TCP and UDP 16572-16604), or use --local."
    name = f"rtcx-doctor-{uuid.uuid4().hex[:8]}"
    try:
        outlet = open_marker_outlet(name)
    except RuntimeError:
        return Finding(FAILED, f"no outlet can be opened. {remedy}")
    with MarkerInlet(StreamResolver(), lambda stream: stream.name == name) as marker_inlet:
        deadline = lsl.now() + OUTLET_TIMEOUT_S
        while lsl.now() < deadline:
            outlet.push_sample(["ping"])
            time.sleep(0.05)
            if marker_inlet.take():
                return Finding(OK, "found, and a marker came through")
    return Finding(FAILED, f"a test outlet was not reached within {OUTLET_TIMEOUT_S:g} s. {remedy}")


def _check_kernels() -> Finding:
    """Compile or load the kernels of the default config, and report where they are cached."""
    from rtcx.channels.montage import MOTOR22
    from rtcx.config import Config
    from rtcx.kernels.compiling import announcing_compilation, cache_folder
    from rtcx.live.warm_up import warm_up

    with announcing_compilation(say):
        hop_cost_s = warm_up(Config(), MOTOR22, model=None)
    if folder := cache_folder():
        return Finding(OK, f"ready in {folder}; a hop takes {1000 * hop_cost_s:.1f} ms")
    return Finding(
        WARNING,
        "no folder is writable, so rtcx compiles at every start. Set NUMBA_CACHE_DIR to a writable folder.",
    )
