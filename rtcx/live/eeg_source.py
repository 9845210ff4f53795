"""The sources of a run's EEG: another program's stream, a board, a recording or the simulated subject."""

import contextlib
import logging
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from rtcx._utils.text import split_list
from rtcx.errors import InputError
from rtcx.files.recording import Recording
from rtcx.files.source_options import SourceOptions
from rtcx.live.run import Run
from rtcx.live.run_plan import RunPlan
from rtcx.live.sources import playback
from rtcx.live.sources.board_connection import BoardConnection
from rtcx.live.sources.boards import PLAYBACK, Board, find_board
from rtcx.live.sources.player import BackgroundPlay, Player, Segment
from rtcx.simulation.subject import SFREQ

MAX_BACKLOG_S = 30.0
# The detector needs 13 s of signal for its first decision, so the demo sends most of that at once.
DEMO_HEAD_START_S = 10.0

log = logging.getLogger(__name__)


class EegSource:
    """Another program's LSL stream, and the base class of the other sources.

    Each subclass publishes an LSL stream itself, which the run then reads like any other.
    """

    head_start_samples = 0
    """The number of samples that the run can expect immediately when the stream starts."""
    recording: Recording | None = None
    """The recording that is replayed, if the source is a file."""
    is_board_playback = False

    def open(self, plan: RunPlan, stack: contextlib.ExitStack) -> RunPlan:
        """Start the stream, and return the plan adjusted to read it. `stack` closes what this opens."""
        return plan

    def connect(self, run: Run, stopped: Callable[[], bool], stack: contextlib.ExitStack) -> bool:
        """Connect the run to the stream. Return False if `stopped()` became true first."""
        return run.connect(stopped)

    def has_ended(self, run: Run) -> bool:
        """Return whether the source has ended and the run has processed all its samples."""
        return False


class BoardSource(EegSource):
    """A board that BrainFlow reads in a child process."""

    def __init__(self, board: Board, *, local: bool) -> None:
        self._board, self._local = board, local
        self.is_board_playback = board.is_playback

    def open(self, plan: RunPlan, stack: contextlib.ExitStack) -> RunPlan:
        self._timeout_s = plan.timeout_s
        connection = BoardConnection(self._board, plan.config.lsl.prefix, log.warning, local=self._local)
        self._connection = stack.enter_context(connection)
        source, options = replace(plan.source, stream=connection.source_id, channels=()), plan.source_options
        if self._board.labels == plan.config.source.channels:
            # The channel names came from the config, which a later command may not be given.
            options = {"channels": ",".join(self._board.labels), **options}
        # The run waits without limit (0), because `connect` applies the timeout to the board instead.
        return replace(plan, source=source, source_options=options, timeout_s=0)

    def connect(self, run: Run, stopped: Callable[[], bool], stack: contextlib.ExitStack) -> bool:
        def has_stopped_or_failed() -> bool:
            self._connection.check_start(self._timeout_s)
            return stopped()

        is_connected = run.connect(has_stopped_or_failed)
        self._connection.keep_connected()
        return is_connected

    def has_ended(self, run: Run) -> bool:
        return self._connection.has_ended and run.has_processed(self._connection.n_played)


class PlayedSource(EegSource):
    """A signal that this process streams. Playing pauses while the engine is far behind."""

    def __init__(self, make_player: Callable[[RunPlan], Player], segments: Iterator[Segment]) -> None:
        self._make_player, self._segments = make_player, segments

    def open(self, plan: RunPlan, stack: contextlib.ExitStack) -> RunPlan:
        self.player = player = self._make_player(plan)
        stack.callback(player.close)
        self.head_start_samples = round(0.9 * player.head_start_s * player.sfreq)
        return replace(plan, source=SourceOptions(stream=player.uid, unit="uV", sfreq=player.sfreq))

    def connect(self, run: Run, stopped: Callable[[], bool], stack: contextlib.ExitStack) -> bool:
        run.wait_for_kernels(stopped)
        if is_connected := run.connect(stopped):
            if game := run.publisher.outputs.game:
                game.wait_for_page(stopped)
            play = BackgroundPlay(self.player, self._segments, wait=True, hold=lambda: self._must_wait(run))
            self._play = stack.enter_context(play)
        return is_connected

    def has_ended(self, run: Run) -> bool:
        return self._play.finished and run.has_processed(self.player.sent)

    def _must_wait(self, run: Run) -> bool:
        """Return whether playing should pause."""
        return run.feed is None or run.feed.backlog.ready > MAX_BACKLOG_S * self.player.sfreq


def amplifier_options(source: dict[str, Any]) -> dict[str, object]:
    """Return those options of `Live` that would read the same amplifier again, as they are typed."""
    if source["file"] or source["simulate"] or (source["board"] or "").lower().startswith(PLAYBACK):
        return {}
    options = {name: source[name] for name in ("stream", "board", "port", "sfreq", "unit")}
    options["channels"] = ",".join(split_list(source["channels"]))
    return {name: str(value) for name, value in options.items() if value}


def choose_source(
    plan: RunPlan, source: dict[str, Any], speed: float, raw_timing: bool, seed: int, wireless: bool
) -> EegSource:
    """Return the source that the options of `Live` select. Raise `InputError` if they conflict."""
    board, port, file, simulate = (source[name] for name in ("board", "port", "file", "simulate"))
    # With a file, `stream` is not a second source: it selects one of the file's streams.
    sources = {
        "--board": board,
        "--file": file,
        "--simulate": simulate,
        "--stream": source["stream"] and not file,
    }
    if len(flags := [flag for flag, value in sources.items() if value]) > 1:
        raise InputError(f"{flags[0]} and {flags[1]} each name the source. Leave one out.")
    if port and not board:
        raise InputError("--port is for a board. Add --board NAME, or leave it out.")
    if not file and (raw_timing or (speed != 1 and not simulate)):
        option = "--raw-timing" if raw_timing else "--speed"
        raise InputError(f"{option} is for a replay. Add --file FILE, or leave it out.")
    if not 0.01 <= speed <= 10_000:
        raise InputError(f"--speed is {speed:g}; give 0.01 to 10000 times real time.")
    if board:
        found = find_board(board, port, plan.source.channels, plan.config.source.channels)
        return BoardSource(found, local=source["local"])
    if file:
        return _file_source(Path(file), plan, speed, raw_timing=raw_timing)
    return _demo_source(seed, speed, wireless=wireless) if simulate else EegSource()


def _file_source(path: Path, plan: RunPlan, speed: float, *, raw_timing: bool) -> PlayedSource:
    """Open a recording, to be replayed with its markers."""
    from rtcx.files.read import open_recording

    recording = open_recording(path, plan.source.with_config(plan.config))
    if raw_timing:
        segments = playback.raw_replay_segments(recording, plan.source.stream, log.info)
    else:
        segments = playback.replay_segments(recording, log.info)
    source = PlayedSource(lambda _: playback.recording_player(recording, path.stem, speed=speed), segments)
    source.recording = recording
    return source


def _demo_source(seed: int, speed: float, *, wireless: bool) -> PlayedSource:
    """Make a simulated subject who imagines a hand movement every 15 s, with a marker each time."""

    def make_player(plan: RunPlan) -> Player:
        log.info("A simulated subject imagines a hand every 15 s. Real EEG is much harder.")
        player = playback.simulated_player(plan.config, speed)
        player.head_start_s = DEMO_HEAD_START_S if speed == 1 else 0.0
        return player

    segments = playback.simulated(seed, cued=True)
    return PlayedSource(make_player, playback.over_wireless(segments, SFREQ, seed) if wireless else segments)
