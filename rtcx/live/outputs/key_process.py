"""The child process that presses keys.

It first prints a JSON string: an error message, or "" if it is ready. It then presses one key for each line
of its input, which holds the time of the request and the key's name, until the input closes.
"""

import importlib
import json
import signal
import string
import sys
import time
from typing import Any

from rtcx.errors import InputError, suggest

# A key is held long enough for a game that polls once per frame, but not long enough to auto-repeat.
HOLD_S = 0.06
# An older request is dropped, because the person may no longer intend the key press.
MAX_DELAY_S = 1.0
_CHARACTERS = frozenset(string.ascii_lowercase + string.digits)


def _open_keyboard(names: list[str]) -> tuple[Any, dict[str, Any]]:
    """Return pynput's keyboard controller, and the key object for each name."""
    try:
        from pynput import keyboard

        controller = keyboard.Controller()
    except Exception:
        raise InputError(
            "--key needs a desktop to press keys on, and none answers. Start rtcx from the desktop "
            "(on Linux, with DISPLAY set), or use --send."
        ) from None
    check_permission()
    return controller, {name: _find_key(keyboard, name) for name in names}


def check_permission() -> None:
    """Raise `InputError` if macOS would discard this program's key presses, which it does silently."""
    # HIServices is installed with pynput.
    if sys.platform == "darwin" and not importlib.import_module("HIServices").AXIsProcessTrusted():
        raise InputError(
            "--key needs the Accessibility permission. In System Settings, under Privacy & Security, "
            "Accessibility, allow the program that you start rtcx from, such as Terminal, and restart it."
        )


def _find_key(keyboard: Any, name: str) -> Any:
    if name in _CHARACTERS:
        # On X11, pynput sends a character as a synthetic event that many games ignore. A keysym works.
        is_x11 = keyboard.Controller.__module__.endswith("xorg")
        return keyboard.KeyCode.from_vk(ord(name)) if is_x11 else keyboard.KeyCode.from_char(name)
    named = keyboard.Key.__members__
    if (key := named.get(name)) is None:
        raise InputError(
            f"--key takes a to z, 0 to 9 or a key's name, not {name!r:.60}. {suggest(name, named)}"
        )
    return key


def main() -> None:
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    try:
        controller, keys = _open_keyboard(sys.argv[1:])
    except InputError as error:
        print(json.dumps(str(error)), flush=True)
        return
    print(json.dumps(""), flush=True)
    for line in sys.stdin:
        asked_at, name = line.split()
        if time.time() - float(asked_at) < MAX_DELAY_S:
            try:
                controller.press(keys[name])
                time.sleep(HOLD_S)
            finally:
                controller.release(keys[name])


if __name__ == "__main__":
    main()
