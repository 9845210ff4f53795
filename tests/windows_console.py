"""Type into another process's console on Windows, and press Ctrl-C in it.

A process can be attached to only one console, so each action runs this file in a new process.
"""

import ctypes
import json
import struct
import subprocess
import sys

_KEY_EVENT, _ENHANCED_KEY, _CTRL_C_EVENT = 1, 0x100, 0
_ARROW_KEYS = {"←": (0x25, 0x4B), "↑": (0x26, 0x48)}
"""The virtual key code and the scan code of each."""


def press_ctrl_c(pid):
    subprocess.run([sys.executable, "-I", "-S", __file__, str(pid)], check=True)


def type_text(pid, text):
    subprocess.run([sys.executable, "-I", "-S", __file__, str(pid), json.dumps(text)], check=True)


def _key_event(character):
    if character in _ARROW_KEYS:
        return struct.pack("HiHHHHI", _KEY_EVENT, True, 1, *_ARROW_KEYS[character], 0, _ENHANCED_KEY)
    return struct.pack("HiHHHHI", _KEY_EVENT, True, 1, 0, 0, ord(character), 0)


def _act(pid, text=None):
    import msvcrt

    kernel32 = ctypes.windll.kernel32
    kernel32.FreeConsole()
    assert kernel32.AttachConsole(int(pid)), ctypes.WinError()
    if text is None:
        kernel32.SetConsoleCtrlHandler(None, True)
        assert kernel32.GenerateConsoleCtrlEvent(_CTRL_C_EVENT, 0), ctypes.WinError()
        return
    events = [_key_event(character) for character in json.loads(text)]
    with open("CONIN$", "r+b", buffering=0) as keyboard:  # noqa: PTH123 (it is a device, not a path)
        handle, n_written = ctypes.c_void_p(msvcrt.get_osfhandle(keyboard.fileno())), ctypes.c_ulong()
        assert kernel32.WriteConsoleInputW(handle, b"".join(events), len(events), ctypes.byref(n_written))


if __name__ == "__main__":
    _act(*sys.argv[1:])
