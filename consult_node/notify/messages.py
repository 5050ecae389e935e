"""Reads from the ledger what people should know now, and words it.

A message is made of job numbers, codes and names from the configuration. No text from a header, a person or a peer goes
into one, since any of those can name a patient.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby

from consult_node.config.console import ConsoleSettings
from consult_node.config.notifications import Event, Recipient
from consult_node.store.ledger import Db, copies, deliveries, jobs, notifications
from consult_node.store.ledger.deliveries import DeliveryState
from consult_node.store.ledger.jobs import State
from pipeline.findings import Severity


@dataclass(frozen=True)
class Message:
    """One notification. Its `subject` tells it from every other of its event, and stays the same over a restart."""

    subject: str
    title: str
    text: str
    link: str
    job_id: int | None = None


def current_messages(db: Db, event: Event, recipient: Recipient, console: ConsoleSettings, now: float) -> list[Message]:
    """Return a message for each case of an event that holds now, whether or not it has been sent."""
    match event:
        case Event.RECALL:
            return list(_deletions(db, console))
        case Event.HELD:
            return list(_held(db, console))
        case Event.REFUSED | Event.FAILED:
            return list(_without_result(db, State(event), console))
        case Event.DOWN:
            return list(_down(db, recipient.down_minutes, console, now))


def trial_message(console: ConsoleSettings) -> Message:
    """Return the message that `check --notify` sends."""
    return Message("", "A trial message", "The node can reach you. Nothing needs to be done.", console.link("/"))


def _deletions(db: Db, console: ConsoleSettings) -> Iterator[Message]:
    for copy in copies.to_delete(db):
        job = jobs.get(db, copy.job_id)
        yield Message(
            f"copy {copy.id}",
            f"Delete a recalled result at {copy.destination} (job {copy.job_id})",
            f"The result of job {copy.job_id} must not be used, and the node cannot remove it from {copy.destination}. "
            "Delete it there, and confirm that in the console.",
            console.link(f"/jobs/{job.id}" if job and not job.removed else "/"),
            copy.job_id,
        )


def _held(db: Db, console: ConsoleSettings) -> Iterator[Message]:
    held = sorted((one.job_id, one.destination) for one in deliveries.owed(db) if one.state is DeliveryState.HELD)
    for job_id, group in groupby(held, key=lambda pair: pair[0]):
        job = jobs.get(db, job_id)
        yield Message(
            f"job {job_id} after {job and job.decided}",  # a new warning can hold a released result again
            f"A result waits for release (job {job_id})",
            f"The result of job {job_id} is held for {', '.join(name for _, name in group)}. "
            "Look at it, and release or reject it.",
            console.link(f"/jobs/{job_id}"),
            job_id,
        )


def _without_result(db: Db, state: State, console: ConsoleSettings) -> Iterator[Message]:
    title = "A study was refused" if state is State.REFUSED else "An analysis failed"
    for job in jobs.in_state(db, state):
        if not job.outdated:
            codes = dict.fromkeys(finding.code for finding in job.findings if finding.severity is Severity.REFUSED)
            text = f"Job {job.id} has no result ({', '.join(codes)}). The console says why, and what to do."
            yield Message(f"job {job.id}", f"{title} (job {job.id})", text, console.link(f"/jobs/{job.id}"), job.id)


def _down(db: Db, minutes: float, console: ConsoleSettings, now: float) -> Iterator[Message]:
    for name, since in notifications.outages(db).items():
        if now - since >= 60 * minutes:
            yield Message(
                f"{name} since {since}",
                f"The destination {name} is down",
                f"Deliveries to {name} have been failing for {(now - since) / 60:.0f} min. "
                "The node keeps them, and goes on trying.",
                console.link("/node"),
            )
