"""The red bar and the alarm that tell the operator when the switch cannot work."""

import math
import threading

from pyqtgraph.Qt import QtWidgets

from rtcx.live.status import Status
from rtcx.ui import theme, wording
from rtcx.ui.sound import Beeper, alarm_sound

MUTE_KEY = "Ctrl+M"
ALARM_AFTER_S = 6.0
"""The delay before the alarm. It exceeds the 4 s for which a single spike stops decisions."""
REPEAT_S = 5.0


class OutageBar(QtWidgets.QFrame):
    """A red bar that shows why nothing can be detected, and sounds an alarm for as long as that lasts."""

    def __init__(self) -> None:
        super().__init__(objectName="outage")
        self.text = theme.label("", "problem", shrinks=True)
        self.text.setWordWrap(True)
        self.mute = QtWidgets.QPushButton("Mute alarm", checkable=True, shortcut=MUTE_KEY)
        self.mute.setToolTip(f"Keep the alarm silent until this is pressed again ({MUTE_KEY})")
        self.mute.setFocusPolicy(theme.Qt.FocusPolicy.NoFocus)
        self.mute.toggled.connect(lambda is_muted: self.mute.setText("Muted" if is_muted else "Mute alarm"))
        self._due_at = math.inf
        self._beeper: Beeper | None = None
        self._sound_problem = ""
        row = QtWidgets.QHBoxLayout(self)
        row.setContentsMargins(0, 0, 14, 0)
        row.addWidget(self.text, 1)
        row.addWidget(self.mute)
        self.hide()

    def follow(self, status: Status, now: float) -> None:
        """Show the run's state, and start the sound if it is due."""
        outage = wording.outage(status)
        no_sound = "(The alarm cannot be played here.)" if self._sound_problem else ""
        self.text.setText(f"{outage} {no_sound}".strip())
        self.setVisible(bool(outage))
        self._due_at = min(self._due_at, now + ALARM_AFTER_S) if outage else math.inf
        if now >= self._due_at and not self.mute.isChecked():
            self._due_at = now + REPEAT_S
            # Finding a player can take seconds, which must not freeze the window.
            threading.Thread(target=self._sound, daemon=True).start()

    def _sound(self) -> None:
        self._beeper = self._beeper or Beeper(lambda problem: setattr(self, "_sound_problem", problem))
        self._beeper.beep(alarm_sound())
