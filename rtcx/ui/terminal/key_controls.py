"""Turn what the operator types in the terminal into commands."""

import re

from rtcx.live.commands import Command, Steering
from rtcx.live.status import Status
from rtcx.ui import controls

MAX_TYPED_CHARACTERS = 200
_ESCAPE = "\x1b"
_ESCAPE_SEQUENCE = re.compile(r"\x1b(\[[0-?]*[ -/]*[@-~]|O.)")
_KEY_NAMES = {"\r": "enter", "\n": "enter", _ESCAPE: "esc", "\x7f": "backspace", "\b": "backspace"}
_PROMPTS = {controls.NOTE: "Note", controls.EXCLUDE: "Electrode to exclude or include"}


class KeyControls:
    """The operator's key bindings, and the prompt at which a note or an electrode's name is typed."""

    def __init__(self, steering: Steering) -> None:
        self._steering = steering
        self._prompt_key = ""
        """The key that opened the prompt, or an empty string while no prompt is open."""
        self._typed = ""

    def type(self, text: str, status: Status) -> None:
        """Handle typed text. Keys that the run itself presses as its output are ignored."""
        for character in _ESCAPE_SEQUENCE.sub("", text):
            name = _KEY_NAMES.get(character, "")
            if name not in self._steering.pressed_keys and (command := self._press(character, name, status)):
                self._steering.execute(command)

    def help(self, status: Status) -> str:
        """Return the prompt if one is open, and otherwise the keys that can be used now."""
        has_enter = "enter" not in self._steering.pressed_keys
        if self._prompt_key:
            ending = "Enter" if has_enter else f"Ctrl+{self._prompt_key}"
            return f"{_PROMPTS[self._prompt_key]} ({ending} ends it): {self._typed}_"
        keys = {controls.ARM: "arm", controls.DISARM: "disarm"}
        if status.false_alarms:
            keys |= {controls.LOWER: "less sensitive", controls.RAISE: "more sensitive"}
        keys |= {controls.EXCLUDE: "electrode", controls.NOTE: "note"}
        if status.stage:
            resume = "or Enter continue" if has_enter else "continue"
            keys |= {controls.HOLD: resume if status.held else "hold", controls.REJECT: "reject trial"}
        return "Ctrl + " + ", ".join(f"{key} {action}" for key, action in keys.items())

    def _press(self, character: str, name: str, status: Status) -> Command | None:
        """Handle one character, and return its command, if any. `name` is set for keys such as Enter."""
        # Ctrl and a letter arrive as the control character 64 below that letter.
        key = chr(ord(character) + ord("@")) if character < " " and not name else ""
        if self._prompt_key and (name == "enter" or key == self._prompt_key):
            return self._submit_prompt(status)
        if key in _PROMPTS or name == "esc":
            self._prompt_key, self._typed = key, ""
        elif key:
            return controls.command_for(key, status)
        elif name == "enter":
            return Command("held", False) if status.held else None
        elif name == "backspace":
            self._typed = self._typed[:-1]
        elif self._prompt_key and character.isprintable():
            self._typed = (self._typed + character)[:MAX_TYPED_CHARACTERS]
        return None

    def _submit_prompt(self, status: Status) -> Command | None:
        key, text, self._prompt_key = self._prompt_key, self._typed.strip(), ""
        if not text:
            return None
        return Command("note", text) if key == controls.NOTE else controls.toggle_channel(text, status)
