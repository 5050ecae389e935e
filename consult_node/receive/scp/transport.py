"""Adapts pynetdicom's transport to an unattended SCP, and streams each C-STORE's data set to the disk.

pynetdicom's two threads for each association poll every millisecond, so a few dozen idle peers fill a core. It gathers
each data set in memory, whatever its size. It does the TLS handshake in the one thread that accepts all connections.
The classes here use its private parts to change these, so its major version is pinned, and the listener's tests cover
each.
"""

import ipaddress
import queue
import select
import socket
import ssl
import weakref
from collections.abc import Callable, Sequence
from contextlib import suppress
from io import BytesIO
from typing import Any

from pynetdicom.association import Association
from pynetdicom.dimse import DIMSEServiceProvider
from pynetdicom.dimse_messages import C_STORE_RQ, DIMSEMessage
from pynetdicom.dsutils import create_file_meta, encode_file_meta
from pynetdicom.pdu_primitives import P_DATA
from pynetdicom.transport import AssociationSocket, RequestHandler, ThreadedAssociationServer

from consult_node.receive.spool import Incoming
from consult_node.runtime import logs

PDU_BYTES = 2**20  # the maximum PDU length that we announce
MAX_IN_MEMORY_BYTES = 16 * 2**20  # one PDU from a peer that ignores that, or one message that is no C-STORE
IDLE_WAIT_SECONDS = 0.05  # how late an idle association may notice a timer
PREAMBLE = bytes(128) + b"DICM"

Network = ipaddress.IPv4Network | ipaddress.IPv6Network


class Server(ThreadedAssociationServer):
    """The association server, which admits only allowed addresses and leaves TLS to each connection's thread."""

    daemon_threads = True
    request_queue_size = 128

    def __init__(self, *args: Any, begin: Callable[[], Incoming], allowed: Sequence[Network], **kwargs: Any) -> None:
        self.begin = begin
        self._allowed = allowed
        kwargs["request_handler"] = _Handler
        super().__init__(*args, **kwargs)

    def get_request(self) -> tuple[socket.socket, Any]:
        """Accept a connection, without the TLS handshake."""
        assert self.socket
        return self.socket.accept()

    def verify_request(self, request: Any, client_address: Any) -> bool:
        """Return whether a peer's address is allowed and there is room for its connection. A refusal is logged."""
        address = ipaddress.ip_address(client_address[0])
        address = getattr(address, "ipv4_mapped", None) or address
        if self._allowed and not any(address in network for network in self._allowed):
            logs.warning("connection_refused", address=str(address), cause="not in listener.allowed_addresses")
            return False
        # Up to here, a peer over the limit gets a proper rejection that names it.
        if len(self.active_associations) >= 2 * self.ae.maximum_associations:
            logs.warning("connection_refused", address=str(address), cause="far over limits.associations")
            return False
        return True

    def service_actions(self) -> None:
        """Do nothing. pynetdicom collects garbage here, which stalls every association."""


class _Handler(RequestHandler):
    server: Server

    def handle(self) -> None:
        self.request.settimeout(self.ae.network_timeout)
        self.request.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if self.server.ssl_context:
            try:
                self.request = self.server.ssl_context.wrap_socket(self.request, server_side=True)
            except OSError as error:
                logs.warning("connection_refused", address=self.client_address[0], cause=f"TLS: {logs.cause(error)}")
                return
        super().handle()

    def _create_association(self) -> Association:
        association = super()._create_association()
        association.dimse = _SpoolingDimse(association, self.server.begin)
        association.dul.event_queue.get_nowait()  # "connected", which the new socket announces again
        association.dul.socket = _WaitingSocket(association, self.request)
        return association


class _SelectableQueue(queue.Queue):
    """A queue that select() can wait for."""

    def __init__(self) -> None:
        super().__init__()
        self.wakeup, self._notifier = socket.socketpair()
        self._notifier.setblocking(False)
        for end in (self.wakeup, self._notifier):
            weakref.finalize(self, end.close)

    def put(self, item: Any, block: bool = True, timeout: float | None = None) -> None:
        super().put(item, block, timeout)
        with suppress(OSError):
            self._notifier.send(b"!")

    def close(self) -> None:
        self.wakeup.close()
        self._notifier.close()


class _WaitingSocket(AssociationSocket):
    """A socket that sleeps until the peer sends something or we have something to send."""

    def __init__(self, association: Association, connection: socket.socket) -> None:
        super().__init__(association, client_socket=connection)
        self._outgoing = association.dul.to_provider_queue = _SelectableQueue()

    @property
    def ready(self) -> bool:
        buffered = isinstance(self.socket, ssl.SSLSocket) and self.socket.pending()
        if self.socket and not buffered and self.event_queue.empty() and self._outgoing.empty():
            with suppress(OSError, ValueError):  # closed meanwhile, which the base class reports
                wakeup = self._outgoing.wakeup
                if wakeup in select.select([self.socket, wakeup], [], [], IDLE_WAIT_SECONDS)[0]:
                    wakeup.recv(4096)
        return super().ready

    def recv(self, nr_bytes: int) -> bytearray:
        if nr_bytes > MAX_IN_MEMORY_BYTES:
            raise OSError("The PDU is larger than the maximum that we announced")
        assert self.socket
        received = bytearray()
        while len(received) < nr_bytes:
            if hasattr(socket, "TCP_QUICKACK"):  # an SCU with Nagle's algorithm would wait 40 ms an instance
                self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)
            if not (piece := self.socket.recv(nr_bytes - len(received))):
                break
            received += piece
        return received

    def close(self) -> None:
        super().close()
        self._outgoing.close()


class SpoolingBuffer(BytesIO):
    """Replaces pynetdicom's buffer for a message's data set, and passes a C-STORE's on to the spool."""

    def __init__(self, message: DIMSEMessage, association: Association, begin: Callable[[], Incoming]) -> None:
        super().__init__()
        self.incoming: Incoming | None = None
        self._message, self._association, self._begin = weakref.ref(message), association, begin

    def write(self, data: Any) -> int:
        """Write a C-STORE's fragment to the spool, and another message's to memory up to a limit. Returns the count."""
        message = self._message()
        if not isinstance(message, C_STORE_RQ):
            return super().write(data) if self.tell() < MAX_IN_MEMORY_BYTES else 0
        if not self.incoming:
            self.incoming = self._begin()
            self.incoming.write(PREAMBLE + self._file_meta(message))
        self.incoming.write(data)
        return len(data)

    def _file_meta(self, message: Any) -> bytes:
        meta = create_file_meta(
            sop_class_uid=message.command_set.AffectedSOPClassUID,
            sop_instance_uid=message.command_set.AffectedSOPInstanceUID,
            transfer_syntax=self._association._accepted_cx[message.context_id].transfer_syntax[0],
        )
        return encode_file_meta(meta)


class _SpoolingDimse(DIMSEServiceProvider):
    def __init__(self, association: Association, begin: Callable[[], Incoming]) -> None:
        super().__init__(association)
        self._begin = begin

    def receive_primitive(self, primitive: P_DATA) -> None:
        if self.message is None:
            self.message = DIMSEMessage()
            self.message.data_set = SpoolingBuffer(self.message, self.assoc, self._begin)
        try:
            super().receive_primitive(primitive)
        except Exception as error:
            logs.warning("association_aborted", cause=f"a message could not be decoded ({logs.cause(error)})")
            self.message = None
            self.dul.event_queue.put("Evt19")  # invalid PDU

    def get_msg(self, block: bool = False) -> Any:
        if block:
            return super().get_msg(block)
        try:
            return self.msg_queue.get(timeout=IDLE_WAIT_SECONDS)
        except queue.Empty:
            return None, None


def clean_up_association(association: Association) -> None:
    """Drop a closed connection's partial message, and free its place among the associations."""
    association.dimse.message = None  # one that was cut off takes its partial file with it
    if association.requestor.primitive is None:  # a probe of the port, whose place would stay taken until the timeout
        association.dul.to_user_queue.put(None)  # type: ignore[arg-type]
