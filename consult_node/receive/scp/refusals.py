"""Logs whatever the listener refuses at association negotiation, which otherwise only the SCU would know."""

from collections import defaultdict
from typing import Any

from pydicom.uid import UID
from pynetdicom import evt

from consult_node.network import codes
from consult_node.receive.spool import Caller
from consult_node.runtime import logs

# The results of a presentation context, from PS3.8 table 9-18.
_CAUSES = {3: "the SOP class is not supported", 4: "none of the transfer syntaxes is supported"}
_OTHER_CAUSE = "the proposed roles are not supported"


def log_refused_contexts(event: evt.Event) -> None:
    """Write one line for each cause and set of transfer syntaxes, with the SOP classes that were refused for it."""
    request: Any = event.assoc.requestor.primitive
    proposed = {context.context_id: context for context in request.presentation_context_definition_list}
    refused = defaultdict(list)
    for context in event.assoc.rejected_contexts:
        syntaxes = tuple(map(_named, proposed[context.context_id].transfer_syntax))
        refused[_CAUSES.get(context.result or 0, _OTHER_CAUSE), syntaxes].append(_named(context.abstract_syntax))
    for (cause, syntaxes), classes in refused.items():
        logs.warning("context_refused", sender=_caller(event), cause=cause, classes=classes, syntaxes=syntaxes)


def log_rejected_association(event: evt.Event) -> None:
    """Log a rejected association with its caller, the called AE title and the reason."""
    request: Any = event.assoc.requestor.primitive
    answer = event.assoc.acceptor.primitive
    cause = answer.reason_str if answer else ""
    limit = {"limit": "limits.associations"} if "limit" in cause else {}
    logs.warning("association_rejected", sender=_caller(event), called=request.called_ae_title, cause=cause, **limit)


def decline_commitment(event: evt.Event) -> tuple[int, None]:
    """Answer an archive that asks for storage commitment on the context that it was given for its reports."""
    logs.warning("request_declined", sender=_caller(event), cause="the node does not provide storage commitment")
    return codes.UNRECOGNISED_OPERATION, None


def _caller(event: evt.Event) -> str:
    peer = event.assoc.requestor
    return str(Caller(peer.ae_title.strip(), peer.address))


def _named(uid: UID | None) -> str:
    return f"{uid.name} ({uid})" if uid and uid.name != uid else str(uid)
