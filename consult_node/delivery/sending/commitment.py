"""Handles an archive's storage commitment report (N-EVENT-REPORT), on its association or on ours."""

from pydicom import Dataset
from pynetdicom import evt

from consult_node.config.model import Config
from consult_node.delivery.sending.settle import back_off_after_failed_commitment, settle
from consult_node.network import codes
from consult_node.runtime import logs
from consult_node.store.ledger import Db, Ledger, deliveries
from consult_node.store.ledger.deliveries import Delivery, ObjectState

LASTING_REASONS = (codes.CLASS_NOT_SUPPORTED, codes.CLASS_INSTANCE_CONFLICT)


def handle_commitment_report(config: Config, ledger: Ledger, event: evt.Event) -> tuple[int, None]:
    """Mark the reported objects as committed, refused or to be sent again. Returns the status for pynetdicom."""
    if event.event_type not in codes.COMMITMENT_EVENTS:
        return codes.NO_SUCH_EVENT_TYPE, None
    report = event.event_information
    transaction_uid = str(report.get("TransactionUID", ""))
    with ledger.write() as db:
        delivery = deliveries.take_transaction(db, transaction_uid)
        if not delivery:
            logs.warning("commitment_unexpected", cause="no delivery waits for this transaction")
            return codes.SUCCESS, None  # or the archive would repeat it
        is_latest = delivery.transaction_uid == transaction_uid
        is_news, must_resend = _mark_objects(db, delivery, report)
        if is_latest:
            deliveries.update(db, delivery.id, transaction_uid=None)
        if (is_latest or is_news) and (destination := config.destination_named(delivery.destination)):
            settle(db, delivery.id, destination)
            if must_resend:
                back_off_after_failed_commitment(db, delivery)
    return codes.SUCCESS, None


def _mark_objects(db: Db, delivery: Delivery, report: Dataset) -> tuple[bool, bool]:
    """Record a report, and return whether it told anything new and whether any object failed."""
    # A late report must not undo what a later one has said.
    unanswered = {item.uid for item in deliveries.objects(db, delivery.id) if item.state is ObjectState.SENT}
    answers = {str(kept.ReferencedSOPInstanceUID): 0 for kept in report.get("ReferencedSOPSequence", [])}
    for failed in report.get("FailedSOPSequence", []):
        answers[str(failed.ReferencedSOPInstanceUID)] = failed.get("FailureReason") or codes.PROCESSING_FAILURE
    reasons = {uid: reason for uid, reason in answers.items() if uid in unanswered}
    for uid, reason in reasons.items():
        if reason:
            state = ObjectState.REFUSED if reason in LASTING_REASONS else ObjectState.PENDING
            deliveries.mark(db, delivery.id, uid, state, f"it did not commit an object (reason 0x{reason:04X})")
        else:
            deliveries.mark(db, delivery.id, uid, ObjectState.COMMITTED)
    return bool(reasons), any(reasons.values())
