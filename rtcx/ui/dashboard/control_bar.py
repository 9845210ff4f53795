"""The bar that shows whether the run is armed, with the operator's controls."""

from typing import Any

from pyqtgraph.Qt import QtCore, QtGui, QtWidgets

from rtcx._utils.text import printable
from rtcx.live.commands import Command, Steering
from rtcx.live.status import Status
from rtcx.ui import controls, theme, wording

READ_ONLY = "Read-only view. The controls are in the run's own window and terminal."
_BUTTONS = {
    controls.ARM: ("Arm", "Send detections to the outputs"),
    controls.DISARM: ("Disarm", "Stop sending detections and pressing keys"),
    controls.LOWER: ("−", "Less sensitive: fewer false alarms and fewer hits"),
    controls.RAISE: ("+", "More sensitive: more hits and more false alarms"),
    controls.HOLD: ("Hold", "Make the session wait after this trial, or continue it"),
    controls.REJECT: ("Reject last trial", "Leave the latest trial out, and repeat it"),
    controls.NOTE: ("Add note", "Type a note, then store it as a marker"),
}


class ControlBar(QtWidgets.QFrame):
    """The bar with the armed state, the sensitivity and the operator's buttons.

    It shows the state that the run reports, so a click has no visible effect until the run has applied it.
    Without `steering` the bar is read-only.
    """

    def __init__(self, steering: Steering | None) -> None:
        super().__init__(objectName="bar")
        self._steering, self._status = steering, Status()
        self.armed, self.sensitivity = theme.label("", "armed"), theme.label()
        self.armed.setAlignment(theme.CENTRE)
        self.armed.setMinimumWidth(170)
        self.message = theme.label("", shrinks=True)
        self.message.setWordWrap(True)
        self.note = _NoteField(steering.pressed_keys if steering else ())
        self.note.returnPressed.connect(self._add_note)
        self.buttons = {key: self._make_button(key) for key in _BUTTONS}
        arm, disarm, lower, higher, *others, add_note = self.buttons.values()
        row = QtWidgets.QHBoxLayout(self)
        row.setContentsMargins(14, 5, 14, 5)
        for widget in (
            self.armed,
            arm,
            disarm,
            lower,
            self.sensitivity,
            higher,
            *others,
            self.note,
            add_note,
        ):
            if widget in (lower, others[0], self.note):
                row.addSpacing(12)
            row.addWidget(widget)
        row.addWidget(self.message, 1)
        if not steering:
            for widget in (*self.buttons.values(), self.note):
                widget.hide()

    def draw(self, status: Status) -> None:
        self._status, is_live = status, wording.is_live(status)
        self.armed.setText(wording.arming(status))
        badge = theme.DIM if not is_live else theme.GREEN if status.armed else theme.ALERT
        theme.tint(self.armed, "white" if badge == theme.ALERT else theme.BACKGROUND, badge)
        self.sensitivity.setText(f"Sensitivity: {wording.sensitivity(status)}")
        disarmed = wording.DISARMED_MEANS if is_live and not status.armed else ""
        message = (printable(status.reply) or disarmed) if self._steering else f"{disarmed} {READ_ONLY}"
        self.message.setText(message)
        if not self._steering:
            return
        self.note.setEnabled(is_live)
        for key, button in self.buttons.items():
            button.setEnabled(is_live and (key == controls.NOTE or bool(controls.command_for(key, status))))
        self.buttons[controls.HOLD].setText("Continue" if status.held else "Hold")
        for key in (controls.HOLD, controls.REJECT):
            self.buttons[key].setVisible(bool(status.stage))

    def toggle_channel(self, name: str) -> None:
        """Exclude a channel from the run, or include it again."""
        self._send(controls.toggle_channel(name, self._status))

    def _make_button(self, key: str) -> Any:
        text, tip = _BUTTONS[key]
        button = QtWidgets.QPushButton(text, self, toolTip=f"{tip} (Ctrl+{key})")
        # A detection may press the space bar, which would click a button that has the focus.
        button.setFocusPolicy(theme.Qt.FocusPolicy.NoFocus)
        button.clicked.connect(lambda: self._press(key))
        shortcut = QtGui.QAction(button, shortcut=f"Ctrl+{key}", autoRepeat=False)
        shortcut.triggered.connect(button.click)
        button.addAction(shortcut)
        return button

    def _press(self, key: str) -> None:
        if key != controls.NOTE:
            self._send(controls.command_for(key, self._status))
        elif self.note.text().strip():
            self._add_note()
        else:
            self.note.setFocus()

    def _add_note(self) -> None:
        if text := self.note.text().strip():
            self._send(Command("note", text))
        self.note.clear()
        self.note.clearFocus()

    def _send(self, command: Command | None) -> None:
        if command and self._steering and wording.is_live(self._status):
            self._steering.execute(command)


class _NoteField(QtWidgets.QLineEdit):
    """The text field for notes. It gets the keyboard focus only from a click or its shortcut.

    `pressed_keys` are the keys that detections press. If Enter is one, it does not submit the note.
    """

    def __init__(self, pressed_keys: tuple[str, ...]) -> None:
        super().__init__(placeholderText=f"A note (Ctrl+{controls.NOTE})", maxLength=200)
        self.setFocusPolicy(theme.Qt.FocusPolicy.ClickFocus)
        self.setFixedWidth(170)
        keys = theme.Qt.Key
        self._ignored_keys = (keys.Key_Return, keys.Key_Enter) if "enter" in pressed_keys else ()

    def event(self, event: Any) -> bool:
        # Qt's editing keys include Ctrl+D, which must disarm even while a note is typed.
        return event.type() != QtCore.QEvent.Type.ShortcutOverride and bool(super().event(event))

    def keyPressEvent(self, event: Any) -> None:
        if event.key() not in self._ignored_keys:
            super().keyPressEvent(event)
