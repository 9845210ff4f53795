"""The start window: choose a person and a source, and press a button."""

import logging
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from pyqtgraph.Qt import QtCore, QtGui, QtWidgets

from rtcx._utils.text import printable
from rtcx.errors import InputError
from rtcx.live.discovery import StreamResolver
from rtcx.sessions import jobs
from rtcx.sessions.jobs import Job, SourceChoice
from rtcx.study.scoring.verdict import SIMULATED
from rtcx.ui import theme
from rtcx.ui.start.worker import Worker

TICK_S = 0.1
REFRESH_EVERY_S = 2.0
DEFAULT_ROOT = Path.home() / "rtcx"
# Added to every item of a combo box, because the style sheet hides Qt's own arrow.
_ARROW = "  ▾"
DEFAULT_SOURCE = SourceChoice("The source used last time, or else the only EEG stream", {})
# For each button: its text, its description, its protocol if it starts a session, and its options.
ACTIONS: dict[str, tuple[str, str, str | None, dict[str, Any]]] = {
    "signal": (
        "Check the signal",
        "See whether each electrode has good contact.",
        None,
        {"signal_check": True},
    ),
    "train": (
        "Train",
        "Make this person's switch, in a guided session of about 16 minutes.",
        "train",
        {},
    ),
    "check": ("Daily check", "Set today's threshold and test the switch, in two minutes.", "check", {}),
    "switch": (
        "Use the switch",
        "Detect imagined movements. If Key is filled in, each one presses that key.",
        None,
        {},
    ),
    "game": ("Play the game", "Use the switch in a small game in the browser.", None, {"game": True}),
}


class StartWindow(QtWidgets.QWidget):
    """The window of `rtcx app`. `options` are passed to every job."""

    def __init__(self, root: Path, options: dict[str, Any]) -> None:
        super().__init__(objectName="window")
        self.setWindowTitle("rtcx")
        self.setStyleSheet(theme.STYLE_SHEET + _STYLE_SHEET)
        self.root, self._options = root, options
        self.worker: Worker | None = None
        self.dialog: Any = None
        self._resolver, self._refreshed_at = StreamResolver(), 0.0
        self._refresh_error = ""
        self._files: list[SourceChoice] = []
        self.person, self.source, self.speed = (QtWidgets.QComboBox() for _ in range(3))
        for speed in (1, 5, 20, 40):
            self.speed.addItem("Real time" if speed == 1 else f"{speed} times as fast", speed)
        self.channels = QtWidgets.QLineEdit(
            placeholderText="Names in order, if the source has none: FC3,FC4,C3,Cz,C4,..."
        )
        self.key = QtWidgets.QLineEdit(placeholderText="The key to press at each detection, such as space")
        self.buttons = {name: QtWidgets.QPushButton(text) for name, (text, *_) in ACTIONS.items()}
        self.report, self.stop = QtWidgets.QPushButton("Open the last report"), QtWidgets.QPushButton("Stop")
        self.command = QtWidgets.QLineEdit(readOnly=True)
        self.state = theme.label("", "progress", shrinks=True)
        self.messages = QtWidgets.QPlainTextEdit(readOnly=True, maximumBlockCount=500)
        self._root_label = theme.label("", "caption", shrinks=True)
        self._lay_out()
        for name, button in self.buttons.items():
            button.clicked.connect(lambda _=False, name=name: self._show_errors_of(lambda: self._start(name)))
            button.installEventFilter(self)
        self.report.clicked.connect(lambda: self._show_errors_of(self._open_report))
        self.stop.clicked.connect(lambda: self.worker and self.worker.stop())
        # Keep the focus off the buttons, or a detection that presses the space bar would click one.
        for button in self.findChildren(QtWidgets.QPushButton):
            button.setFocusPolicy(theme.Qt.FocusPolicy.TabFocus)
        self.stop.setFocusPolicy(theme.Qt.FocusPolicy.NoFocus)
        self.tick()

    def tick(self) -> None:
        """Show the running job's progress, or else refresh the lists. Call it several times a second."""
        if worker := self.worker:
            is_done = worker.is_done
            while worker.lines:
                self.messages.appendPlainText("\n".join(map(printable, worker.lines.popleft().split("\n"))))
            # The state is the engine's, such as "running". The stage is the part of a session in progress.
            status = worker.live.status if worker.live else None
            self.state.setText(
                printable(" · ".join(filter(None, [status.state, status.stage]))) if status else "starting"
            )
            if is_done:
                self.worker = None
                self._finish(worker)
        elif time.monotonic() - self._refreshed_at > REFRESH_EVERY_S:
            self._refresh_periodically()
        for control in (*self.buttons.values(), self._form):
            control.setEnabled(self.worker is None)
        self.stop.setEnabled(self.worker is not None)
        self.speed.setEnabled(bool({"simulate", "file"} & set(self.source.currentData() or ())))

    def job(self, action: str) -> Job:
        """Return the job that a button starts, with the current person, source and options."""
        _, _, protocol, action_options = ACTIONS[action]
        options = self._options | (self.source.currentData() or {}) | action_options
        options["channels"] = self.channels.text().strip()
        options["key"] = self.key.text().strip() if action == "switch" else ""
        is_faster = self.speed.isEnabled() and self.speed.currentData() != 1
        options["speed"] = self.speed.currentData() if is_faster else None
        if not (folder := self.person.currentData()) and action != "signal":
            raise InputError("No person is chosen. Add one with the button New person.")
        # Empty options are left out, so that they keep their defaults and are not shown in the command.
        return Job(
            folder and Path(folder), protocol, {name: value for name, value in options.items() if value}
        )

    def add_person(self, name: str) -> None:
        folder = jobs.add_person(self.root, name)
        self._refresh_lists()
        self.person.setCurrentIndex(self.person.findData(str(folder)))

    def eventFilter(self, watched: Any, event: Any) -> bool:
        """Show a button's command while the pointer or the focus is on it."""
        if event.type() in (QtCore.QEvent.Type.Enter, QtCore.QEvent.Type.FocusIn) and not self.worker:
            action = next(name for name, button in self.buttons.items() if button is watched)
            self.command.setText(
                self.job(action).command if self.person.currentData() or action == "signal" else ""
            )
        return False

    def _start(self, action: str) -> None:
        job = self.job(action)
        self.command.setText(job.command)
        self.messages.clear()
        self.worker = Worker(job)

    def _finish(self, worker: Worker) -> None:
        self.state.setText("")
        if worker.error:
            self._show_message(worker.error, QtWidgets.QMessageBox.Icon.Critical)
        elif (outcome := getattr(worker.live, "outcome", None)) and outcome.sentences:
            lines = [*outcome.sentences, SIMULATED] if outcome.is_simulated else outcome.sentences
            self._show_message("\n\n".join(lines), QtWidgets.QMessageBox.Icon.Information)

    def _open_report(self) -> None:
        if not (folder := self.person.currentData()):
            raise InputError("No person is chosen. Add one with the button New person.")
        QtGui.QDesktopServices.openUrl(
            QtCore.QUrl.fromLocalFile(str(jobs.last_report(Path(folder)).absolute()))
        )

    def _refresh_lists(self) -> None:
        self._refreshed_at = time.monotonic()
        self._root_label.setText(printable(f"People's folders are in {self.root}"))
        _set_choices(self.person, [(printable(path.name), str(path)) for path in jobs.find_people(self.root)])
        _set_choices(
            self.source,
            [DEFAULT_SOURCE, *jobs.find_sources(self._resolver), *self._files, jobs.SIMULATED_SOURCE],
        )

    def _refresh_periodically(self) -> None:
        """Refresh the lists. An error that lasts is shown only once, so that its cause can be fixed."""
        try:
            self._refresh_lists()
            self._refresh_error = ""
        except (InputError, OSError) as error:
            if str(error) != self._refresh_error:
                self._refresh_error = str(error)
                self._show_message(str(error), QtWidgets.QMessageBox.Icon.Critical)

    def _show_errors_of(self, action: Callable[[], None]) -> None:
        """Call `action`, and show any input or file error in a dialog."""
        try:
            action()
        except (InputError, OSError) as error:
            self._show_message(str(error), QtWidgets.QMessageBox.Icon.Critical)

    def _show_message(self, text: str, icon: Any) -> None:
        """Show a message in a dialog. If another message is still open, add this one below it."""
        text = "\n".join(map(printable, text.split("\n")))
        if isinstance(self.dialog, QtWidgets.QMessageBox) and self.dialog.isVisible():
            self.dialog.setText(f"{self.dialog.text()}\n\n{text}")
            return
        self.dialog = QtWidgets.QMessageBox(self, icon=icon, textFormat=theme.Qt.TextFormat.PlainText)
        self.dialog.setWindowTitle("rtcx")
        self.dialog.setText(text)
        self.dialog.open()

    def _ask_for_name(self) -> None:
        self.dialog = QtWidgets.QInputDialog(
            self, labelText="The person's name or code:", windowTitle="New person"
        )
        self.dialog.textValueSelected.connect(
            lambda name: self._show_errors_of(lambda: self.add_person(name))
        )
        self.dialog.open()

    def _ask_for_root(self) -> None:
        if chosen := QtWidgets.QFileDialog.getExistingDirectory(
            self, "Choose the folder that holds the people's folders"
        ):
            self.root = Path(chosen)
            self._refresh_periodically()

    def _ask_for_file(self) -> None:
        if chosen := QtWidgets.QFileDialog.getOpenFileName(self, "Choose a recording to replay")[0]:
            self._show_errors_of(lambda: self._select_recording(chosen))

    def _select_recording(self, file: str) -> None:
        choice = SourceChoice(printable(f"The recording {Path(file).name}"), {"file": file})
        self._files = [choice]
        self._refresh_lists()
        self.source.setCurrentIndex(_choices_in(self.source).index(choice))

    def _lay_out(self) -> None:
        self._form = QtWidgets.QWidget()
        form = QtWidgets.QGridLayout(self._form)
        form.setContentsMargins(0, 0, 0, 0)
        rows = [
            ("Person", self.person, _button("New person…", self._ask_for_name)),
            ("", self._root_label, _button("Change…", self._ask_for_root)),
            ("Source", self.source, _button("Recording…", self._ask_for_file)),
            ("Speed", self.speed, None),
            ("Electrodes", self.channels, None),
            ("Key", self.key, None),
        ]
        for row, (name, control, button) in enumerate(rows):
            form.addWidget(theme.label(name), row, 0)
            form.addWidget(control, row, 1)
            if button:
                form.addWidget(button, row, 2)
        form.setColumnStretch(1, 1)
        actions = QtWidgets.QGridLayout()
        purposes = [(self.buttons[name], purpose) for name, (_, purpose, *_) in ACTIONS.items()]
        for row, (button, purpose) in enumerate(
            [*purposes, (self.report, "See how the last training or check went.")]
        ):
            actions.addWidget(button, row, 0)
            actions.addWidget(theme.label(purpose, "caption"), row, 1)
        actions.setColumnStretch(1, 1)
        running = QtWidgets.QHBoxLayout()
        running.addWidget(self.state, 1)
        running.addWidget(self.stop)
        window = QtWidgets.QVBoxLayout(self)
        window.setContentsMargins(18, 14, 18, 14)
        window.addWidget(theme.label("rtcx", "name"))
        window.addWidget(self._form)
        window.addSpacing(12)
        window.addLayout(actions)
        window.addSpacing(12)
        window.addWidget(theme.label("The same command in a terminal:", "caption"))
        window.addWidget(self.command)
        window.addLayout(running)
        window.addWidget(self.messages, 1)
        self.resize(680, 660)


_STYLE_SHEET = f"""
QLineEdit {{ padding: 4px; }}
QPlainTextEdit {{ background: {theme.PLOT}; border: 1px solid {theme.RULE}; }}
QPushButton:disabled, QComboBox:disabled {{ color: {theme.DIM}; background: {theme.PANEL}; }}
"""


def _button(text: str, action: Callable[[], None]) -> Any:
    button = QtWidgets.QPushButton(text)
    button.clicked.connect(lambda: action())
    return button


def _choices_in(box: Any) -> list[tuple[str, Any]]:
    """Return the title and the value of each item in a combo box."""
    return [(box.itemText(at).removesuffix(_ARROW), box.itemData(at)) for at in range(box.count())]


def _set_choices(box: Any, choices: list[tuple[str, Any]]) -> None:
    """Refill a combo box if its choices have changed, and keep the selection.

    A selected source stays in the list even while its stream or port is missing.
    """
    chosen = (box.currentText().removesuffix(_ARROW), box.currentData())
    if isinstance(chosen[1], dict) and chosen not in choices:
        choices = [*choices, chosen]
    if choices != _choices_in(box):
        box.clear()
        for title, value in choices:
            box.addItem(title + _ARROW, value)
        box.setCurrentIndex(choices.index(chosen) if chosen in choices else 0)


def run_start_window(root: Path | None = None, **options: Any) -> None:
    """Show the start window until it is closed, and then end its job cleanly."""
    warnings.showwarning = lambda message, *_, **__: logging.getLogger("rtcx").warning(str(message))
    theme.application()
    window = StartWindow(root or DEFAULT_ROOT, options)

    def step() -> float:
        window.tick()
        return TICK_S

    window.show()
    try:
        theme.run_window(window, step)
    finally:
        if window.worker:
            window.worker.stop()
            window.worker.join()
