"""One interface to all the outputs other than LSL. No call waits for a receiver."""

import contextlib
import json
import logging
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from rtcx.errors import listed
from rtcx.live.outputs.datagrams import DatagramSender
from rtcx.live.outputs.keys import KeyPresser
from rtcx.live.outputs.message import Message
from rtcx.live.outputs.plan import Address, OutputPlan
from rtcx.live.status import Status

if TYPE_CHECKING:
    from rtcx.live.outputs.game import Game
    from rtcx.live.outputs.websocket import WebSocketServer


log = logging.getLogger(__name__)


class Outputs:
    """The UDP, OSC, WebSocket, key and game outputs of a run. `notice` is called with their warnings."""

    def __init__(self, plan: OutputPlan, notice: Callable[[str], None]) -> None:
        self._notice = notice
        self._senders: list[DatagramSender] = []
        self._servers: list[WebSocketServer] = []
        self._keys: KeyPresser | None = None
        self._plan = plan
        self.game: Game | None = None
        with contextlib.ExitStack() as stack:
            for address in plan.addresses:
                if address.scheme == "ws":
                    stack.callback(self._serve(address).close)
                else:
                    self._senders.append(DatagramSender(address, notice, plan.task_codes))
                    stack.callback(self._senders[-1].close)
            if plan.keys:
                self._keys = KeyPresser(plan.keys, notice)
                stack.callback(self._keys.close)
            if plan.game:
                from rtcx.live.outputs import game

                self.game = game.Game(plan.keys.values(), notice)
                stack.callback(self.game.close)
            self._stack = stack.pop_all()

    def log_startup_notices(self, tasks: Sequence[str]) -> None:
        """Log what the operator should know about the outputs. `tasks` are those the model can identify."""
        if unidentified := self._plan.tasks_with_keys(besides=tasks):
            self._notice(
                f"This detector does not name {listed(unidentified)}, so no key is pressed for that. "
                "For every detection, give a key with no task, as in --key space."
            )
        for server in self._servers:
            if not server.is_local:
                self._notice(
                    f"{server.address} is open to the network: anyone there can read the detections."
                )
        if self._keys:
            log.info("Keys go to the window that has the focus: click the one that should get them.")

    def send(self, message: Message) -> None:
        for sender in self._senders:
            sender.send(message)
        for server in self._servers:
            server.send(message)
        if self.game:
            self.game.receive(message)

    def press_for(self, detection: str) -> None:
        """Press the key for a detection.

        This is separate from `send` so that an external marker can never press a key, whatever its label.
        """
        if self._keys:
            self._keys.press_for(detection)

    def send_status(self, status: Status, now: float) -> None:
        for server in self._servers:
            server.send_status(json.dumps({"type": "status", **vars(status), "time": now}))
        if self.game:
            self.game.show(status)

    def close(self) -> None:
        self._senders, self._servers, self._keys, self.game = [], [], None, None
        self._stack.close()

    def _serve(self, address: Address) -> "WebSocketServer":
        from rtcx.live.outputs.websocket import WebSocketServer

        self._servers.append(WebSocketServer(address, self._notice))
        return self._servers[-1]
