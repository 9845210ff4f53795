"""The operator's window. It is an ordinary LSL client of an engine's outlets."""

import copy
import math
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from pyqtgraph.Qt import QtCore, QtWidgets

from rtcx._utils.text import printable
from rtcx.live import lsl
from rtcx.live.commands import Steering
from rtcx.live.outputs.engine_client import CONNECTING, NO_ENGINE, EngineClient, Update
from rtcx.live.status import STOPPED, Status
from rtcx.ui import theme, wording
from rtcx.ui.dashboard.control_bar import ControlBar
from rtcx.ui.dashboard.electrodes import ElectrodeCards
from rtcx.ui.dashboard.history import History
from rtcx.ui.dashboard.outage_bar import OutageBar
from rtcx.ui.dashboard.plots import Plots, traces_that_fit
from rtcx.ui.dashboard.raw_view import RawView
from rtcx.ui.dashboard.side_panel import SidePanel
from rtcx.ui.dashboard.view_options import ViewOptions

FRAME_S = 1 / 15
SLOWEST_FRAME_S = 0.5
CPU_SHARE = 0.15
"""The fraction of one core that drawing may use. The frame rate is lowered to stay within it."""
_BADGES = {wording.GOOD: theme.GREEN, wording.PENDING: theme.ORANGE, wording.FAULT: theme.VERMILION}
_TONES = {"good": theme.GREEN, "bad": theme.ORANGE}


class Dashboard(QtWidgets.QWidget):
    """The operator's window. Without `steering` it is read-only."""

    def __init__(self, prefix: str, steering: Steering | None = None) -> None:
        super().__init__(objectName="window")
        self.setWindowTitle(f"rtcx dashboard: {printable(prefix)}")
        self.setStyleSheet(theme.STYLE_SHEET)
        self.history = History()
        self.status = Status(state=CONNECTING)
        self.chosen: list[str] = []
        """The two channels whose measures are plotted, the older choice first."""
        self.plots, self.side, self.controls = Plots(), SidePanel(has_controls=bool(steering)), ViewOptions()
        self.control_bar, self.outage = ControlBar(steering), OutageBar()
        self.state, self.simulated = theme.label(), theme.label("SIMULATED")
        self.advice, self.problem = theme.label(shrinks=True), theme.label("", "problem", shrinks=True)
        self.status_line = theme.label("", "caption", shrinks=True)
        self.progress = theme.label("", "progress", shrinks=True)
        self.caution, self.check = (theme.label("", role, shrinks=True) for role in ("caution", "check"))
        self.electrodes, self.raw = ElectrodeCards(), RawView()
        self.verdict = theme.label("", "verdict", shrinks=True)
        self._session_bar = _bar(self.progress)
        self._pages = QtWidgets.QStackedWidget()
        self.host: str | None = None
        self._edge = lsl.now()
        self._frozen_view: tuple[History, Status] | None = None
        self._lay_out()
        self.controls.freeze.toggled.connect(self._set_frozen)
        self.controls.save.clicked.connect(self._ask_where_to_save)
        self.side.topomap.clicked.connect(self.control_bar.toggle_channel if steering else self._choose)
        self.side.topomap.right_clicked.connect(self._choose)

    def receive(self, update: Update) -> None:
        """Store the new samples, markers and status from the engine."""
        self.history.add(update)
        self.status = update.statuses[-1] if update.statuses else self.status
        # Here and not in `draw`, since the alarm must also sound while the window is minimised.
        self.outage.follow(self.status, time.monotonic())

    def draw(self, now: float) -> None:
        history, status = self._frozen_view or (self.history, self.status)
        if not self._frozen_view:
            # A fast replay's timestamps can run ahead of the clock.
            newest = max(history.signal.newest, history.features.newest)
            # After the end, the last of the signal stays in view.
            self._edge = newest if status.state == STOPPED and math.isfinite(newest) else max(now, newest)
        channels = history.signal.labels
        if not (self.chosen and set(self.chosen) <= set(channels)):
            self.chosen = sorted(channels, key=lambda name: name not in ("C3", "C4"))[:2]
        chosen = dict(zip(self.chosen, (theme.SKY, theme.ORANGE), strict=False))
        controls = self.controls
        controls.offer_channels(len(channels))
        for lanes in (self.plots.eeg, self.raw.eeg):
            lanes.page, lanes.fixed_lane_uv = controls.page.currentIndex(), controls.scale.currentData()
        leading = [status.measure] if status.threshold is None else ["evidence", status.measure]
        max_traces = traces_that_fit(self._pages.height(), len(channels), has_detector=status.alpha > 0)
        measures = controls.offer_traces(list(history.traces), leading, max_traces)
        span_s = controls.span.currentData()
        page = (
            self.raw if controls.raw.isChecked() else self.electrodes if _is_checking(status) else self.plots
        )
        self._pages.setCurrentWidget(page)
        if page is self.raw:
            self.raw.draw(history.raw, self._edge, wording.current_quality(status), chosen)
        elif page is self.electrodes:
            self.electrodes.set(status.electrodes if status.state in wording.MEASURING else {})
        else:
            self.plots.draw(history, status, edge=self._edge, span_s=span_s, measures=measures, chosen=chosen)
        # Only the plots freeze: the counts, the controls and any fault must always be current.
        self.side.draw(self.history, self.status, max(now, self._edge), chosen)
        self.control_bar.draw(self.status)
        self._draw_status(self.status)

    def _draw_status(self, status: Status) -> None:
        self.state.setText(printable(status.state).upper())
        theme.tint(self.state, theme.BACKGROUND, _BADGES[wording.severity(status.state)])
        self.simulated.setVisible(status.simulated)
        advice = wording.advice(status.state)
        self.advice.setText(
            f"The plots are frozen. The run carries on. {advice}" if self._frozen_view else advice
        )
        self.verdict.setVisible(bool(status.verdict))
        if verdict := status.verdict:
            self.verdict.setText("\n".join(map(printable, verdict["sentences"])))
            theme.tint(self.verdict, _TONES.get(verdict["tone"], theme.TEXT))
        for banner, text in (
            (self.problem, status.problem and f"PROBLEM: {status.problem}"),
            (self.check, f"Signal check. {status.signal_check}" if _is_checking(status) else ""),
            (self.caution, "" if verdict else status.caution),
        ):
            banner.setText(printable(text))
            banner.setVisible(bool(text))
        self.progress.setText("      |      ".join(wording.progress(status)))
        theme.tint(self.progress, theme.YELLOW if status.held else theme.TEXT)
        self._session_bar.setVisible(bool(self.progress.text()))
        facts = {
            "Source": status.source,
            "Rate": wording.rates(status),
            "Latency": wording.latency(status),
            "Recording": Path(status.recording).name or "off",
            "Detector": status.detector,
            "Engine": self.host or "",
            "Hops": str(status.hops),
        }
        parts = (f"{name}: {printable(text) or wording.NO_VALUE}" for name, text in facts.items())
        self.status_line.setText("   |   ".join(parts))

    def _set_frozen(self, is_frozen: bool) -> None:
        self._frozen_view = (copy.deepcopy(self.history), self.status) if is_frozen else None

    def _choose(self, channel: str) -> None:
        """Plot this channel's measures, in place of the channel that was chosen longest ago."""
        if channel not in self.chosen:
            self.chosen = [*self.chosen[-1:], channel]

    def _ask_where_to_save(self) -> None:
        # Grab it before the dialog opens, so that it shows the moment when the button was pressed.
        picture = self.grab()
        dialog = QtWidgets.QFileDialog(
            self, "Save PNG", time.strftime("rtcx-%Y%m%d-%H%M%S.png"), "PNG (*.png)"
        )
        dialog.setAcceptMode(QtWidgets.QFileDialog.AcceptMode.AcceptSave)
        dialog.setDefaultSuffix("png")
        dialog.setAttribute(theme.Qt.WidgetAttribute.WA_DeleteOnClose)
        dialog.fileSelected.connect(lambda path: self._save(picture, path))
        dialog.open()

    def _save(self, picture: Any, path: str) -> None:
        if not picture.save(path, "PNG"):
            box = QtWidgets.QMessageBox(self, textFormat=theme.Qt.TextFormat.PlainText)
            box.setText(f"Could not write {printable(path)}. Choose another folder, or free some space.")
            box.open()

    def _lay_out(self) -> None:
        theme.tint(self.simulated, theme.BACKGROUND, theme.PURPLE)
        for label in (self.problem, self.check, self.caution, self.verdict, self.status_line):
            label.setWordWrap(True)
        for page in (self.plots, self.electrodes, self.raw):
            self._pages.addWidget(page)
        top = _bar(theme.label("rtcx", "name"), self.state, self.simulated, self.advice, self.controls)
        top.layout().setStretchFactor(self.advice, 1)
        middle = QtWidgets.QHBoxLayout()
        middle.addWidget(self._pages, 1)
        middle.addWidget(self.side)
        window = QtWidgets.QVBoxLayout(self)
        window.setContentsMargins(0, 0, 0, 0)
        window.setSpacing(1)
        for widget in (
            top,
            self.control_bar,
            self.outage,
            self.problem,
            self.caution,
            self._session_bar,
            self.check,
            self.verdict,
        ):
            window.addWidget(widget)
        window.addLayout(middle, 1)
        window.addWidget(_bar(self.status_line))
        self.resize(QtCore.QSize(1440, 900).boundedTo(self.screen().availableSize() * 0.95))


def _is_checking(status: Status) -> bool:
    return bool(status.signal_check) and status.state not in (STOPPED, NO_ENGINE)


def _bar(*widgets: Any) -> Any:
    bar = QtWidgets.QFrame(objectName="bar")
    row = QtWidgets.QHBoxLayout(bar)
    row.setContentsMargins(14, 7, 14, 7)
    row.setSpacing(12)
    for widget in widgets:
        row.addWidget(widget)
    return bar


def run_dashboard(
    client: EngineClient, finished: Callable[[], bool], steering: Steering | None = None
) -> None:
    """Show the dashboard until it is closed or `finished()` is true."""
    theme.application()
    window = Dashboard(client.prefix, steering)
    last_cpu_s, cost_s = time.thread_time(), 0.0

    def frame() -> float | None:
        nonlocal last_cpu_s, cost_s
        cpu_s = time.thread_time()
        # Smooth the cost, so that one slow frame, as after a resize, does not cause a stutter.
        cost_s += 0.1 * (min(cpu_s - last_cpu_s, SLOWEST_FRAME_S * CPU_SHARE) - cost_s)
        last_cpu_s = cpu_s
        client.want_raw(window.controls.raw.isChecked())
        window.receive(client.poll())
        window.host = client.host
        if not window.isMinimized():
            window.draw(lsl.now())
        return None if finished() else max(FRAME_S, cost_s / CPU_SHARE)

    window.draw(lsl.now())
    window.show()
    theme.run_window(window, frame)
