"""Sends each recipient what holds now and has not been told to them.

Nothing is queued: the ledger's own state is the queue. So no restart loses a message, no step of a job waits for one,
and what has been dealt with by the time the mail server is back is not sent.
"""

import time
from collections.abc import Callable

from consult_node.config.model import Config
from consult_node.config.notifications import Event, Recipient
from consult_node.notify.channel import open_channel
from consult_node.notify.messages import Message, current_messages
from consult_node.runtime import logs
from consult_node.runtime.peer_thread import PeerThread
from consult_node.store.ledger import Ledger, audit, notifications
from pipeline.findings import UsageError

POLL_SECONDS = 5
FIRST_WAIT_SECONDS, LONGEST_WAIT_SECONDS = 10, 600  # after a failure; it doubles in between
LAST_MESSAGE_SECONDS = 5  # how long a stop waits for one that is on its way


def notifiers_for(config: Config, ledger: Ledger, clock: Callable[[], float] = time.time) -> list["Notifier"]:
    """Record who listens to what, and return a notifier for each recipient.

    A new listener is not told of earlier refusals and failures, since nothing is left to do about most of them.
    """
    with ledger.write() as db:
        wanted = {(one.name, event.value) for one in config.recipients for event in one.events}
        added = notifications.set_subscriptions(db, wanted)
        for recipient in config.recipients:
            for event in (Event.REFUSED, Event.FAILED):
                if (recipient.name, event) in added:
                    for message in current_messages(db, event, recipient, config.console, clock()):
                        notifications.mark_told(db, recipient.name, event, message.subject)
        if not config.recipients:  # nobody would see an outage end
            notifications.set_outages(db, {})
    return [Notifier(recipient, config, ledger, clock) for recipient in config.recipients]


class Notifier(PeerThread):
    """The thread that tells one recipient, so that a silent mail server delays nobody else."""

    def __init__(self, recipient: Recipient, config: Config, ledger: Ledger, clock: Callable[[], float]) -> None:
        self._recipient, self._console, self._ledger, self._clock = recipient, config.console, ledger, clock
        self._wait_seconds, self._failed_at = 0, 0.0
        super().__init__(f"notifier {recipient.name}", LAST_MESSAGE_SECONDS)

    def tell_due(self) -> None:
        """Send every message that is due, the most urgent first. A failure ends the round."""
        self._follow_outages()
        due = [(event, one) for event in Event if event in self._recipient.events for one in self._untold(event)]
        if 0 <= self._clock() - self._failed_at < self._wait_seconds:
            return
        for event, message in due:
            if self._stopping.is_set() or not self._tell(event, message):
                return

    def _run(self) -> None:
        while not self._stopping.wait(POLL_SECONDS):
            with logs.surviving("notification_fault", notification=self._recipient.name):
                self.tell_due()

    def _follow_outages(self) -> None:
        with self._ledger.read() as db:
            has_changed = notifications.outages_at(db, self._clock()) != notifications.outages(db)
        if has_changed:
            with self._ledger.write() as db:
                notifications.set_outages(db, notifications.outages_at(db, self._clock()))

    def _untold(self, event: Event) -> list[Message]:
        """Return the messages that are due, and forget those that have been dealt with, which can then come anew."""
        with self._ledger.read() as db:
            current = current_messages(db, event, self._recipient, self._console, self._clock())
            told = notifications.told(db, self._recipient.name, event)
        if over := told - {message.subject for message in current}:
            with self._ledger.write() as db:
                notifications.forget(db, self._recipient.name, event, over)
        return [message for message in current if message.subject not in told]

    def _tell(self, event: Event, message: Message) -> bool:
        name = self._recipient.name
        if problem := self._send(message):
            if not self._wait_seconds:  # once, not for every attempt of a weekend
                logs.warning("notification_failed", notification=name, problem=problem)
                with self._ledger.write() as db:
                    audit.record(db, "not_notified", f"{name}: {problem}", job_id=message.job_id)
            self._wait_seconds = min(2 * self._wait_seconds or FIRST_WAIT_SECONDS, LONGEST_WAIT_SECONDS)
            self._failed_at = self._clock()
            return False
        self._wait_seconds = 0
        with self._ledger.write() as db:
            notifications.mark_told(db, name, event, message.subject)
            audit.record(db, "notified", f"{name}: {message.title}", job_id=message.job_id)
        return True

    def _send(self, message: Message) -> str:
        """Send a message, and return what went wrong, or ""."""
        try:
            is_accepted = open_channel(self._recipient).send(message)
        except UsageError as error:  # its secret has been changed or removed since the start
            return str(error)
        return "" if is_accepted else "it does not answer, or did not accept the message; the node tries again"
