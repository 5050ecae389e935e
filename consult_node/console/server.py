"""Serves the console from a thread of the node."""

import asyncio
import logging
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import uvicorn
from uvicorn.protocols.http.h11_impl import H11Protocol

from consult_node.actions import Actions
from consult_node.config.console import ConsoleSettings
from consult_node.console.application import application
from consult_node.network import tls
from consult_node.runtime import logs
from pipeline.findings import UsageError

LAST_REQUESTS_SECONDS = 3  # how long a stop waits for them
MAX_CONNECTIONS = 256  # they share the process's file descriptors with the listener, which must not run out
FIRST_REQUEST_SECONDS = 30


class _Connection(H11Protocol):
    """A connection with two limits that uvicorn lacks: on their number, and on the wait for a first request."""

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        if len(self.connections) > MAX_CONNECTIONS:
            transport.abort()
        else:
            self.loop.call_later(FIRST_REQUEST_SECONDS, self._close_if_silent)

    def _close_if_silent(self) -> None:
        if self.cycle is None:
            self.transport.abort()


@contextmanager
def running_console(actions: Actions) -> Iterator[None]:
    """Serve the console for as long as the block lasts. Raises `UsageError` if its port or TLS files are unusable."""
    settings = actions.config.console
    config = uvicorn.Config(
        application(actions),
        lifespan="off",
        http=_Connection,
        ws="none",
        log_config=None,
        log_level=logging.ERROR,
        access_log=False,  # a search has a patient's name in its address
        proxy_headers=False,
        server_header=False,
        timeout_graceful_shutdown=LAST_REQUESTS_SECONDS,
    )
    config.load()
    config.ssl = tls.server_context(settings.tls) if settings.tls else None
    server = uvicorn.Server(config)
    with _bound(settings) as listening:
        thread = threading.Thread(target=server.run, args=([listening],), name="console", daemon=True)
        thread.start()
        logs.info("console", url=settings.url, accounts=len(settings.accounts))
        try:
            yield
        finally:
            server.should_exit = True
            thread.join()


def _bound(settings: ConsoleSettings) -> socket.socket:
    family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
    try:
        listening = socket.create_server((settings.host, settings.port), family=family)
    except OSError as error:
        cause = str(error.strerror).partition(" (while")[0]
        raise UsageError(f"The console cannot use {settings.host}:{settings.port} (console.port): {cause}.") from None
    # Connections inherit it. Without it each answer's second packet waits some 40 ms for the first one's receipt.
    listening.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listening
