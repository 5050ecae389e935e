"""The node as an SCU: it opens associations to send C-ECHO, C-STORE and the N-ACTION of storage commitment."""

import socket
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from enum import Enum, auto
from pathlib import Path
from typing import Any

from pydicom import Dataset
from pydicom.uid import UID, ExplicitVRLittleEndian, ImplicitVRLittleEndian
from pynetdicom import AE, evt
from pynetdicom.association import Association

from consult_node.config.model import Destination
from consult_node.config.peers import Peer
from consult_node.network import codes, tls
from consult_node.runtime import logs
from consult_node.store.ledger.deliveries import Object
from dicom_profiles.transcoding import COMPRESSIBLE_CLASSES, UNCOMPRESSED, NotLossless, preferred_syntaxes, read_in

CONNECT_SECONDS = 10
VERIFICATION = UID("1.2.840.10008.1.1")
COMMITMENT = UID("1.2.840.10008.1.20.1")
COMMITMENT_INSTANCE = UID("1.2.840.10008.1.20.1.1")
NO_COMMITMENT = "it does not offer storage commitment"


class Unreachable(Exception):
    """The peer is down, or does not accept our requests for now. The message says which."""


class HungUp(Unreachable):
    """The peer stopped answering during an association, so the cause may be the object that was being sent."""


class StoreOutcome(Enum):
    """What the response to a C-STORE means for the object."""

    STORED = auto()
    TRY_AGAIN = auto()
    NOT_UNDERSTOOD = (
        auto()
    )  # archives say this of an object that they will not take, and also when their database is down
    REFUSED = auto()


@dataclass(frozen=True)
class Answer:
    """A destination's response to one C-STORE."""

    outcome: StoreOutcome
    problem: str = ""
    status: int | None = None  # None if the object was not sent
    warning: str = ""  # about an object that was stored


class ScuAssociation:
    """An association that the node has opened. A request raises `HungUp` if the peer does not respond."""

    def __init__(self, association: Association, compress: bool = False, uncompressed_first: bool = False) -> None:
        self._association, self._compress, self._uncompressed_first = association, compress, uncompressed_first

    def accepts(self, class_uid: str) -> bool:
        """Return whether the peer has accepted a presentation context for this SOP class."""
        return any(context.abstract_syntax == class_uid for context in self._association.accepted_contexts)

    def echo(self, with_commitment: bool) -> None:
        """Send a C-ECHO. Raises `Unreachable` if it fails, or if storage commitment is wanted and not offered."""
        if not self.accepts(VERIFICATION):
            raise Unreachable("it is there, but does not offer C-ECHO")
        if (status := self._ask(self._association.send_c_echo).Status) != codes.SUCCESS:
            raise Unreachable(f"it answered the echo with status 0x{status:04X}")
        if with_commitment and not self.accepts(COMMITMENT):
            raise Unreachable(NO_COMMITMENT)

    def store(self, item: Object, path: Path) -> Answer:
        """Send a file by C-STORE, in the best transfer syntax that the peer has accepted, and return the answer."""
        name = UID(item.sop_class).name
        if (dataset := self._read_for_sending(item, path)) is None:
            return Answer(StoreOutcome.REFUSED, f"it does not accept {name}")
        return answer_to(name, self._ask(lambda: self._association.send_c_store(dataset)).Status)

    def ask_commitment(self, transaction_uid: str, items: Sequence[Object]) -> str:
        """Request storage commitment by N-ACTION. Returns what went wrong, or an empty string."""
        if not self.accepts(COMMITMENT):
            return NO_COMMITMENT
        request = Dataset()
        request.TransactionUID = transaction_uid
        request.ReferencedSOPSequence = [_reference(item) for item in items]
        send = self._association.send_n_action
        status = self._ask(lambda: send(request, codes.REQUEST_COMMITMENT, COMMITMENT, COMMITMENT_INSTANCE)[0]).Status
        return "" if status == codes.SUCCESS else f"it answered the request for commitment with status 0x{status:04X}"

    def _read_for_sending(self, item: Object, path: Path) -> Dataset | None:
        contexts = self._association.accepted_contexts
        agreed = {context.transfer_syntax[0] for context in contexts if context.abstract_syntax == item.sop_class}
        syntaxes = [one for one in preferred_syntaxes(item.sop_class, item.syntax, self._compress) if one in agreed]
        if self._uncompressed_first and item.sop_class in COMPRESSIBLE_CLASSES:
            syntaxes.sort(key=lambda syntax: syntax not in UNCOMPRESSED)
        for syntax in syntaxes:
            try:
                return read_in(path, syntax)
            except NotLossless as error:
                logs.warning("compression_failed", cause=str(error))
        return None

    def _ask(self, send: Callable[[], Dataset]) -> Dataset:
        try:
            answer = send()
        except RuntimeError:  # the association is no longer established
            answer = Dataset()
        if "Status" not in answer:
            raise HungUp("it hung up or stopped answering")
        return answer


def answer_to(class_name: str, status: int) -> Answer:
    """Return what a C-STORE status means. An Error Comment is not passed on, since it may name the patient."""
    outcome = _outcome_of(status)
    if outcome is not StoreOutcome.STORED:
        return Answer(outcome, f"it answered {class_name} with status 0x{status:04X}", status)
    if status not in codes.WARNINGS:
        return Answer(outcome, status=status)
    meaning = f" ({codes.WARNING_MEANINGS[status]})" if status in codes.WARNING_MEANINGS else ""
    return Answer(outcome, status=status, warning=f"it stored {class_name} with warning 0x{status:04X}{meaning}")


def _outcome_of(status: int) -> StoreOutcome:
    if status in (codes.SUCCESS, codes.DUPLICATE_INSTANCE) or status in codes.WARNINGS:
        return StoreOutcome.STORED
    if status == codes.CLASS_NOT_SUPPORTED or status in codes.DOES_NOT_MATCH_CLASS:
        return StoreOutcome.REFUSED
    return StoreOutcome.NOT_UNDERSTOOD if status in codes.NOT_UNDERSTOOD else StoreOutcome.TRY_AGAIN


def _reference(item: Object) -> Dataset:
    reference = Dataset()
    reference.ReferencedSOPClassUID = item.sop_class
    reference.ReferencedSOPInstanceUID = item.uid
    return reference


@contextmanager
def connect(
    destination: Destination,
    own_title: str,
    items: Sequence[Object] = (),
    on_commitment: Callable[[evt.Event], tuple[int, None]] | None = None,
) -> Iterator[ScuAssociation]:
    """Open an association that proposes Verification and the SOP classes of `items`, and release it afterwards.

    `on_commitment` handles an N-EVENT-REPORT on this association. Raises `Unreachable` if it cannot be opened.
    """
    handlers = [(evt.EVT_N_EVENT_REPORT, on_commitment)] if on_commitment else []
    association = associate(_entity(destination, own_title, items), destination, handlers)
    try:
        # Some archives accept a compressed syntax, and then fail on the image.
        has_failed = any(item.failures for item in items if item.sop_class in COMPRESSIBLE_CLASSES)
        yield ScuAssociation(association, destination.takes_compression, uncompressed_first=has_failed)
    finally:
        association.release()


def associate(entity: AE, peer: Peer, handlers: Sequence[Any] = (), roles: Sequence[Any] = ()) -> Association:
    """Open an association with the peer's TLS and timeouts, and return it. Raises `Unreachable` if that fails."""
    assert peer.host and peer.port and peer.ae_title
    entity.connection_timeout = min(CONNECT_SECONDS, peer.timeout_seconds)
    entity.acse_timeout = entity.dimse_timeout = entity.network_timeout = peer.timeout_seconds
    try:
        association = entity.associate(
            peer.host,
            peer.port,
            ae_title=peer.ae_title,
            ext_neg=list(roles),
            tls_args=_tls_arguments(peer),
            evt_handlers=[(evt.EVT_CONN_OPEN, _configure_socket, [peer.timeout_seconds]), *handlers],
        )
    except OSError as error:
        raise Unreachable(_describe_error(error)) from None
    if not (association.is_established or association.rejected_contexts):  # the latter is an answer, and a lasting one
        raise Unreachable(_why_not_established(association, peer))
    return association


def _entity(destination: Destination, own_title: str, items: Iterable[Object]) -> AE:
    entity = AE(own_title)
    for service in (VERIFICATION, COMMITMENT) if destination.commitment else (VERIFICATION,):
        entity.add_requested_context(service, [ImplicitVRLittleEndian, ExplicitVRLittleEndian])
    # One context a syntax, or an archive that prefers implicit VR would choose it for everything.
    kinds, compress = {(item.sop_class, item.syntax) for item in items}, destination.takes_compression
    pairs = {(name, syntax) for name, stored in kinds for syntax in preferred_syntaxes(name, stored, compress)}
    # In this order Implicit VR precedes Deflate, so pynetdicom never deflates what it has to convert.
    for pair in sorted(pairs):
        entity.add_requested_context(*pair)
    return entity


def _tls_arguments(peer: Peer) -> Any:
    return peer.tls and (tls.client_context(peer.tls), peer.tls.server_name or peer.host)


def _configure_socket(event: Any, timeout_seconds: float) -> None:
    """Set the socket's timeout again. pynetdicom removes it, so a peer that stops reading would block us for ever."""
    connection = event.assoc.dul.socket.socket
    connection.settimeout(timeout_seconds)
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)


def _why_not_established(association: Association, peer: Peer) -> str:
    if association.is_rejected and association.acceptor.primitive:
        return f"it rejected the association: {association.acceptor.primitive.reason_str}"
    try:  # pynetdicom keeps the cause of a failed connection to itself
        address: Any = (peer.host, peer.port)
        with socket.create_connection(address, min(CONNECT_SECONDS, peer.timeout_seconds)) as connection:
            if peer.tls:
                context, name = _tls_arguments(peer)
                context.wrap_socket(connection, server_hostname=name).close()
    except OSError as error:
        return _describe_error(error)
    return "it takes connections but gave no DICOM answer; check the port, and TLS on both sides"


def _describe_error(error: OSError) -> str:
    return f"no connection ({getattr(error, 'verify_message', None) or error.strerror or error})"
