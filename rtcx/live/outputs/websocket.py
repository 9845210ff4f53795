"""A send-only WebSocket server that runs on its own thread. It can also serve the game's page."""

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
CLOSE_TIMEOUT_S = 0.3
_SEND_BUFFER_BYTES = 16_384
_DISCARD_INTERVAL_S = 0.02
_PAGE_POLICY = (
    "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data:; "
    "connect-src 'self' ws://127.0.0.1:*; frame-ancestors 'none'"
)
# The library logs clients' errors. They do not concern the run, and would print over the terminal view.
_SILENT_LOGGER = logging.Logger(__name__, logging.CRITICAL + 1)


class _Client:
    """A connected client and its queue of unsent messages."""

    def __init__(self, wants_status: bool) -> None:
        self.wants_status = wants_status
        self.unsent: deque[str] = deque(maxlen=MAX_UNSENT)
        self.has_unsent = asyncio.Event()


class WebSocketServer:
    """Send messages to every connected client, and serve `page` over HTTP if it is given.

    Each client has a short queue. A client that stops reading loses its oldest messages, and does not affect
    the others.
    """

    def __init__(self, address: Address, notice: Callable[[str], None], page: str | None = None) -> None:
        self._notice = notice
        self._refused_origins: set[str] = set()
        self._page = page
        self._clients: tuple[_Client, ...] = ()
        family, socket_address = resolve(address)
        try:
            listener = socket.create_server(socket_address, family=family)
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
            self._loop.call_soon_threadsafe(client.has_unsent.set)

    async def _serve(self, listener: socket.socket, started: Future[None]) -> None:
        self._loop, self._closing = asyncio.get_running_loop(), asyncio.Event()
        connections: weakref.WeakSet[ServerConnection] = weakref.WeakSet()

        class TrackedConnection(ServerConnection):
            def connection_made(self, transport: asyncio.BaseTransport) -> None:
                super().connection_made(transport)
                connections.add(self)

        try:
            server = await serve(
                self._handle_client,
                sock=listener,
                create_connection=TrackedConnection,
                process_request=self._check_request,
                compression=None,
                server_header=None,
                max_size=4096,
                close_timeout=CLOSE_TIMEOUT_S,
                logger=_SILENT_LOGGER,
            )
        except Exception as error:
            started.set_exception(error)
            return
        started.set_result(None)
        await self._closing.wait()
        server.close()
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(server.wait_closed(), CLOSE_TIMEOUT_S)
        # Abort stalled connections, and the spare ones that a browser opens and never uses.
        for connection in list(connections):
            connection.transport.abort()
        await asyncio.sleep(0)

    def _check_request(self, connection: ServerConnection, request: Request) -> Response | None:
        """Return the page or an HTTP error, or None if the request may become a WebSocket connection."""
        # A browser names the page's site in Origin, which the page cannot change. Most programs send none.
        for origin in request.headers.get_all("Origin"):
            if not _is_local_origin(origin, connection.local_address[0]):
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
        """Report a refused origin once, and only the first few, because clients keep retrying."""
        if origin not in self._refused_origins and len(self._refused_origins) < MAX_REPORTED_ORIGINS:
            self._refused_origins.add(origin)
            self._notice(
                f"A WebSocket client with the Origin {origin[:100]!a} was refused. If it is yours, have it "
                "send the Origin http://localhost or none, or serve its page from this machine."
            )

    async def _handle_client(self, connection: ServerConnection) -> None:
        # With the default buffer size, megabytes of old messages would accumulate for a stalled client.
        tcp = connection.transport.get_extra_info("socket")
        tcp.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SEND_BUFFER_BYTES)
        client = _Client(connection.request is not None and connection.request.path == STATUS_PATH)
        self._clients += (client,)
        sending = asyncio.create_task(_send_unsent(connection, client))
        try:
            with contextlib.suppress(ConnectionClosed):
                # Discard incoming messages slowly, so that a flood of them cannot slow the engine.
                async for _ in connection:
                    await asyncio.sleep(_DISCARD_INTERVAL_S)
        finally:
            self._clients = tuple(other for other in self._clients if other is not client)
            sending.cancel()


async def _send_unsent(connection: ServerConnection, client: _Client) -> None:
    with contextlib.suppress(ConnectionClosed):
        while await client.has_unsent.wait():
            client.has_unsent.clear()
            while client.unsent:
                await connection.send(client.unsent.popleft())


def _is_local_origin(origin: str, own_ip: str) -> bool:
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
