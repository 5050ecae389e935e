"""Everything that a person can ask of the node. The shell commands, the pages and the API all call these.

They work through the ledger, so they are safe from any thread or process, whether or not the node runs. One that
cannot be done raises `UsageError` with the reason. `who` goes into the audit trail.
"""

import json
import os
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import BinaryIO

from consult_node.config.model import GIB, Config, Destination
from consult_node.delivery import rerouting
from consult_node.delivery.planning import plan
from consult_node.delivery.rule import apply_rule, apply_rule_to_study, with_current_state
from consult_node.edits.model import Edit
from consult_node.lifecycle import transitions
from consult_node.operations import overview
from consult_node.operations.echo import echo
from consult_node.operations.edits import next_edit_set
from consult_node.operations.preconditions import OUTLAST_REMOVAL, unmet_precondition
from consult_node.operations.views import Attention, Counts, EchoResult, Health, JobDetail, JobLine, JobPage, Upload
from consult_node.recall import deletions
from consult_node.recall.references import complete_references
from consult_node.recall.start import recall_result, why_replaced
from consult_node.store.ledger import Db, Ledger, audit, copies, deliveries, folders, jobs, studies
from consult_node.store.ledger.deliveries import DeliveryKind, DeliveryState
from consult_node.store.ledger.jobs import Cause, Decision, Job, State
from consult_node.store.storage import Storage
from pipeline.findings import UsageError

MAX_REASON_LENGTH = 500  # it must fit one capture


class NoSuchJob(UsageError):
    """The ledger has no job with this number."""


class Actions:
    """The queries and actions on a node's jobs. `probes` are the health checks of a running node, by name."""

    def __init__(self, config: Config, ledger: Ledger, probes: Mapping[str, Callable[[], bool]] | None = None) -> None:
        self.config, self.ledger, self.storage = config, ledger, Storage(config.storage.path)
        self._probes = probes or {}

    def list_jobs(
        self, search: str = "", state: State | None = None, *, outdated: bool = False, offset: int = 0, limit: int = 50
    ) -> JobPage:
        """Return a page of jobs, newest first: each study's current job, and with `outdated` the earlier ones too."""
        with self.ledger.read() as db:
            found, total = jobs.page(db, search, state, outdated, offset, limit)
            return JobPage(tuple(overview.line(db, self.config, job) for job in found), total)

    def progress(self, job_id: int) -> JobLine:
        """Return a job's summary, which is cheap enough to poll. Raises `NoSuchJob`."""
        with self.ledger.read() as db:
            return overview.line(db, self.config, _job(db, job_id))

    def detail(self, job_id: int, *, removed: bool = False) -> JobDetail:
        """Return all that is known about a job. Raises `NoSuchJob`.

        With `removed`, a job of a removed study is found too, for as long as its recall is open.
        """
        with self.ledger.read() as db:
            return overview.detail(db, self.config, self.storage, _job(db, job_id, removed))

    def attention(self) -> Attention:
        """Return the deletions and the stranded deliveries that need a person."""
        with self.ledger.read() as db:
            return overview.attention(db, self.config)

    def audit_trail(self) -> list[audit.Entry]:
        """Return the whole audit trail, oldest entry first."""
        with self.ledger.read() as db:
            return audit.entries(db)

    def release(self, job_id: int, who: str) -> list[str]:
        """Release a result, accepting its study's present warnings. Returns the destinations that waited for it."""
        with self.ledger.write() as db:
            job = self._allowed(db, job_id, "release")
            owed = deliveries.of_job(db, job_id)
            names = [
                one.destination for one in owed if with_current_state(db, self.config, one).state is DeliveryState.HELD
            ]
            warnings = json.dumps([warning.message for warning in studies.assessment(db, job.study_id).doubts])
            decision = {"decision": Decision.RELEASED, "decided_by": who, "decided": time.time()}
            jobs.update(db, job_id, accepted_doubts=warnings, release_record_due=True, **decision)
            audit.record(db, "released", f"to {', '.join(names)}" if names else "", actor=who, job_id=job_id)
            apply_rule(db, self.config, owed)
            return names

    def reject(self, job_id: int, who: str, reason: str = "") -> None:
        """Recall a result wherever it went, and hold every later result of its study."""
        reason = " ".join(reason.split()) or "none was given"
        if len(reason) > MAX_REASON_LENGTH:
            raise UsageError(f"The reason is longer than {MAX_REASON_LENGTH} characters.")
        with self.ledger.write() as db:
            job = self._allowed(db, job_id, "reject")
            transitions.reject(db, job, who, reason)
            apply_rule_to_study(self.config, db, job.study_id)

    def recall(self, job_id: int, who: str) -> None:
        """Recall a result that was rejected or outdated under a release of the node that had no recalls."""
        with self.ledger.write() as db:
            job = self._allowed(db, job_id, "recall")
            audit.record(db, "recall", actor=who, job_id=job_id)
            recall_result(db, job, why_replaced(db, job, overview.study_of(db, job).labels.patient_id))

    def confirm(self, job_id: int, who: str, destination: str | None = None) -> list[str]:
        """Record that `who` has deleted a recalled result where the node could not. Returns the destinations."""
        with self.ledger.write() as db:
            self._allowed(db, job_id, "confirm")
            due = [copy for copy in copies.of_job(db, job_id) if copy.deletion_due]
            names = sorted({copy.destination for copy in due})
            # One person stands at one station, so a confirmation never covers another by default.
            if (destination or names[0]) not in names or (destination is None and len(names) > 1):
                raise UsageError(f"Job {job_id} has to be deleted at {' and '.join(names)}. Say where it has been.")
            for copy in due:
                if destination in (None, copy.destination):
                    deletions.confirm(db, copy, who)
            return [destination] if destination else names

    def retry(self, job_id: int, who: str) -> int:
        """Queue the study again, without waiting for the quiet period. Returns the job that will compute it."""
        with self.ledger.write() as db:
            job = self._allowed(db, job_id, "retry")
            if job.state.is_unsuccessful:  # after an upgrade, its headers may no longer be refused
                studies.update(db, job.study_id, revision=overview.study_of(db, job).revision + 1)
            return transitions.run_again(db, job, Cause.RETRIED, actor=who, at_once=True)

    def edit(self, job_id: int, who: str, edits: Sequence[Edit]) -> int:
        """Recall a result, and queue its study with `edits` in place of any that it had. Returns the new job."""
        with self.ledger.write() as db:
            job = self._allowed(db, job_id, "edit")
            edit_set = next_edit_set(job, self.storage.result(overview.study_of(db, job).folder, job.id), edits, who)
            audit.record(db, "edited", edit_set.change, actor=who, job_id=job_id)
            successor = transitions.run_again(db, job, Cause.EDITED, actor=who, at_once=True)
            jobs.update(db, successor, edit_set=edit_set.model_dump_json())
            return successor

    def resend(self, job_id: int, who: str, destination: str | None = None) -> None:
        """Send the same objects again, to one destination or to all. What is held stays held."""
        targets = self._destinations(destination)
        with self.ledger.write() as db:
            job = self._allowed(db, job_id, "resend")
            if not job.is_usable and all(target.loaded_profile.navigation for target in targets):
                raise UsageError(f"Job {job_id} has only a notice to send, and notices go to PACS.")
            if not job.recalled:  # a recall is hastened wherever it goes
                plan.check_routed(db, self.config, job, targets)
            audit.record(db, "resend", f"to {destination or 'every destination'}", actor=who, job_id=job_id)
            (plan.plan_result if job.is_usable else plan.plan_notice)(
                db, self.config, job, self._folder(db, job), targets
            )
            for recall in deliveries.of_job(db, job_id):
                if (
                    recall.kind is DeliveryKind.RECALL
                    and recall.is_under_way
                    and destination in (None, recall.destination)
                ):
                    deliveries.update(db, recall.id, not_before=0)

    def move(self, job_id: int, who: str, to: str, destination: str | None = None) -> None:
        """Move the deliveries that are stuck at `destination` to the destination `to`."""
        (target,) = self._destinations(to)
        with self.ledger.write() as db:
            job = self._allowed(db, job_id, "move")
            for delivery in rerouting.select_stuck(db, self.config, job, destination):
                rerouting.move(db, self.config, job, self._folder(db, job), delivery, target, who)

    def drop(self, job_id: int, who: str, destination: str | None = None) -> None:
        """Give up the deliveries that are stuck at `destination`."""
        with self.ledger.write() as db:
            for delivery in rerouting.select_stuck(db, self.config, self._allowed(db, job_id, "drop"), destination):
                rerouting.drop(db, delivery, who)

    def purge(self, job_id: int, who: str, *, force: bool = False) -> None:
        """Remove the job's study with all its instances and results. `force` also gives up what is undelivered."""
        with self.ledger.read() as db:
            study = overview.study_of(db, self._allowed(db, job_id, "purge"))
        complete_references(self.ledger, self.storage, study)
        with self.ledger.write() as db:
            study = overview.study_of(db, self._allowed(db, job_id, "purge"))
            needed = transitions.why_still_needed(db, study)
            if needed and not force:
                raise UsageError(f"The study of job {job_id} is still needed: {needed}. Force the purge to give it up.")
            transitions.remove_from_ledger(db, study, f"forced, though {needed}" if needed else "on request", who)
        transitions.erase_files(self.ledger, self.storage, study)

    def take_in_zip(self, archive: Path | BinaryIO, who: str) -> Upload:
        """Add a zip archive's instances to the spool as if they had been pushed, and return their jobs and counts."""
        from consult_node.receive.spool import Spool
        from consult_node.receive.upload import take_in_zip

        spool = Spool(self.ledger, self.storage, self.config.limits)
        study_ids, passed_over = take_in_zip(archive, who, spool, self.config.limits, self.storage.incoming)
        with self.ledger.read() as db:
            current = [jobs.current(db, study_id) for study_id in dict.fromkeys(study_ids)]
        return Upload(tuple(job.id for job in current if job), len(study_ids), passed_over)

    def echo(self, destination: str | None = None) -> list[EchoResult]:
        """Test the connection to one destination or to all, and return the outcome for each."""
        with self.ledger.read() as db:
            in_use = folders.in_use(db)
        return echo(self.config, self._destinations(destination), in_use)

    def health(self) -> Health:
        """Return whether each part of the node works, and the free disk space."""
        try:
            free_bytes = self.storage.free_bytes()
        except OSError:
            free_bytes = 0
        disk = free_bytes > self.config.limits.free_disk_gib * GIB and os.access(self.storage.incoming, os.W_OK)
        return Health({name: probe() for name, probe in self._probes.items()} | {"disk": disk}, free_bytes)

    def counts(self) -> Counts:
        """Return the numbers of jobs and deliveries in each state."""
        with self.ledger.read() as db:
            return Counts(jobs.count_by_state(db), deliveries.count_by_state(db))

    def _destinations(self, name: str | None) -> tuple[Destination, ...]:
        chosen = tuple(known for known in self.config.destinations if name in (None, known.name))
        if name is not None and not chosen:
            raise UsageError(f"There is no destination named {name!r}.")
        return chosen

    def _allowed(self, db: Db, job_id: int, action: str) -> Job:
        job = _job(db, job_id, removed=action in OUTLAST_REMOVAL)
        if reason := unmet_precondition(action, db, self.config, job):
            raise UsageError(f"Cannot {action} job {job_id}: {reason}.")
        return job

    def _folder(self, db: Db, job: Job) -> Path:
        return self.storage.job(overview.study_of(db, job).folder, job.id)


def _job(db: Db, job_id: int, removed: bool = False) -> Job:
    job = jobs.get(db, job_id)
    if job and (not job.removed or (removed and overview.has_open_recall(db, job))):
        return job
    raise NoSuchJob(f"There is no job {job_id}.")
