"""Updates the recalled copies at a destination when a delivery to it ends."""

from consult_node.config.model import Destination
from consult_node.recall.start import ask_for_deletion
from consult_node.store.ledger import Db, audit, copies
from consult_node.store.ledger.deliveries import Delivery, DeliveryKind
from consult_node.store.ledger.jobs import Cause


def after_delivery(db: Db, delivery: Delivery, destination: Destination) -> None:
    """Ask a person to delete the copies that a recall missed, or cancel the deletion of a part that is now whole."""
    for copy in copies.at_destination(db, delivery.job_id, delivery.destination):
        is_here = copy.address == destination.address
        if (
            delivery.kind is DeliveryKind.RECALL
            and copy.recalled
            and not (is_here or (copy.is_folder and destination.folder))
        ):
            ask_for_deletion(db, copy, f"it went to {copy.address or 'an unknown address'}, and the recall did not")
        elif (
            delivery.kind is DeliveryKind.RESULT and copy.recalled is Cause.INCOMPLETE and copy.deletion_due and is_here
        ):
            copies.update(db, copy.id, deletion_due=False)
            audit.record(db, "completed", f"{copy.destination} now has the whole result", job_id=copy.job_id)
