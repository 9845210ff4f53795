"""Translate --board and --port into a BrainFlow board, its connection parameters and its channel names."""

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

# The packet counters, as BrainFlow's drivers report them. For other boards, lost packets are found from
# the times of arrival.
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
# A Crown or a Notion uses its own clock, and a Muse's driver interpolates its timestamps across lost packets.
_BOARDS_WITHOUT_ARRIVAL_TIMES = re.compile(r"crown|notion-\d|muse-(2|s|2016)(-bled)?")
_BOARDS_WITH_DONGLE = re.compile(r"cyton(-daisy)?|ganglion|.*-bled|freeeeg.*|neuropawn.*|ironbci.*")
# The user chooses where these boards' electrodes go, so BrainFlow's channel names are only a default.
_FREELY_WIRED_BOARDS = re.compile(r"cyton.*|pieeg|ntl-wifi")
_SERIAL_PORT = re.compile(r"/.*|COM\d+", re.IGNORECASE)
_BLUETOOTH_ADDRESS = re.compile(r"([0-9a-f]{2}:){5}[0-9a-f]{2}|[0-9a-f]{8}-[0-9a-f-]{27}", re.IGNORECASE)
_IP_ADDRESS = re.compile(r"(\d{1,3}(?:\.\d{1,3}){3})(?::(\d{1,5}))?")


@dataclass(frozen=True)
class Board:
    """How to open one of BrainFlow's boards, and how to read the rows of its data."""

    name: str
    board_id: int
    """BrainFlow's ID of the board."""
    parameters: dict[str, str | int]
    """The fields to set in `BrainFlowInputParams`."""
    sfreq: float
    n_rows: int
    rows: tuple[int, ...]
    """The row of each chosen channel in BrainFlow's data."""
    labels: tuple[str, ...]
    scale_uv: float
    """The factor that converts the driver's values to microvolts."""
    time_row: int
    has_arrival_times: bool
    """Whether the time row holds each sample's time of arrival, on this machine's clock."""
    marker_row: int
    counter_row: int
    counter: PacketCounter | None
    wiring_is_assumed: bool
    """Whether `labels` are only the board's default, because the user has not named the channels."""

    @property
    def is_playback(self) -> bool:
        return "file" in self.parameters

    @property
    def dongle_port(self) -> str | None:
        """The serial port of the board's dongle, if it has one. A PiEEG's SPI device does not count."""
        has_dongle = not self.is_playback and _BOARDS_WITH_DONGLE.fullmatch(self.name)
        return str(self.parameters["serial_port"]) if has_dongle else None


def find_board(name: str, port: str | None, channels: Sequence[str], config_channels: Sequence[str]) -> Board:
    """Describe the board that --board and --port select, without opening it.

    `channels` comes from --channels. `config_channels` comes from the config, and applies only to a board
    whose electrode positions are not fixed.
    """
    shim = _import_brainflow()
    # -1 is the synthetic board. Lower IDs are not devices, but streaming, playback and "no board".
    ids = {_normalise_name(board.name): board.value for board in shim.BoardIds if board.value >= -1}
    is_playback = name.lower().startswith(PLAYBACK)
    name = _normalise_name(name[len(PLAYBACK) :] if is_playback else name)
    if name not in ids:
        raise InputError(f"BrainFlow has no board {name!r}. {suggest(name, ids)}")
    description = shim.BoardShim.get_board_descr(ids[name])
    if not (rows := description.get("eeg_channels")):
        raise InputError(f"The board {name} measures no EEG. Choose one that does.")
    default_labels = description["eeg_names"].split(",") if "eeg_names" in description else [""] * len(rows)
    is_freely_wired = bool(_FREELY_WIRED_BOARDS.fullmatch(name)) or not any(default_labels)
    requested = channels or (config_channels if is_freely_wired else ())
    # On a freely wired board, a name for every channel, or any list from the config, describes the wiring.
    # Hide the default labels then, or `choose_channels` would select by them instead of naming by position.
    describes_wiring = is_freely_wired and (len(requested) == len(rows) or not channels)
    source_labels = [""] * len(rows) if describes_wiring else default_labels
    if is_freely_wired and not describes_wiring and config_channels:
        # A shorter list picks from the wiring that the config describes, not from the board's default.
        wiring = dict(choose_channels(config_channels, [""] * len(rows), by_config=True))
        source_labels = [wiring.get(index, "") for index in range(len(rows))]
    if requested:
        chosen = choose_channels(requested, source_labels, by_config=not channels)
    else:
        chosen = list(enumerate(default_labels))
    parameters = _playback_parameters(name, port) if is_playback else _connection_parameters(name, port)
    if name in ("ganglion", "ganglion-native"):
        # Without this, the ganglion driver never opens the dongle, and the ganglion-native driver decodes
        # the packets of firmware 2 as if they came from firmware 3.
        parameters["other_info"] = "fw:auto"
    return Board(
        name=name,
        board_id=ids[name],
        parameters=parameters,
        sfreq=description["sampling_rate"],
        n_rows=description["num_rows"],
        rows=tuple(rows[index] for index, _ in chosen),
        labels=tuple(label for _, label in chosen),
        # ANT Neuro's library gives volts, and BrainFlow passes them on unchanged.
        scale_uv=1e6 if name.startswith("ant-neuro") else 1.0,
        time_row=description["timestamp_channel"],
        has_arrival_times=not _BOARDS_WITHOUT_ARRIVAL_TIMES.fullmatch(name),
        marker_row=description["marker_channel"],
        counter_row=description["package_num_channel"],
        counter=_COUNTERS.get(name),
        wiring_is_assumed=is_freely_wired and any(default_labels) and not requested,
    )


def _import_brainflow() -> ModuleType:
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


def _normalise_name(name: str) -> str:
    """Return a board's name as --board spells it: `CYTON_DAISY_BOARD` becomes `cyton-daisy`."""
    return re.sub(r"[_+ ]", "-", name.strip().lower()).replace("-board", "")


def _playback_parameters(name: str, port: str | None) -> dict[str, str | int]:
    if not (port and Path(port).is_file()):
        raise InputError(f"To play a {name} back, give --port a file that BrainFlow wrote from one.")
    return {"file": port}


def _connection_parameters(name: str, port: str | None) -> dict[str, str | int]:
    """Return BrainFlow's parameters for --port, which is recognised by its form."""
    if _BOARDS_WITH_DONGLE.fullmatch(name) or (port and _SERIAL_PORT.fullmatch(port)):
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
