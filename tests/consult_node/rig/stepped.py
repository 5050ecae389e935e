"""The real node without its threads and sockets, so that a test decides the order of every event.

The spool, ledger, assembly, worker, rule and senders are the product's. The job runs in this process, a peer is an
object in memory, captures are not drawn, and nothing is flushed to disk.
"""

import json
import os
import tempfile
from contextlib import ExitStack, contextmanager
from functools import cached_property
from io import BytesIO
from pathlib import Path
from unittest.mock import patch

from PIL import Image
from pydicom import dcmread

from consult_node.actions import Actions
from consult_node.config.model import Config
from consult_node.delivery.sending.sender import Sender
from consult_node.delivery.sending.startup import adopt_configuration
from consult_node.execute.worker import Worker
from consult_node.lifecycle.retention import remove_old_studies
from consult_node.network.scu import HungUp, Unreachable, answer_to
from consult_node.node import assembler_for, write_due_documents
from consult_node.receive.spool import Caller, Spool
from consult_node.runtime import logs
from consult_node.runtime.child import End, Outcome
from consult_node.store.ledger import Ledger, deliveries, jobs
from consult_node.store.storage import Storage
from tests.consult_node.rig import stand_in
from tests.consult_node.rig.studies import encoded

PAUSE, QUIET, GIVE_UP = 1, 60, 900
PACS = {"name": "pacs", "ae_title": "PACS", "host": "127.0.0.1", "port": 1}
STATION = {"name": "nav", "profile": "stealth", "ae_title": "NAV", "host": "127.0.0.1", "port": 2}


def scratch_folder():
    """Return a temporary folder, in memory if possible, since SQLite flushes every transaction."""
    return tempfile.TemporaryDirectory(dir="/dev/shm" if os.access("/dev/shm", os.W_OK) else None)


class Received:
    def __init__(self, item, path):
        self.uid, self.sop_class, self._bytes = item.uid, item.sop_class, path.read_bytes()

    @cached_property
    def dataset(self):
        return dcmread(BytesIO(self._bytes))


class Peer:
    """`before_store` is called with each object on offer, and may return a status or raise `HungUp`."""

    def __init__(self):
        self.up, self.objects, self.associations, self.before_store = True, [], 0, lambda item: None

    @property
    def received(self):
        return [one.dataset for one in self.objects]

    def store(self, item, path):
        status = self.before_store(item) or 0
        answer = answer_to("the object", status)
        if not answer.problem:
            self.objects.append(Received(item, path))
        return answer

    def hang_up_after(self, count):
        def before_store(item):
            if len(self.objects) >= limit:
                self.before_store = lambda item: None
                raise HungUp("it hung up or stopped answering")

        limit, self.before_store = len(self.objects) + count, before_store


class SteppedNode:
    def __init__(self, folder, *destinations, job=stand_in.run_job, **tables):
        self.folder, self.job, self.now, self.faults = Path(folder), job, 0, []
        self.storage, self.peers = Storage(self.folder / "var"), {port: Peer() for port in (1, 2, 3)}
        self.pacs, self.station = self.peers[1], self.peers[2]
        self._stack = ExitStack()
        for target, replacement in {
            "consult_node.delivery.sending.to_peer.connect": self._connect,
            "consult_node.execute.task.run_in_child": self._run_job,
            "consult_node.runtime.durable.flush": lambda path: None,
            "consult_node.runtime.durable.flush_tree": lambda path: None,
            "dicom_profiles.outputs.objects.notice._page": lambda title, rows: Image.new("RGB", (2, 2)),
            "dicom_profiles.outputs.objects.notice.wrapped": lambda text, typeface, width: [text],
        }.items():
            self._stack.enter_context(patch(target, replacement))
        self._stack.enter_context(patch.object(logs, "fault", lambda event, error, **_: self.faults.append(error)))
        self.storage.prepare()
        self.ledger = None
        self.start(*destinations or (PACS, STATION), **tables)

    def start(self, *destinations, **tables):
        """Start again, with these destinations or with those of last time."""
        self.destinations = destinations or self.destinations
        tables = {"storage": {"path": self.storage.root}, "limits": {"free_disk_gib": 0}} | tables
        self.config = Config.model_validate(
            tables | {"destination": self.destinations}, context={"folder": self.folder}
        )
        if self.ledger:
            self.ledger.close()
        self.ledger = Ledger(self.storage.ledger)
        self.actions, self.spool = (
            Actions(self.config, self.ledger),
            Spool(self.ledger, self.storage, self.config.limits),
        )
        self._assembler = assembler_for(self.config, self.ledger, lambda: self.now)
        self._worker = Worker(self.config, self.ledger, self.storage, "")
        self._worker.start()
        self._senders = {
            one.name: Sender(one, self.config, self.ledger, self.storage) for one in self.config.destinations
        }
        adopt_configuration(self.config, self.ledger)

    def close(self):
        self.ledger.close()
        self._stack.close()
        if self.faults:  # the node logs a fault and carries on, which would hide it from a test
            raise self.faults[0]

    def receive(self, instances):
        for instance in instances:
            incoming = self.spool.begin()
            incoming.write(instance if isinstance(instance, bytes) else encoded(instance))
            self.spool.accept(incoming, Caller("MR", "test"))

    def assemble(self, seconds=QUIET):
        self._assembler.poll()
        self.now += seconds
        self._assembler.poll()

    def compute(self):
        early = self._worker._early
        early.discard_stale()
        with self.ledger.read() as db:
            queued = jobs.in_state(db, jobs.State.QUEUED)
        for job in queued:
            self._worker._run(job, early.take(job.study_id))

    def work_early(self):
        """Do all that can be done for the studies in their quiet period."""
        early = self._worker._early
        early.discard_stale()
        early.fill(1, due=())
        for task in early.running:
            task.wait()

    def write_documents(self):
        write_due_documents(self.config, self.ledger, self.storage)

    def deliver(self, *names):
        with self.ledger.write() as db:
            deliveries.cancel_back_off(db)
        for name in names or self._senders:
            self._senders[name].deliver_due()

    def run(self, *arrivals, seconds=QUIET):
        """Receive `arrivals`, and do all that follows from them and from earlier events."""
        for instances in arrivals:
            self.receive(instances)
        self.assemble(seconds)
        self.compute()
        self.write_documents()
        self.deliver()

    def expire(self):
        remove_old_studies(self.ledger, self.storage, keep_days=0)

    def latest(self):
        return self.actions.detail(self.actions.list_jobs().lines[0].job.id)

    def states(self, job_id=None):
        """Return the state of each delivery of a job, by destination and kind."""
        line = self.actions.progress(job_id) if job_id else self.latest()
        return {f"{one.destination} {one.kind}": one.state for one in (*line.deliveries, *line.release_records)}

    def events(self, name):
        return [entry for entry in self.actions.audit_trail() if entry.event == name]

    def edition(self):
        return json.loads((self.latest().result_folder / "result.json").read_text())["provenance"]["edition"]

    @contextmanager
    def _connect(self, destination, *_):
        peer = self.peers[destination.port]
        if not peer.up:
            raise Unreachable("no connection (Connection refused)")
        peer.associations += 1
        yield peer

    def _run_job(self, function, request, bounds, *, progress, **_):
        """A job may return the `End` that it is to have."""
        returned = self.job(request, progress)
        return Outcome(returned if isinstance(returned, End) else End.FINISHED)
