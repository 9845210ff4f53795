"""The dashboard's view options: which traces, channels, scale and time span are shown."""

from typing import Any

from pyqtgraph.Qt import QtWidgets

from rtcx.ui import theme, wording
from rtcx.ui.dashboard.eeg import LANES_PER_PAGE

SPANS_S = (10, 30, 60, 120, 300)
DEFAULT_SPAN_S = 30
LANES_UV = (5, 10, 20, 50, 100, 200, 500)
# The space bar would be natural for freezing, but a detection may press it.
FREEZE_KEY, RAW_KEY = "Ctrl+P", "Ctrl+T"


class ViewOptions(QtWidgets.QWidget):
    """The menus and buttons that change what is shown. They never affect the run."""

    def __init__(self) -> None:
        super().__init__()
        self.page = _combo_box("The channels in the EEG plot", {})
        self.scale = _combo_box(
            "Microvolts between lanes", {"Auto µV": None} | {f"{uv} µV": uv for uv in LANES_UV}
        )
        self.span = _combo_box("Time span", {wording.duration(span_s): span_s for span_s in SPANS_S})
        self.span.setCurrentIndex(SPANS_S.index(DEFAULT_SPAN_S))
        self.freeze = QtWidgets.QPushButton("Freeze plots", checkable=True, shortcut=FREEZE_KEY)
        self.freeze.setToolTip(f"The run and its outputs carry on ({FREEZE_KEY})")
        self.raw = QtWidgets.QPushButton("Raw and spectrum", checkable=True, shortcut=RAW_KEY)
        self.raw.setToolTip(f"Show the unfiltered signal and its spectrum in place of the plots ({RAW_KEY})")
        self.save = QtWidgets.QPushButton("Save PNG", shortcut="Ctrl+S", toolTip="Save this window (Ctrl+S)")
        self.trace_actions: dict[str, Any] = {}
        self._traces = QtWidgets.QPushButton(toolTip="The measures that are plotted")
        self._menu = QtWidgets.QMenu(self)
        self._traces.setMenu(self._menu)
        self._n_channels = -1
        self._ticked_by_operator: dict[str, bool] = {}
        row = QtWidgets.QHBoxLayout(self)
        row.setContentsMargins(0, 0, 0, 0)
        for control in (self._traces, self.page, self.scale, self.span, self.raw, self.freeze, self.save):
            control.setFocusPolicy(theme.Qt.FocusPolicy.NoFocus)
            row.addWidget(control)

    def offer_channels(self, n_channels: int) -> None:
        """Update the list of pages for this number of channels."""
        if n_channels != self._n_channels:
            self._n_channels = n_channels
            self.page.clear()
            for first in range(0, max(n_channels, 1), LANES_PER_PAGE):
                self.page.addItem(f"Channels {first + 1}–{min(first + LANES_PER_PAGE, n_channels)}  ▾")
            self.page.setVisible(n_channels > LANES_PER_PAGE)

    def offer_traces(self, measures: list[str], leading: list[str], max_traces: int) -> list[str]:
        """Update the menu of measures, and return those to plot.

        The `leading` measures come first. The first `max_traces` are ticked, except where the operator has
        chosen otherwise.
        """
        first = [name for name in leading if name in measures]
        names = first + sorted((n for n in measures if n not in first), key=lambda name: name == "evidence")
        if names != list(self.trace_actions):
            self._menu.clear()
            self.trace_actions = {
                name: self._menu.addAction(wording.title(name).replace("&", "&&")) for name in names
            }
            for name, action in self.trace_actions.items():
                action.setCheckable(True)
                action.triggered.connect(
                    lambda ticked, name=name: self._ticked_by_operator.update({name: ticked})
                )
        for rank, (name, action) in enumerate(self.trace_actions.items()):
            # The evidence duplicates the p-value, so by default it is shown only if no tested measure is.
            is_redundant = name == "evidence" and bool(first) and name not in first
            action.setChecked(
                self._ticked_by_operator.get(name, rank < max(max_traces, len(first)) and not is_redundant)
            )
        ticked = [name for name, action in self.trace_actions.items() if action.isChecked()]
        self._traces.setText(f"Traces: {len(ticked)} of {len(names)}  ▾")
        self._traces.setVisible(bool(names))
        return ticked


def _combo_box(tip: str, options: dict[str, Any]) -> Any:
    """Create a combo box from a mapping of texts to values."""
    box = QtWidgets.QComboBox(toolTip=tip)
    box.setSizeAdjustPolicy(QtWidgets.QComboBox.SizeAdjustPolicy.AdjustToContents)
    for text, value in options.items():
        box.addItem(f"{text}  ▾", value)
    return box
