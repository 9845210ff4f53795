"""Check whether a window can open on this machine.

Qt aborts the process when it cannot start, so the check runs in a child process.
"""

import importlib.util
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

_TIMEOUT_S = 30
# This script exits at Qt's fatal message, because an abort would dump core or open a crash report.
_PROBE = """
import os, sys
from pyqtgraph.Qt import QtCore, QtWidgets

def report(kind, context, message):
    print(message, file=sys.stderr, flush=True)
    if kind == QtCore.QtMsgType.QtFatalMsg:
        os._exit(1)

QtCore.qInstallMessageHandler(report)
application = QtWidgets.QApplication([])
os._exit(0)
"""
_BINDINGS = ("PyQt6", "PySide6", "PyQt5")
_ODDLY_NAMED_PACKAGES = {"libglib-2.0": "libglib2.0-0", "libgthread-2.0": "libglib2.0-0"}


def qt_problem() -> str | None:
    """Return None if a window can open, and otherwise the cause and the remedy."""
    uses_x11 = sys.platform not in ("win32", "darwin")
    if uses_x11 and not any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"))):
        return "There is no display (DISPLAY is not set). For a window, start from a desktop, or use ssh -X."
    try:
        exit_status, stderr = _run_probe()
    except subprocess.TimeoutExpired:
        if not uses_x11:
            # There is no display server to wait for. A first start under a virus scanner can be this slow.
            return None
        return f"Qt did not start within {_TIMEOUT_S} s. Check that the display named by DISPLAY is running."
    return _explain(stderr) if exit_status else None


def _run_probe() -> tuple[int, str]:
    """Start Qt in a child process, and return its exit status and its error output."""
    # A pipe would be inherited by any service that Qt starts, and reading it would then never end.
    with tempfile.TemporaryFile("w+", errors="replace") as stderr:
        probe = subprocess.run(
            [sys.executable, "-P", "-c", _PROBE],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=stderr,
            timeout=_TIMEOUT_S,
        )
        stderr.seek(0)
        return probe.returncode, stderr.read()


def _explain(stderr: str) -> str:
    """Turn the error output of the child process into a cause and a remedy."""
    if re.search("PyQtGraph requires one of|PYQTGRAPH_QT_LIB|No module named", stderr):
        return (
            "Qt is not installed. Install it with: pip install pyqtgraph PyQt5 "
            "(PySide6-Essentials where PyQt5 has no wheel), and leave PYQTGRAPH_QT_LIB unset."
        )
    if "could not connect to display" in stderr:
        return (
            f"The display {os.environ.get('DISPLAY', '')!r} does not answer. "
            "Set DISPLAY to a running X server, or use ssh -X."
        )
    if "Could not find the Qt platform plugin" in stderr and "even though" not in stderr:
        return "Qt has no platform plugin of the name asked for. Unset QT_QPA_PLATFORM and QT_PLUGIN_PATH."
    if missing := _missing_libraries(stderr):
        packages = " ".join(sorted({_debian_package(library) for library in missing}))
        return (
            f"Qt needs system libraries that are missing ({', '.join(missing)}). "
            f"On Debian or Ubuntu, run `sudo apt-get install {packages}`."
        )
    reason = " ".join(stderr.split())[-300:] or "it gave no reason"
    return f"Qt could not start ({reason}). Unset QT_PLUGIN_PATH if it is set, or reinstall PyQt5."


def _missing_libraries(stderr: str) -> list[str]:
    """Return all the system libraries that Qt lacks. The loader names only the first, so ask ldd too."""
    missing = set(re.findall(r"(lib[\w.+-]+): cannot open shared object file", stderr))
    wanted = os.environ.get("PYQTGRAPH_QT_LIB")
    specs = (importlib.util.find_spec(name) for name in _BINDINGS if wanted in (None, name))
    origin = next((spec.origin for spec in specs if spec and spec.origin), None)
    if origin and shutil.which("ldd"):
        for plugin in Path(origin).parent.glob("Qt*/plugins/platforms/libqxcb.so"):
            links = subprocess.run(["ldd", str(plugin)], capture_output=True, errors="replace").stdout
            missing.update(re.findall(r"(\S+) => not found", links))
    return sorted(missing)


def _debian_package(library: str) -> str:
    """Return the name of a library's Debian package. For example, libxcb-icccm.so.4 is in libxcb-icccm4."""
    name, _, version = library.lower().partition(".so.")
    return _ODDLY_NAMED_PACKAGES.get(name, f"{name}{'-' if name[-1].isdigit() else ''}{version}")
