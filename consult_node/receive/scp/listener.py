"""The node's storage SCP. It answers C-ECHO and C-STORE, and receives storage commitment reports."""

import sqlite3
import threading
from collections.abc import Callable
from typing import Any, cast

from pydicom import Dataset, uid
from pynetdicom import AE, build_context, evt, register_uid
from pynetdicom.dimse_primitives import C_STORE
from pynetdicom.presentation import PresentationContext
from pynetdicom.service_class import StorageServiceClass
from pynetdicom.sop_class import StorageCommitmentPushModel, Verification, uid_to_service_class  # type: ignore

from consult_node.config.model import Config
from consult_node.network import codes, tls
from consult_node.receive.scp import refusals, transport
from consult_node.receive.spool import Caller, Declined, Reason, Spool
from consult_node.runtime import logs
from pipeline.findings import UsageError

# In order of preference. Implicit VR loses the types of private diffusion tags; lossy compression loses more.
TRANSFER_SYNTAXES = (
    uid.ExplicitVRLittleEndian,
    uid.JPEGLosslessSV1,
    uid.JPEGLossless,
    uid.JPEGLSLossless,
    uid.JPEG2000Lossless,
    uid.RLELossless,
    uid.DeflatedExplicitVRLittleEndian,
    uid.ImplicitVRLittleEndian,
    uid.ExplicitVRBigEndian,
    uid.JPEG2000,
    uid.JPEGLSNearLossless,
    uid.JPEGExtended12Bit,
    uid.JPEGBaseline8Bit,
)
STATUSES = {
    Reason.DISK: codes.OUT_OF_RESOURCES,
    Reason.INSTANCE_SIZE: codes.INSTANCE_TOO_LARGE,
    Reason.STUDY_SIZE: codes.STUDY_TOO_LARGE,
    Reason.UNREADABLE: codes.CANNOT_UNDERSTAND,
}

for _keyword, _uid in codes.PRIVATE_STORAGE_CLASSES.items():
    register_uid(_uid, _keyword, StorageServiceClass)


class Listener:
    """Accepts associations, and passes each C-STORE to the spool. pynetdicom itself answers C-ECHO."""

    def __init__(self, config: Config, spool: Spool, on_commitment: Callable[[evt.Event], tuple[int, None]]) -> None:
        """Bind the port, or raise `UsageError`. No association is accepted before `start`."""
        self._spool = spool
        settings = config.listener
        entity = AE(settings.ae_title)
        entity.require_called_aet = settings.check_called_ae_title
        entity.require_calling_aet = list(settings.allowed_callers)
        entity.maximum_associations = config.limits.associations
        entity.maximum_pdu_size = transport.PDU_BYTES
        entity.network_timeout = entity.acse_timeout = config.limits.idle_seconds
        committing = {destination.ae_title for destination in config.destinations if destination.commitment}
        handlers: list[Any] = [
            (evt.EVT_REQUESTED, _support_what_is_proposed, [committing]),
            (evt.EVT_ACCEPTED, refusals.log_refused_contexts),
            (evt.EVT_REJECTED, refusals.log_rejected_association),
            (evt.EVT_N_ACTION, refusals.decline_commitment),
            (evt.EVT_C_STORE, self._store),
            (evt.EVT_N_EVENT_REPORT, on_commitment),
            (evt.EVT_CONN_CLOSE, lambda event: transport.clean_up_association(event.assoc)),
        ]
        try:
            self._server: Any = entity.make_server(
                (settings.host, settings.port),
                contexts=[build_context(Verification)],
                ssl_context=tls.server_context(settings.tls) if settings.tls else None,
                evt_handlers=handlers,
                server_class=transport.Server,
                begin=spool.begin,
                allowed=settings.allowed_addresses,
            )
        except OSError as error:
            raise UsageError(f"The listener cannot use {settings.host}:{settings.port}: {error.strerror}.") from None
        entity._servers.append(self._server)  # where shutdown() expects it
        self._thread = threading.Thread(target=self._server.serve_forever, args=(0.1,), name="listener", daemon=True)

    def start(self) -> None:
        """Start accepting associations, in a thread."""
        self._thread.start()

    def is_alive(self) -> bool:
        """Return whether the thread that accepts associations is running."""
        return self._thread.is_alive()

    def stop(self) -> None:
        """Stop listening, and abort open associations. An instance that is cut off was not acknowledged to its SCU."""
        self._server.shutdown()
        for association in self._server.active_associations:
            if association.is_established:
                association.abort(block=False)

    def _store(self, event: evt.Event) -> int | Dataset:
        peer = event.assoc.requestor
        request = cast(C_STORE, event.request)
        caller = Caller(
            peer.ae_title.strip(), peer.address, (request.MoveOriginatorApplicationEntityTitle or "").strip()
        )
        incoming = getattr(request.DataSet, "incoming", None)  # see transport.SpoolingBuffer
        try:
            if incoming is None:
                raise Declined(Reason.UNREADABLE, "The request holds no data set")
            self._spool.accept(incoming, caller)
        except Declined as declined:
            logs.warning("instance_declined", sender=str(caller), cause=str(declined))
            return _failure(STATUSES[declined.reason], str(declined))
        except (OSError, sqlite3.Error) as error:
            logs.fault("instance_declined", error, sender=str(caller))
            return _failure(codes.OUT_OF_RESOURCES, f"Not stored: {logs.cause(error)}")
        except Exception as error:
            logs.fault("instance_declined", error, sender=str(caller))
            return _failure(codes.PROCESSING_FAILURE, "Not stored: an internal fault, see the node's log")
        return codes.SUCCESS


def _failure(status: int, comment: str) -> Dataset:
    answer = Dataset()
    answer.Status = status
    answer.ErrorComment = comment.encode("ascii", "replace").decode()[: codes.ERROR_COMMENT_LENGTH]
    return answer


def _support_what_is_proposed(event: evt.Event, committing: set[str]) -> None:
    """Support the proposed storage classes. Copying a list of all for each association costs more than a C-STORE."""
    peer: Any = event.assoc.requestor
    proposed = {context.abstract_syntax for context in peer.primitive.presentation_context_definition_list}
    contexts = [build_context(name, list(TRANSFER_SYNTAXES)) for name in proposed if _is_served(name)]
    # An archive that reports commitment should ask for the provider's role. Some do not, and are known by their title.
    role = peer.role_selection.get(StorageCommitmentPushModel)
    if role.scp_role if role else peer.primitive.calling_ae_title.strip() in committing:
        contexts.append(_commitment_report_context(has_role=bool(role)))
    event.assoc.acceptor.supported_contexts = contexts


def _is_served(sop_class: uid.UID) -> bool:
    return sop_class == Verification or uid_to_service_class(sop_class) is StorageServiceClass


def _commitment_report_context(has_role: bool) -> PresentationContext:
    """Return a context on which the caller may report commitment but not request it, as the node keeps nothing."""
    context = build_context(StorageCommitmentPushModel)
    if has_role:
        context.scu_role, context.scp_role = False, True
    return context
