"""A WebSocket server that only speaks, on a thread of its own. It also serves the game's page."""

import asyncio
import contextlib
import ipaddress
import logging
import socket
import threading
import weakref
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from http import HTTPStatus
from urllib.parse import urlsplit

from websockets.asyncio.server import ServerConnection, serve
from websockets.exceptions import ConnectionClosed
from websockets.http11 import Request, Response

from rtcx.errors import InputError
from rtcx.live.outputs.datagrams import resolve
from rtcx.live.outputs.message import Message
from rtcx.live.outputs.plan import Address

MAX_CLIENTS = 16
MAX_UNSENT = 256
MAX_REPORTED_ORIGINS = 8
STATUS_PATH = "/status"
CLOSE_S = 0.3
_SEND_BUFFER_BYTES = 16_384
_DISCARD_EVERY_S = 0.02
_PAGE_POLICY = (
    "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data:; "
    "connect-src 'self' ws://127.0.0.1:*; frame-ancestors 'none'"
)
# A client's faults are its own, and would be printed over the terminal view.
_SILENT = logging.Logger(__name__, logging.CRITICAL + 1)


class _Client:
    def __init__(self, wants_status: bool) -> None:
        self.wants_status = wants_status
        self.unsent: deque[str] = deque(maxlen=MAX_UNSENT)
        self.has_news = asyncio.Event()


class WebSocketServer:
    """Each client has a short queue. One that stops reading loses its oldest messages, and harms no other."""

    def __init__(self, address: Address, notice: Callable[[str], None], page: str | None = None) -> None:
        self._notice = notice
        self._refused_origins: set[str] = set()
        self._page = page
        self._clients: tuple[_Client, ...] = ()
        family, where = resolve(address)
        try:
            listener = socket.create_server(where, family=family)
        except OSError as error:
            raise InputError(
                f"Cannot listen on {address} ({(error.strerror or '').partition(' (')[0]}). "
                "rtcx is the server: give an address of this machine, and a port that is free."
            ) from None
        self.address = address._replace(port=listener.getsockname()[1])
        self.is_local = _is_loopback(listener.getsockname()[0])
        started: Future[None] = Future()
        self._thread = threading.Thread(
            target=asyncio.run, args=[self._serve(listener, started)], name="websocket", daemon=True
        )
        self._thread.start()
        started.result()

    @property
    def has_clients(self) -> bool:
        return bool(self._clients)

    def send(self, message: Message) -> None:
        if clients := self._clients:
            self._queue(clients, message.to_json())

    def send_status(self, text: str) -> None:
        self._queue(tuple(client for client in self._clients if client.wants_status), text)

    def close(self) -> None:
        self._loop.call_soon_threadsafe(self._closing.set)
        self._thread.join()

    def _queue(self, clients: tuple[_Client, ...], text: str) -> None:
        for client in clients:
            client.unsent.append(text)
            self._loop.call_soon_threadsafe(client.has_news.set)

    async def _serve(self, listener: socket.socket, started: Future[None]) -> None:
        self._loop, self._closing = asyncio.get_running_loop(), asyncio.Event()
        connections: weakref.WeakSet[ServerConnection] = weakref.WeakSet()

        class Listed(ServerConnection):
            def connection_made(self, transport: asyncio.BaseTransport) -> None:
                super().connection_made(transport)
                connections.add(self)

        try:
            server = await serve(
                self._attend,
                sock=listener,
                create_connection=Listed,
                process_request=self._screen,
                compression=None,
                server_header=None,
                max_size=4096,
                close_timeout=CLOSE_S,
                logger=_SILENT,
            )
        except Exception as error:
            started.set_exception(error)
            return
        started.set_result(None)
        await self._closing.wait()
        server.close()
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(server.wait_closed(), CLOSE_S)
        # Those that have stalled, and the spare ones that a browser opens and never uses.
        for connection in list(connections):
            connection.transport.abort()
        await asyncio.sleep(0)

    def _screen(self, connection: ServerConnection, request: Request) -> Response | None:
        """The answer to a request that is not to become a WebSocket."""
        # A browser names the page's site in Origin, which the page cannot change. Most programs send none.
        for origin in request.headers.get_all("Origin"):
            if not _is_from_here(origin, connection.local_address[0]):
                self._report_refusal(origin)
                return connection.respond(HTTPStatus.FORBIDDEN, "Only pages from this machine may connect.\n")
        if "Upgrade" in request.headers:
            is_full = len(self._clients) >= MAX_CLIENTS
            return (
                connection.respond(HTTPStatus.SERVICE_UNAVAILABLE, "Too many clients.\n") if is_full else None
            )
        if self._page is None or request.path.partition("?")[0] != "/":
            return connection.respond(HTTPStatus.NOT_FOUND, "There is no page here, only a WebSocket.\n")
        response = connection.respond(HTTPStatus.OK, self._page)
        del response.headers["Content-Type"]
        response.headers["Content-Type"] = "text/html; charset=utf-8"
        response.headers["Content-Security-Policy"] = _PAGE_POLICY
        response.headers["Cache-Control"] = "no-store"
        return response

    def _report_refusal(self, origin: str) -> None:
        """Report the first few refused origins once each, since clients keep trying."""
        if origin not in self._refused_origins and len(self._refused_origins) < MAX_REPORTED_ORIGINS:
            self._refused_origins.add(origin)
            self._notice(
                f"A WebSocket client with the Origin {origin[:100]!a} was refused. If it is yours, have it "
                "send the Origin http://localhost or none, or serve its page from this machine."
            )

    async def _attend(self, connection: ServerConnection) -> None:
        # Megabytes of old messages would wait in the system's default buffer for a client that has stalled.
        tcp = connection.transport.get_extra_info("socket")
        tcp.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SEND_BUFFER_BYTES)
        client = _Client(connection.request is not None and connection.request.path == STATUS_PATH)
        self._clients += (client,)
        sending = asyncio.create_task(_send_unsent(connection, client))
        try:
            with contextlib.suppress(ConnectionClosed):
                # Discarded slowly, so that a flood takes no time from the engine.
                async for _ in connection:
                    await asyncio.sleep(_DISCARD_EVERY_S)
        finally:
            self._clients = tuple(other for other in self._clients if other is not client)
            sending.cancel()


async def _send_unsent(connection: ServerConnection, client: _Client) -> None:
    with contextlib.suppress(ConnectionClosed):
        while await client.has_news.wait():
            client.has_news.clear()
            while client.unsent:
                await connection.send(client.unsent.popleft())


def _is_from_here(origin: str, own_ip: str) -> bool:
    try:
        host = urlsplit(origin).hostname or ""
    except ValueError:
        return False
    return _is_loopback(host) or host == own_ip


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
