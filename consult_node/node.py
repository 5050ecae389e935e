"""Puts the node together: listener → spool → assembly → worker → delivery."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial

from consult_node.actions import Actions
from consult_node.config.model import Config
from consult_node.delivery.planning.notices import write_due_notices
from consult_node.delivery.planning.recalls import plan_due_recalls
from consult_node.delivery.planning.release_record import write_due_release_records
from consult_node.delivery.rule import apply_rule_to_study
from consult_node.delivery.sending.commitment import handle_commitment_report
from consult_node.delivery.sending.sender import Sender
from consult_node.delivery.sending.startup import adopt_configuration
from consult_node.execute.worker import ChildFunctions, Worker
from consult_node.lifecycle.retention import free_disk_space, remove_lone_t1_caches, remove_old_studies
from consult_node.notify.notifier import Notifier, notifiers_for
from consult_node.receive.assembly import Assembler
from consult_node.receive.scp.listener import Listener
from consult_node.receive.spool import Spool
from consult_node.retrieve import outcomes
from consult_node.retrieve.puller import Puller
from consult_node.routing.choice import routing_for
from consult_node.runtime import logs
from consult_node.runtime.child import RUN_JOB
from consult_node.runtime.periodic import PeriodicTasks
from consult_node.store.ledger import Ledger
from consult_node.store.storage import Storage

RETENTION_SECONDS = 600
DISK_CHECK_SECONDS = 5


@contextmanager
def running_node(config: Config, job_function: str | ChildFunctions = RUN_JOB) -> Iterator[Actions]:
    """Run the node for as long as the block lasts, and yield its actions.

    `job_function` names what a job's child process calls. Raises `UsageError` if the storage or the listener's port
    cannot be used.
    """
    storage = Storage(config.storage.path)
    storage.prepare()
    with ExitStack() as stack:
        stack.enter_context(storage.exclusive())
        ledger = Ledger(storage.ledger)
        stack.callback(ledger.close)
        spool = Spool(ledger, storage, config.limits)
        spool.drop_partial_files()
        listener = Listener(config, spool, partial(handle_commitment_report, config, ledger))
        worker = Worker(config, ledger, storage, job_function)
        senders = [Sender(destination, config, ledger, storage) for destination in config.destinations]
        pullers = [Puller(source, config, ledger, storage, spool) for source in config.sources]
        tasks = _periodic_tasks(config, ledger, storage, worker)
        adopt_configuration(config, ledger)
        outcomes.give_up_stranded(config, ledger)
        notifiers = notifiers_for(config, ledger)

        stack.callback(logs.info, "stopped")
        parts: list[Worker | Notifier | Sender | PeriodicTasks | Listener | Puller]
        parts = [worker, *notifiers, *senders, tasks, listener, *pullers]
        for part in parts:
            part.start()
            stack.callback(part.stop)
        where = config.listener
        logs.info("listening", ae_title=where.ae_title, host=where.host, port=where.port, jobs=worker.allocation.jobs)
        probes: dict[str, Callable[[], bool]] = {
            "listener": listener.is_alive,
            "assembly": partial(tasks.is_working, "assembly"),
            "worker": partial(tasks.is_working, "worker"),
            "delivery": lambda: tasks.is_working("notices") and all(sender.is_alive() for sender in senders),
        }
        probes |= {"retrieval": lambda: all(puller.is_alive() for puller in pullers)} if pullers else {}
        yield Actions(config, ledger, probes)


def assembler_for(config: Config, ledger: Ledger, clock: Callable[[], float] = time.monotonic) -> Assembler:
    """Return an assembler that applies the rule for sending after each assessment of a study."""
    on_assessed = partial(apply_rule_to_study, config)
    return Assembler(
        ledger,
        config.listener,
        clock,
        pathways=lambda sender, origin: routing_for(config, sender, origin).options.pathways,
        bold_series=list(config.bold_timings),
        on_assessed=on_assessed,
        before_start=partial(outcomes.before_start, config),
    )


def write_due_documents(config: Config, ledger: Ledger, storage: Storage) -> None:
    """Write and queue what the node itself has to tell its destinations, the most urgent first."""
    for write in (plan_due_recalls, write_due_notices, write_due_release_records):
        write(config, ledger, storage)


def _periodic_tasks(config: Config, ledger: Ledger, storage: Storage, worker: Worker) -> PeriodicTasks:
    tasks = PeriodicTasks()
    tasks.add("assembly", assembler_for(config, ledger).poll)
    tasks.add("worker", worker.poll)
    tasks.add("notices", partial(write_due_documents, config, ledger, storage))
    tasks.add("retention", partial(remove_old_studies, ledger, storage, config.storage.keep_days), RETENTION_SECONDS)
    give_up_seconds = config.listener.give_up_seconds
    tasks.add("lone T1s", partial(remove_lone_t1_caches, ledger, storage, give_up_seconds), RETENTION_SECONDS)
    tasks.add("room", partial(free_disk_space, ledger, storage, config), DISK_CHECK_SECONDS)
    return tasks
