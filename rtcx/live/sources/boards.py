"""What --board and --port mean: which of BrainFlow's boards, how to reach it, and its channels' names."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType

from rtcx.channels.montage import choose_channels
from rtcx.errors import InputError, suggest
from rtcx.live.sources.packet_counter import PacketCounter
from rtcx.live.sources.serial_ports import suggest_port, usable_name

PLAYBACK = "playback:"
SYNTHETIC = "synthetic"
CHECK_THE_BOARD = "Check that it is switched on, charged and in range, and that its dongle is plugged in."

# From BrainFlow's drivers. For other boards, losses are told from the times of arrival alone.
_COUNTERS = {
    SYNTHETIC: PacketCounter(),
    "cyton": PacketCounter(),
    "cyton-daisy": PacketCounter(step=2),
    "ganglion": PacketCounter(cycle=100, samples=2),
    "ganglion-native": PacketCounter(cycle=100, samples=2),
    "unicorn": PacketCounter(cycle=2**32),
    **{
        f"muse-{model}{link}": PacketCounter(cycle=2**16, samples=12)
        for model in ("2", "s", "2016")
        for link in ("", "-bled")
    },
}
# A Crown or a Notion stamps by its own clock, and a Muse's driver spreads its stamps over any lost packets.
_STAMPS_ARE_NOT_ARRIVALS = re.compile(r"crown|notion-\d|muse-(2|s|2016)(-bled)?")
_NEEDS_SERIAL_PORT = re.compile(r"cyton(-daisy)?|ganglion|.*-bled|freeeeg.*|neuropawn.*|ironbci.*")
# Their leads go wherever the user puts them, so BrainFlow's names are only the usual wiring.
_FREELY_WIRED = re.compile(r"cyton.*|pieeg|ntl-wifi")
_SERIAL_PORT = re.compile(r"/.*|COM\d+", re.IGNORECASE)
_BLUETOOTH_ADDRESS = re.compile(r"([0-9a-f]{2}:){5}[0-9a-f]{2}|[0-9a-f]{8}-[0-9a-f-]{27}", re.IGNORECASE)
_IP_ADDRESS = re.compile(r"(\d{1,3}(?:\.\d{1,3}){3})(?::(\d{1,5}))?")


@dataclass(frozen=True)
class Board:
    """How to open one of BrainFlow's boards, and how to read the rows of its data."""

    name: str
    board_id: int
    """BrainFlow's number of the board to open."""
    parameters: dict[str, str | int]
    """Fields of its BrainFlowInputParams."""
    sfreq: float
    n_rows: int
    rows: tuple[int, ...]
    """Where the channels are in BrainFlow's data."""
    labels: tuple[str, ...]
    scale_uv: float
    """Microvolts for each unit of the driver's values."""
    time_row: int
    stamps_arrivals: bool
    """Whether the time row holds each sample's arrival, by this machine's clock."""
    marker_row: int
    counter_row: int
    counter: PacketCounter | None
    wiring_is_assumed: bool

    @property
    def is_playback(self) -> bool:
        return "file" in self.parameters

    @property
    def dongle_port(self) -> str | None:
        """The serial port of its dongle, if it has one. A PiEEG's `serial_port` is an SPI device."""
        has_dongle = not self.is_playback and _NEEDS_SERIAL_PORT.fullmatch(self.name)
        return str(self.parameters["serial_port"]) if has_dongle else None


def find_board(name: str, port: str | None, channels: Sequence[str], config_channels: Sequence[str]) -> Board:
    """Describe the board that --board and --port name, without opening it.

    `channels` is --channels, and `config_channels` the config's names for a source that has none.
    """
    shim = _brainflow()
    ids = {_spelling(board.name): board.value for board in shim.BoardIds if board.value >= -1}
    is_playback = name.lower().startswith(PLAYBACK)
    name = _spelling(name[len(PLAYBACK) :] if is_playback else name)
    if name not in ids:
        raise InputError(f"BrainFlow has no board {name!r}. {suggest(name, ids)}")
    facts = shim.BoardShim.get_board_descr(ids[name])
    if not (rows := facts.get("eeg_channels")):
        raise InputError(f"The board {name} measures no EEG. Choose one that does.")
    usual = facts["eeg_names"].split(",") if "eeg_names" in facts else [""] * len(rows)
    is_freely_wired = bool(_FREELY_WIRED.fullmatch(name)) or not any(usual)
    choice = channels or (config_channels if is_freely_wired else ())
    # A full list says where each lead is, even if it has the usual names in another order.
    labels = [""] * len(rows) if is_freely_wired and (len(choice) == len(rows) or not channels) else usual
    chosen = choose_channels(choice, labels, by_config=not channels) if choice else list(enumerate(usual))
    parameters = _playback(name, port) if is_playback else _connection(name, port)
    if name in ("ganglion", "ganglion-native"):
        # Otherwise one driver never opens the dongle, and the other decodes firmware 2 as firmware 3.
        parameters["other_info"] = "fw:auto"
    return Board(
        name=name,
        board_id=ids[name],
        parameters=parameters,
        sfreq=facts["sampling_rate"],
        n_rows=facts["num_rows"],
        rows=tuple(rows[index] for index, _ in chosen),
        labels=tuple(label for _, label in chosen),
        # ANT Neuro's library gives volts, and BrainFlow passes them on unchanged.
        scale_uv=1e6 if name.startswith("ant-neuro") else 1.0,
        time_row=facts["timestamp_channel"],
        stamps_arrivals=not _STAMPS_ARE_NOT_ARRIVALS.fullmatch(name),
        marker_row=facts["marker_channel"],
        counter_row=facts["package_num_channel"],
        counter=_COUNTERS.get(name),
        wiring_is_assumed=is_freely_wired and any(usual) and not choice,
    )


def _brainflow() -> ModuleType:
    try:
        from brainflow import board_shim

        board_shim.BoardShim.disable_board_logger()
    except ImportError:
        raise InputError(
            "--board needs BrainFlow, which is rtcx's extra `boards`. Run `pip install brainflow`."
        ) from None
    except OSError as error:
        raise InputError(
            f"BrainFlow's library does not load on this machine ({error}). "
            "Send the EEG over LSL with the board's own program, and leave out --board."
        ) from None
    module: ModuleType = board_shim
    return module


def _spelling(name: str) -> str:
    """`CYTON_DAISY_BOARD` is `cyton-daisy`."""
    return re.sub(r"[_+ ]", "-", name.strip().lower()).replace("-board", "")


def _playback(name: str, port: str | None) -> dict[str, str | int]:
    if not (port and Path(port).is_file()):
        raise InputError(f"To play a {name} back, give --port a file that BrainFlow wrote from one.")
    return {"file": port}


def _connection(name: str, port: str | None) -> dict[str, str | int]:
    if _NEEDS_SERIAL_PORT.fullmatch(name) or (port and _SERIAL_PORT.fullmatch(port)):
        if not port:
            raise InputError(f"The board {name} needs --port, its dongle's serial port. {suggest_port()}")
        port = usable_name(port)
        if os.name != "nt" and not Path(port).exists():
            raise InputError(f"There is no port {port}. {suggest_port()}")
        return {"serial_port": port}
    if not port:
        return {}
    if address := _IP_ADDRESS.fullmatch(port):
        return {"ip_address": address[1], "ip_port": int(address[2] or 0)}
    return {"mac_address" if _BLUETOOTH_ADDRESS.fullmatch(port) else "serial_number": port}
