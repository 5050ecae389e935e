"""The one rule for sending: may this delivery go to its destination now?

`may_send` answers from the ledger and the present configuration, and never from an earlier answer. A sender asks before
each object. The state that the ledger keeps for a delivery only mirrors the last answer, for lists and counts.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from enum import Enum, auto

from consult_node.config.model import Config, Destination
from consult_node.recall.start import recall_part
from consult_node.routing.choice import routing_of
from consult_node.store.ledger import Db, audit, copies, deliveries, jobs, studies
from consult_node.store.ledger.deliveries import Delivery, DeliveryKind, DeliveryState, ObjectState
from consult_node.store.ledger.jobs import Decision, Job, State
from pipeline.findings import Finding


class Permission(Enum):
    """What the rule allows a delivery to do now."""

    SEND = auto()
    WAIT = auto()  # for the node itself, for about a second
    HOLD = auto()  # until someone releases the result
    STRAND = auto()  # until the configuration is mended, or someone moves or drops the delivery
    NEVER = auto()


@dataclass(frozen=True)
class Ruling:
    """The rule's answer for a delivery, with its reason."""

    permission: Permission
    reason: str = ""


_STATES = {
    Permission.HOLD: DeliveryState.HELD,
    Permission.STRAND: DeliveryState.STRANDED,
    Permission.NEVER: DeliveryState.WITHDRAWN,
}


def may_send(db: Db, config: Config, delivery: Delivery) -> Ruling:
    """Return whether a delivery may be sent now, and if not, why."""
    job = jobs.get(db, delivery.job_id)
    if not (job and delivery.is_owed and _is_wanted(delivery.kind, job)):
        return Ruling(Permission.NEVER)
    if not (destination := config.destination_named(delivery.destination)):
        return Ruling(Permission.STRAND, "no destination has this name any more")
    if mismatch := _mismatch(db, delivery, destination):
        return Ruling(Permission.STRAND, mismatch)
    if delivery.kind is DeliveryKind.RECALL:
        return Ruling(Permission.SEND)  # wherever the result went, whatever the routing rules say now
    if excluded := routing_of(db, config, job.study_id).why_not_to(destination.name):
        return Ruling(Permission.STRAND, excluded)
    if delivery.kind is DeliveryKind.RESULT and (reason := _why_held(db, job, destination)):
        return Ruling(Permission.HOLD, reason)
    if delivery.kind is DeliveryKind.RESULT and job.is_forthcoming:
        if not takes_first_objects(destination):
            return Ruling(Permission.HOLD, "the result is not whole yet")
        if not deliveries.count_objects(db, delivery.id)[ObjectState.PENDING]:
            return Ruling(Permission.WAIT, "the rest of the result is being drawn")
    study = studies.get(db, job.study_id)
    if study and study.has_unassessed_arrivals:
        return Ruling(Permission.WAIT, "instances have just arrived that could outdate it")
    if any(copy.recall_due for copy in copies.of_study(db, job.study_id)):
        return Ruling(Permission.WAIT, "the recall of an earlier result goes first")
    return Ruling(Permission.SEND)


def with_current_state(db: Db, config: Config, delivery: Delivery) -> Delivery:
    """Return a delivery with the state and the reason that the rule gives it now."""
    if not delivery.is_owed or delivery.state is DeliveryState.MISSING:
        return delivery
    ruling = may_send(db, config, delivery)
    if ruling.permission is Permission.HOLD and delivery.state is DeliveryState.COMMITTING:
        return delivery  # it has left, and asking for commitment sends none of it
    if state := _STATES.get(ruling.permission):
        return replace(delivery, state=state, problem=ruling.reason)
    return delivery if delivery.is_under_way else replace(delivery, state=DeliveryState.WAITING, problem="")


def apply_rule(db: Db, config: Config, owed: Iterable[Delivery]) -> None:
    """Bring the ledger's states of these deliveries into line with the rule."""
    for delivery in owed:
        ruled = with_current_state(db, config, delivery)
        if ruled != delivery:
            deliveries.update(db, delivery.id, state=ruled.state, problem=ruled.problem, attempts=0, not_before=0)
            if ruled.state in (DeliveryState.HELD, DeliveryState.STRANDED):
                audit.record(db, ruled.state, f"{ruled.destination}: {ruled.problem}", job_id=ruled.job_id)
                recall_part(db, delivery)


def apply_rule_to_study(config: Config, db: Db, study_id: int) -> None:
    """Apply the rule to every outstanding delivery of a study."""
    apply_rule(db, config, deliveries.owed_for_study(db, study_id))


def new_warnings(db: Db, job: Job) -> list[Finding]:
    """Return the warnings about a study that neither its result reports nor a release has accepted."""
    known = {*job.accepted_doubts, *(finding.message for finding in job.findings)}
    return [warning for warning in studies.assessment(db, job.study_id).doubts if warning.message not in known]


def result_folder(destination: Destination) -> str:
    """Return the folder, relative to a job's, that holds the objects for a destination's profile."""
    return f"result/dicom/{destination.loaded_profile.name}"


def takes_first_objects(destination: Destination) -> bool:
    """Return whether a destination gets the SEG and the summary while the job is still drawing the rest.

    Only an archive that takes every result unreleased does. A folder must appear whole.
    """
    return not (destination.folder or destination.loaded_profile.navigation or destination.hold == "always")


def _is_wanted(kind: DeliveryKind, job: Job) -> bool:
    if kind is DeliveryKind.NOTICE:
        return job.decision is Decision.REJECTED or not job.outdated
    return kind is DeliveryKind.RECALL or job.is_usable or (kind is DeliveryKind.RESULT and job.is_forthcoming)


def _mismatch(db: Db, delivery: Delivery, destination: Destination) -> str:
    """Say how the destination of this name is no longer the kind that the delivery was made for."""
    if delivery.kind is DeliveryKind.RESULT:
        is_other = delivery.folder != result_folder(destination)
        return f"its profile is now {destination.loaded_profile.name}, which a resend would use" if is_other else ""
    if delivery.kind is DeliveryKind.RECALL:
        sent = [one for one in copies.at_destination(db, delivery.job_id, delivery.destination) if one.recalled]
        if not any(one.is_folder == bool(destination.folder) for one in sent):
            return "the result went to another kind of destination"
        if destination.folder:
            return ""
    return "it is now a navigation destination" if destination.loaded_profile.navigation else ""


def _why_held(db: Db, job: Job, destination: Destination) -> str:
    if destination.hold != "always" and not destination.loaded_profile.navigation:
        return ""
    if warnings := new_warnings(db, job):
        codes = ", ".join(sorted({warning.code for warning in warnings}))
        return f"there is a warning about the study that the result does not report ({codes})"
    if job.decision is Decision.RELEASED:
        return ""
    if destination.hold == "always":
        return "it waits for a release of every result"
    if job.state is State.REVIEW:
        return "the result is marked for review"
    # The same scans give the same tract, so running them again must not undo a person's decision.
    return "an earlier result of this study was rejected" if jobs.any_rejected(db, job.study_id) else ""
