"""Takes one destination everything that it is owed. Each has its own thread, so one that is down delays no other."""

import threading
import time
from functools import partial
from pathlib import Path

from pydicom.uid import generate_uid

from consult_node import logs
from consult_node.config.model import Config, Destination
from consult_node.delivery import folder
from consult_node.delivery.commitment import take_report
from consult_node.delivery.settle import LONGEST_WAIT_SECONDS, settle
from consult_node.ledger import Ledger, audit, deliveries, jobs, studies
from consult_node.ledger.deliveries import Delivery, Kind, Object, ObjectState
from consult_node.network.sender import HungUp, Link, Unreachable, Verdict, connect
from consult_node.storage import Storage

POLL_SECONDS = 0.25
REPORT_WAIT_SECONDS = 3  # some archives report commitment on our association, if it stays open
# An object that is "not understood" this often, while its fellows are stored, is refused and not just unlucky.
DISLIKES = 3


class Courier:
    def __init__(self, destination: Destination, config: Config, ledger: Ledger, storage: Storage) -> None:
        self._destination, self._config, self._ledger, self._storage = destination, config, ledger, storage
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name=f"courier {destination.name}", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def is_alive(self) -> bool:
        return self._thread.is_alive()

    def stop(self) -> None:
        """Does not wait for a silent peer: an object that was not confirmed is sent again at the next start."""
        self._stopping.set()
        self._thread.join(timeout=2)

    def _run(self) -> None:
        while not self._stopping.wait(POLL_SECONDS):
            with logs.surviving("delivery_fault", destination=self._destination.name):
                self.deliver_due()

    def deliver_due(self) -> None:
        with self._ledger.read() as db:
            due = deliveries.due(db, self._destination.name, LONGEST_WAIT_SECONDS)
        for index, delivery in enumerate(due):
            try:
                if self._may_leave(delivery):
                    self._attempt(delivery)
            except HungUp as error:
                self._settle([delivery], str(error))
            except Unreachable as error:
                self._settle(due[index:], str(error))
                return
            except Exception as error:
                logs.fault("delivery_fault", error, destination=self._destination.name, job=delivery.job_id)
                self._settle([delivery], logs.cause(error))

    def _attempt(self, delivery: Delivery) -> None:
        with self._ledger.read() as db:
            job = jobs.get(db, delivery.job_id)
            if not (study := job and studies.get(db, job.study_id)):
                return
            items = deliveries.objects(db, delivery.id)
        source = self._storage.job(study.folder, delivery.job_id) / delivery.folder
        if self._destination.folder:
            suffix = "-notice" if delivery.kind is Kind.NOTICE else ""
            name = f"job-{delivery.job_id}-{study.folder[:6]}{suffix}"  # job numbers repeat between nodes
            self._export(delivery, items, source, self._destination.folder / name)
        else:
            self._send(delivery, items, source)

    def _export(self, delivery: Delivery, items: list[Object], source: Path, target: Path) -> None:
        for item in items:
            (source / item.path).stat()  # a result that lost a file must not pass for a whole one
        if folder.export(source, target, lambda: self._may_leave(delivery)):
            with self._ledger.write() as db:
                for item in items:
                    deliveries.mark(db, delivery.id, item.uid, ObjectState.SENT)
                settle(db, delivery.id, self._destination)

    def _send(self, delivery: Delivery, items: list[Object], source: Path) -> None:
        on_report = partial(take_report, self._config, self._ledger)
        unsent = [item for item in items if item.state in (ObjectState.PENDING, ObjectState.REFUSED)]
        stored = 0
        with connect(self._destination, self._config.listener.ae_title, unsent, on_report) as link:
            try:
                for item in unsent:
                    if not self._may_leave(delivery):
                        return
                    stored += self._store(link, delivery, item, source, len(items) - len(unsent) + stored > 0)
            finally:
                if stored:
                    with self._ledger.write() as db:
                        detail = f"{stored} of {len(items)} objects to {self._destination.name}"
                        audit.record(db, "sent", detail, job_id=delivery.job_id)
            if self._destination.commitment:
                self._ask_commitment(link, delivery)
            else:
                self._settle([delivery])

    def _store(self, link: Link, delivery: Delivery, item: Object, source: Path, others_stored: bool) -> bool:
        try:
            answer = link.store(item, source / item.path)
        except HungUp as error:
            self._mark(delivery, item, item.state, str(error))
            raise
        disliked = answer.verdict is Verdict.NOT_UNDERSTOOD and others_stored and item.failures + 1 >= DISLIKES
        if answer.verdict is Verdict.STORED:
            self._mark(delivery, item, ObjectState.SENT, "")
        elif answer.verdict is Verdict.REFUSED or disliked:
            self._mark(delivery, item, ObjectState.REFUSED, answer.problem)
        else:
            self._mark(delivery, item, ObjectState.PENDING, answer.problem)
        return answer.verdict is Verdict.STORED

    def _ask_commitment(self, link: Link, delivery: Delivery) -> None:
        transaction_uid = generate_uid(None)
        with self._ledger.write() as db:
            sent = [item for item in deliveries.objects(db, delivery.id) if item.state is ObjectState.SENT]
            deliveries.update(db, delivery.id, transaction_uid=transaction_uid)
        problem = link.ask_commitment(transaction_uid, sent) if sent else ""
        deadline = time.monotonic() + (REPORT_WAIT_SECONDS if sent and not problem else 0)
        while self._unanswered(transaction_uid):
            if self._stopping.wait(0.1) or time.monotonic() > deadline:
                self._settle([delivery], problem)
                return

    def _unanswered(self, transaction_uid: str) -> bool:
        with self._ledger.read() as db:
            return deliveries.awaiting_commitment(db, transaction_uid) is not None

    def _may_leave(self, delivery: Delivery) -> bool:
        with self._ledger.read() as db:
            return not self._stopping.is_set() and deliveries.may_leave(db, delivery.id)

    def _mark(self, delivery: Delivery, item: Object, state: ObjectState, problem: str) -> None:
        with self._ledger.write() as db:
            deliveries.mark(db, delivery.id, item.uid, state, problem)

    def _settle(self, attempted: list[Delivery], problem: str = "") -> None:
        with self._ledger.write() as db:
            for delivery in attempted:
                settle(db, delivery.id, self._destination, problem)
