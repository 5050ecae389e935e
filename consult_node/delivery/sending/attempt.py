"""The context of one attempt at a delivery, over the network or into a folder."""

import threading
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from consult_node.config.model import Config, Destination
from consult_node.delivery.rule import Permission, apply_rule, may_send
from consult_node.store.ledger import Db, Ledger, copies, deliveries
from consult_node.store.ledger.copies import CopiedObject, Place
from consult_node.store.ledger.deliveries import Delivery, DeliveryKind, Object
from consult_node.store.ledger.studies import StudyRecord


def place_of(destination: Destination) -> Place:
    """Return a destination as the ledger records it with a copy."""
    return Place(destination.name, destination.address, bool(destination.folder), destination.loaded_profile.navigation)


@dataclass(frozen=True)
class Attempt:
    """One attempt to send a delivery to its destination."""

    delivery: Delivery
    destination: Destination
    study: StudyRecord
    source: Path  # the folder that holds the delivery's objects
    config: Config
    ledger: Ledger
    stopping: threading.Event

    @property
    def leaves_a_copy(self) -> bool:
        """Whether a recall would have to take this back."""
        return self.delivery.kind in (DeliveryKind.RESULT, DeliveryKind.RELEASE)

    def authorise(self, items: Sequence[Object], has_begun: bool = False) -> list[str] | None:
        """Ask the rule, and record in the same transaction that `items` leave, so that no recall can miss them.

        Returns None if they may not leave, and otherwise the UIDs of those that go to this place for the first time.
        A delivery that `has_begun` is not interrupted by a mere arrival, which would split its series. If the arrival
        turns out to outdate the result, what has left is recalled.
        """
        allowed = (Permission.SEND, Permission.WAIT) if has_begun else (Permission.SEND,)
        with self.ledger.write() as db:
            if self.stopping.is_set() or not (latest := deliveries.get(db, self.delivery.id)):
                return None
            if not latest.is_under_way or may_send(db, self.config, latest).permission not in allowed:
                apply_rule(db, self.config, [latest])
                return None
            return self._record(db, items) if self.leaves_a_copy else []

    def _record(self, db: Db, items: Sequence[Object]) -> list[str]:
        copied = [CopiedObject(item.uid, item.sop_class, f"{self.delivery.folder}/{item.path}") for item in items]
        return copies.record(db, self.delivery.job_id, place_of(self.destination), copied)
