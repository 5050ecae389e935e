"""Makes one attempt at a delivery to a folder."""

from pathlib import Path

from consult_node.delivery.planning.recalls import reachable_copies
from consult_node.delivery.sending import folder
from consult_node.delivery.sending.attempt import Attempt
from consult_node.delivery.sending.settle import settle
from consult_node.runtime import durable
from consult_node.store.ledger import deliveries, folders
from consult_node.store.ledger.deliveries import DeliveryKind, Object, ObjectState
from dicom_profiles.transcoding import COMPRESSIBLE_CLASSES, LOSSLESS


def deliver(attempt: Attempt, items: list[Object]) -> None:
    """Export a delivery if the rule allows it. A recall first removes the result and its release record.

    Raises `FolderGone` if the folder has vanished, and `OSError` if a file cannot be read or written.
    """
    delivery = attempt.delivery
    for path in (attempt.source, *(attempt.source / item.path for item in items)):
        path.stat()  # a result that lost a file must not pass for a whole one
    skipped = [attempt.source / item.path for item in items if item.state is ObjectState.SKIPPED]
    wanted = [item for item in items if item.state is not ObjectState.SKIPPED]
    compressed = [item for item in wanted if item.sop_class in COMPRESSIBLE_CLASSES and item.syntax in LOSSLESS]
    decompress = [] if attempt.destination.takes_compression else [attempt.source / item.path for item in compressed]
    for parent in _folders(attempt):
        _open(attempt, parent)
        if delivery.kind is DeliveryKind.RECALL:
            for kind in (DeliveryKind.RESULT, DeliveryKind.RELEASE):
                folder.withdraw(parent / folder.subfolder_name(attempt.study, delivery.job_id, kind))
        target = parent / folder.subfolder_name(attempt.study, delivery.job_id, delivery.kind)
        # The rule is asked twice: to record the copy before any file is written, and just before it appears.
        if attempt.authorise(wanted) is None:
            return
        if not folder.export(
            attempt.source, target, lambda: attempt.authorise(wanted) is not None, skipped, decompress
        ):
            return
    with attempt.ledger.write() as db:
        for item in wanted:
            deliveries.mark(db, delivery.id, item.uid, ObjectState.SENT)
        settle(db, delivery.id, attempt.destination)


def _folders(attempt: Attempt) -> list[Path]:
    """Return the folders to write to. A recall goes where the result went, even if the destination has moved."""
    delivery = attempt.delivery
    if delivery.kind is not DeliveryKind.RECALL:
        return [Path(attempt.destination.address)]
    with attempt.ledger.read() as db:
        sent = reachable_copies(db, delivery.job_id, delivery.destination)
    return sorted({Path(copy.address) for copy in sent if copy.is_folder})


def _open(attempt: Attempt, parent: Path) -> None:
    """Make a folder on its first use, and raise `FolderGone` if it has vanished since."""
    with attempt.ledger.read() as db:
        in_use = folders.in_use(db)
    folder.check_present(parent, in_use)
    durable.make_folder(parent)
    mounted_at = folder.mount_point_of(parent)
    with attempt.ledger.write() as db:
        folders.note_use(db, parent, mounted_at)
