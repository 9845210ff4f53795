"""Every output of a run behind one object. No call to it waits for a receiver."""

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
    """The outputs besides LSL: UDP, OSC, WebSocket, keys and the game. `notice` takes their warnings."""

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

    def introduce(self, tasks: Sequence[str]) -> None:
        """Tell the operator what to know of the outputs. `tasks` are those that the model names."""
        if unnamed := self._plan.keyed_tasks(besides=tasks):
            self._notice(
                f"This detector does not name {listed(unnamed)}, so no key is pressed for that. "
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
        """Apart from `send`, so that no marker from elsewhere can press a key, whatever its label."""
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
