"""Makes one attempt at a delivery by STOW-RS, or by C-STORE with storage commitment if it is configured."""

import time
from functools import partial

from pydicom.uid import generate_uid

from consult_node.delivery.sending.attempt import Attempt, place_of
from consult_node.delivery.sending.commitment import handle_commitment_report
from consult_node.delivery.sending.settle import add_warning, settle
from consult_node.network import codes, stow
from consult_node.network.scu import Answer, HungUp, ScuAssociation, StoreOutcome, connect
from consult_node.store.ledger import Db, audit, copies, deliveries
from consult_node.store.ledger.deliveries import Object, ObjectState

REPORT_WAIT_SECONDS = 3  # some archives report commitment on our association, if it stays open
# An object that is "not understood" this often, while others are stored, is refused and not just unlucky.
MAX_NOT_UNDERSTOOD = 3


def deliver(attempt: Attempt, items: list[Object]) -> None:
    """Send the unsent objects on one association, asking the rule before each. Raises `Unreachable`."""
    destination = attempt.destination
    on_report = partial(handle_commitment_report, attempt.config, attempt.ledger)
    unsent = [item for item in items if item.state in (ObjectState.PENDING, ObjectState.REFUSED)]
    stored = 0
    own_title = attempt.config.listener.ae_title
    opened = stow.connect(destination) if destination.url else connect(destination, own_title, unsent, on_report)
    with opened as association:
        try:
            for index, item in enumerate(unsent):
                if (new := attempt.authorise([item], has_begun=index > 0)) is None:
                    break
                stored += _store(attempt, association, item, bool(new), len(items) - len(unsent) + stored > 0)
        finally:
            if stored:
                with attempt.ledger.write() as db:
                    detail = f"{stored} of {len(items)} objects to {destination.name}"
                    audit.record(db, "sent", detail, job_id=attempt.delivery.job_id)
        if destination.commitment and isinstance(association, ScuAssociation):
            _ask_commitment(attempt, association)
        else:
            with attempt.ledger.write() as db:
                settle(db, attempt.delivery.id, destination)


def _store(
    attempt: Attempt,
    association: ScuAssociation | stow.StowConnection,
    item: Object,
    is_first_offer: bool,
    others_stored: bool,
) -> bool:
    delivery = attempt.delivery
    try:
        answer = association.store(item, attempt.source / item.path)
    except HungUp as error:  # the object may have been stored, so it stays on record as part of the copy
        with attempt.ledger.write() as db:
            deliveries.mark(db, delivery.id, item.uid, item.state, str(error))
        raise
    state = _state_after(answer, item, others_stored)
    with attempt.ledger.write() as db:
        if state is ObjectState.SKIPPED:
            warning = f"{answer.problem}, so the recalled result stays there beside the capture"
            add_warning(db, delivery.id, warning)
        elif answer.warning:
            add_warning(db, delivery.id, answer.warning)
        deliveries.mark(db, delivery.id, item.uid, state, "" if state is ObjectState.SKIPPED else answer.problem)
        if is_first_offer and state is not ObjectState.SENT:
            copies.unrecord(db, delivery.job_id, place_of(attempt.destination), item.uid)
    return state is ObjectState.SENT


def _state_after(answer: Answer, item: Object, others_stored: bool) -> ObjectState:
    if answer.outcome is StoreOutcome.STORED:
        return ObjectState.SENT
    # Archives turn a rejection note down with statuses of their own, so only a full disk is worth waiting out.
    is_not_understood = (
        answer.status != codes.OUT_OF_RESOURCES
        if item.is_rejection_note
        else answer.outcome is StoreOutcome.NOT_UNDERSTOOD
    )
    if answer.outcome is StoreOutcome.REFUSED or (
        is_not_understood and others_stored and item.failures + 1 >= MAX_NOT_UNDERSTOOD
    ):
        return ObjectState.SKIPPED if item.is_rejection_note else ObjectState.REFUSED
    return ObjectState.PENDING


def _ask_commitment(attempt: Attempt, association: ScuAssociation) -> None:
    delivery_id, transaction_uid = attempt.delivery.id, generate_uid(None)
    with attempt.ledger.write() as db:
        sent = [item for item in deliveries.objects(db, delivery_id) if item.awaits_commitment]
        if not (sent and (latest := deliveries.get(db, delivery_id)) and latest.is_under_way):
            settle(db, delivery_id, attempt.destination)
            return
        deliveries.add_transaction(db, delivery_id, transaction_uid)
    problem = association.ask_commitment(transaction_uid, sent)
    deadline = time.monotonic() + (0 if problem else REPORT_WAIT_SECONDS)
    while time.monotonic() < deadline and not attempt.stopping.wait(0.1):
        with attempt.ledger.read() as db:
            if not _is_unanswered(db, delivery_id, transaction_uid):
                return
    with attempt.ledger.write() as db:
        if _is_unanswered(db, delivery_id, transaction_uid):  # otherwise the report has settled it
            settle(db, delivery_id, attempt.destination, problem)
        if problem:
            deliveries.take_transaction(db, transaction_uid)


def _is_unanswered(db: Db, delivery_id: int, transaction_uid: str) -> bool:
    latest = deliveries.get(db, delivery_id)
    return latest is not None and latest.is_under_way and latest.transaction_uid == transaction_uid
