"""Sets up the demo's folder, and runs a node and its archive in it."""

import shutil
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from consult_node.actions import Actions
from consult_node.config.file import load_config
from consult_node.demo import loopback
from consult_node.execute.worker import MIN_FREE_BYTES
from consult_node.node import running_node
from consult_node.operations.views import JobDetail
from consult_node.runtime.child import RUN_JOB
from consult_node.store.ledger.deliveries import DeliveryState
from consult_node.store.storage import Storage, remove
from pipeline.findings import UsageError

CONFIG_FILE = "node.toml"
SCANNER, ARCHIVE, NAVIGATION, RESULT, STORAGE = "scanner", "archive", "navigation", "result", "var"
MARK = "# Written by consult-node demo, which replaces this folder's content when it runs again.\n"
POLL_SECONDS = 0.2
CONFIG = """{mark}
[listener]
port = {listener_port}
quiet_seconds = 3
give_up_seconds = 60

[console]
port = {console_port}

[[destination]]
name = "pacs"
profile = "pacs"
ae_title = "PACS"
host = "127.0.0.1"
port = {archive_port}

[[destination]]
name = "navigation"
profile = "stealth"
folder = "navigation"
"""


def clear_folder(out: Path) -> None:
    """Create `out`, or remove an earlier demo's files from it.

    Raises `UsageError` if it holds other files, cannot be written, or is in use by a running node.
    """
    config = out / CONFIG_FILE
    try:
        out.mkdir(parents=True, exist_ok=True)
        is_ours = config.is_file() and config.read_bytes().startswith(MARK.encode())
        if not is_ours and any(not entry.name.startswith(".") for entry in out.iterdir()):
            raise UsageError(f"{out} holds files that are not an earlier demo's. Choose a new or empty folder.")
        if (out / STORAGE).exists():
            with Storage(out / STORAGE).exclusive():
                remove(out / STORAGE)
        for name in (SCANNER, ARCHIVE, NAVIGATION, RESULT):
            remove(out / name)
        config.write_text(MARK)
    except OSError as error:
        raise UsageError(f"The demo cannot write to {out}: {error.strerror}.") from None


@contextmanager
def running_site(out: Path, job_function: str = RUN_JOB) -> Iterator[Actions]:
    """Run an archive and a node on free loopback ports, and yield the node's actions."""
    with loopback.archive(out / ARCHIVE) as archive_port:
        ports = {"listener_port": loopback.free_port(), "console_port": loopback.free_port()}
        (out / CONFIG_FILE).write_text(CONFIG.format(mark=MARK, archive_port=archive_port, **ports))
        with running_node(load_config(out / CONFIG_FILE), job_function) as actions:
            yield actions


def push_and_follow(files: Sequence[Path], actions: Actions, out: Path, show: Callable[[str], None]) -> JobDetail:
    """Send the study to the node, show its steps, and return the job when all that is not held has been delivered.

    The result folder is copied into `out`. Raises `UsageError` if the node rejects an instance, the disk is full, or a
    delivery keeps failing.
    """
    listener = actions.config.listener
    show(f"pushing {len(files)} instances to the node")
    if problem := loopback.push(files, listener.port, listener.ae_title):
        raise UsageError(f"The node did not take the study: {problem}.")
    show("waiting for the study to be complete")
    job_id, shown = actions.list_jobs().lines[0].job.id, 0
    while True:
        job = actions.progress(job_id).job
        for step in job.steps[shown:]:
            show(step.name)
        shown = len(job.steps)
        if job.finished:
            break
        if actions.health().free_bytes < MIN_FREE_BYTES:
            raise UsageError(f"The disk of {out} is full.")
        time.sleep(POLL_SECONDS)
    show("delivering")
    while _is_delivering(detail := actions.detail(job_id)):
        time.sleep(POLL_SECONDS)
    if detail.result_folder:
        shutil.copytree(detail.result_folder, out / RESULT)
    return detail


def _is_delivering(detail: JobDetail) -> bool:
    waiting = [delivery for delivery in detail.deliveries if delivery.state is DeliveryState.WAITING]
    if stuck := next((delivery for delivery in waiting if delivery.attempts > 3), None):
        raise UsageError(f"The result could not be delivered to {stuck.destination}: {stuck.problem}.")
    return bool(waiting) or detail.job.notice_due
