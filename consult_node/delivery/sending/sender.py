"""Sends one destination's deliveries. Each has its own thread, so a destination that is down delays no other."""

from consult_node.config.model import Config, Destination
from consult_node.delivery.rule import Permission, apply_rule, may_send
from consult_node.delivery.sending import to_folder, to_peer
from consult_node.delivery.sending.attempt import Attempt, place_of
from consult_node.delivery.sending.folder import FolderGone
from consult_node.delivery.sending.settle import MAX_WAIT_SECONDS, settle
from consult_node.delivery.sending.startup import note_folder_in_use
from consult_node.network.scu import HungUp, Unreachable
from consult_node.recall.start import recall_part
from consult_node.runtime import logs
from consult_node.runtime.peer_thread import PeerThread
from consult_node.store.ledger import Db, Ledger, copies, deliveries, jobs, studies
from consult_node.store.ledger.deliveries import Delivery, DeliveryKind, Object, ObjectState
from consult_node.store.storage import Storage

POLL_SECONDS = 0.25


class Sender(PeerThread):
    """The thread that sends to one destination."""

    def __init__(self, destination: Destination, config: Config, ledger: Ledger, storage: Storage) -> None:
        self._destination, self._config, self._ledger, self._storage = destination, config, ledger, storage
        super().__init__(f"sender {destination.name}")

    def _run(self) -> None:
        with logs.surviving("delivery_fault", destination=self._destination.name):
            note_folder_in_use(self._ledger, self._destination)  # in this thread, since a dead share can hang
        while not self._stopping.wait(POLL_SECONDS):
            with logs.surviving("delivery_fault", destination=self._destination.name):
                self.deliver_due()

    def deliver_due(self) -> None:
        """Attempt each delivery that is due, and record the outcome. An unreachable destination ends the round."""
        with self._ledger.read() as db:
            due = deliveries.due(db, self._destination.name, MAX_WAIT_SECONDS)
            due = [one for one in due if may_send(db, self._config, one).permission is not Permission.WAIT]
        for index, delivery in enumerate(due):
            try:
                self._attempt(delivery.id)
            except (HungUp, FolderGone) as error:
                self._settle([delivery], str(error))
            except Unreachable as error:
                self._settle(due[index:], str(error))
                return
            except Exception as error:
                logs.fault("delivery_fault", error, destination=self._destination.name, job=delivery.job_id)
                self._settle([delivery], logs.cause(error))

    def _attempt(self, delivery_id: int) -> None:
        with self._ledger.write() as db:
            apply_rule(db, self._config, filter(None, [deliveries.get(db, delivery_id)]))
            delivery = deliveries.get(db, delivery_id)
            if self._stopping.is_set() or not (delivery and delivery.is_under_way):
                return
            job = jobs.get(db, delivery.job_id)
            if not (study := job and studies.get(db, job.study_id)):
                return
            items = self._objects(db, delivery)
        source = self._storage.job(study.folder, delivery.job_id) / delivery.folder
        attempt = Attempt(delivery, self._destination, study, source, self._config, self._ledger, self._stopping)
        (to_folder if self._destination.folder else to_peer).deliver(attempt, items)

    def _objects(self, db: Db, delivery: Delivery) -> list[Object]:
        """Return the delivery's objects, once their states fit the destination as it is configured now."""
        items = deliveries.objects(db, delivery.id)
        has_left = any(item.state in (ObjectState.SENT, ObjectState.COMMITTED) for item in items)
        if (
            delivery.kind is DeliveryKind.RESULT
            and has_left
            and not copies.find(db, delivery.job_id, place_of(self._destination))
        ):
            recall_part(db, delivery)  # the name has another address now, which must get the whole result
            deliveries.start_over(db, delivery.id)
        for item in items:
            if item.is_rejection_note and item.state is ObjectState.PENDING and not self._destination.rejection_notes:
                deliveries.mark(db, delivery.id, item.uid, ObjectState.SKIPPED)
        return deliveries.objects(db, delivery.id)

    def _settle(self, attempted: list[Delivery], problem: str) -> None:
        with self._ledger.write() as db:
            for delivery in attempted:
                settle(db, delivery.id, self._destination, problem)
