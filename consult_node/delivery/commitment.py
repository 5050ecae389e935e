"""Takes in an archive's report on storage commitment, on its association or on ours."""

from pynetdicom import evt

from consult_node import logs
from consult_node.config.model import Config
from consult_node.delivery.settle import settle
from consult_node.ledger import Ledger, deliveries
from consult_node.ledger.deliveries import ObjectState
from consult_node.network import codes

LASTING_REASONS = (codes.CLASS_NOT_SUPPORTED, codes.CLASS_INSTANCE_CONFLICT)


def take_report(config: Config, ledger: Ledger, event: evt.Event) -> tuple[int, None]:
    if event.event_type not in codes.COMMITMENT_EVENTS:
        return codes.NO_SUCH_EVENT_TYPE, None
    report = event.event_information
    with ledger.write() as db:
        delivery = deliveries.awaiting_commitment(db, str(report.get("TransactionUID", "")))
        destination = next(
            (known for known in config.destinations if delivery and known.name == delivery.destination), None
        )
        if not (delivery and destination):
            logs.warning("commitment_unexpected", cause="no delivery waits for this transaction")
            return codes.SUCCESS, None  # or the archive would repeat it
        for kept in report.get("ReferencedSOPSequence", []):
            deliveries.mark(db, delivery.id, str(kept.ReferencedSOPInstanceUID), ObjectState.COMMITTED)
        for failed in report.get("FailedSOPSequence", []):
            reason = failed.get("FailureReason") or codes.PROCESSING_FAILURE
            state = ObjectState.REFUSED if reason in LASTING_REASONS else ObjectState.PENDING
            problem = f"it did not commit an object (reason 0x{reason:04X})"
            deliveries.mark(db, delivery.id, str(failed.ReferencedSOPInstanceUID), state, problem)
        deliveries.update(db, delivery.id, transaction_uid=None)
        settle(db, delivery.id, destination)
    return codes.SUCCESS, None
