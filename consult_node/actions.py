"""Everything that a person can ask of the node. The shell commands, the pages and the API all call these.

They work through the ledger, so they are safe from any thread or process, whether or not the node runs. One that
cannot be done raises `UsageError` with the reason. `who` goes into the audit trail.
"""

import os
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import BinaryIO

from consult_node import lifecycle, logs
from consult_node.config.model import GIB, Config, Destination
from consult_node.delivery import folder, plan
from consult_node.ledger import Db, Ledger, audit, deliveries, jobs, studies
from consult_node.ledger.deliveries import DeliveryState, Kind
from consult_node.ledger.jobs import Decision, Job, State
from consult_node.ledger.studies import Study
from consult_node.obstacles import OBSTACLES
from consult_node.storage import Storage
from consult_node.views import Counts, Echo, Health, JobDetail, JobLine, JobPage, Upload
from pipeline.findings import UsageError

LONGEST_REASON = 500  # it must fit one capture


class NoSuchJob(UsageError):
    pass


class Actions:
    def __init__(self, config: Config, ledger: Ledger, probes: Mapping[str, Callable[[], bool]] | None = None) -> None:
        self.config, self.ledger, self.storage = config, ledger, Storage(config.storage.path)
        self._probes = probes or {}

    def list_jobs(
        self, search: str = "", state: State | None = None, *, outdated: bool = False, offset: int = 0, limit: int = 50
    ) -> JobPage:
        """Newest first: each study's present job, and with `outdated` the earlier ones too."""
        with self.ledger.read() as db:
            found, total = jobs.page(db, search, state, outdated, offset, limit)
            return JobPage(tuple(_line(db, job) for job in found), total)

    def progress(self, job_id: int) -> JobLine:
        """Cheap enough to poll."""
        with self.ledger.read() as db:
            return _line(db, _job(db, job_id))

    def detail(self, job_id: int) -> JobDetail:
        with self.ledger.read() as db:
            line = _line(db, job := _job(db, job_id))
            return JobDetail(
                **vars(line),
                assessment=studies.assessment(db, job.study_id),
                objects={delivery.id: deliveries.count_objects(db, delivery.id) for delivery in line.deliveries},
                history=tuple(jobs.of_study(db, job.study_id)),
                audit=tuple(audit.entries(db, job.study_id)),
                result_folder=self.storage.result(line.study.folder, job.id) if job.state.has_result else None,
                possible=tuple(name for name, obstacle in OBSTACLES.items() if not obstacle(db, job)),
            )

    def audit_trail(self) -> list[audit.Entry]:
        with self.ledger.read() as db:
            return audit.entries(db)

    def release(self, job_id: int, who: str) -> list[str]:
        """Returns the destinations that were waiting for it."""
        with self.ledger.write() as db:
            _allowed(db, job_id, "release")
            held = [delivery for delivery in deliveries.of_job(db, job_id) if delivery.state is DeliveryState.HELD]
            for delivery in held:
                deliveries.update(db, delivery.id, state=DeliveryState.WAITING, problem="")
            names = [delivery.destination for delivery in held]
            jobs.update(db, job_id, decision=Decision.RELEASED, decided_by=who)
            audit.record(db, "released", f"to {', '.join(names)}" if names else "", actor=who, job_id=job_id)
            return names

    def reject(self, job_id: int, who: str, reason: str = "") -> None:
        """The reason stays with the study and out of the audit trail, since it may name the patient."""
        reason = " ".join(reason.split()) or "none was given"
        if len(reason) > LONGEST_REASON:
            raise UsageError(f"The reason is longer than {LONGEST_REASON} characters.")
        with self.ledger.write() as db:
            _allowed(db, job_id, "reject")
            deliveries.withdraw(db, job_id, [Kind.RESULT])
            jobs.update(db, job_id, decision=Decision.REJECTED, decided_by=who, reason=reason, notice_due=True)
            audit.record(db, "rejected", actor=who, job_id=job_id)

    def retry(self, job_id: int, who: str) -> int:
        """Computes the study again, without waiting for silence. Returns the job that will do it."""
        with self.ledger.write() as db:
            return lifecycle.run_again(db, _allowed(db, job_id, "retry"), "retry", actor=who, at_once=True)

    def resend(self, job_id: int, who: str, destination: str | None = None) -> None:
        """Sends the same objects again, to one destination or to all. What is held stays held."""
        targets = self._destinations(destination)
        with self.ledger.write() as db:
            job = _allowed(db, job_id, "resend")
            again = plan.plan_result if _result_stands(job) else plan.plan_notice
            if again is plan.plan_notice and all(target.loaded_profile.navigation for target in targets):
                raise UsageError(f"Job {job_id} has only a notice to send, and notices go to PACS.")
            audit.record(db, "resend", f"to {destination or 'every destination'}", actor=who, job_id=job_id)
            again(db, job, self.storage.job(_study(db, job).folder, job_id), targets)

    def purge(self, job_id: int, who: str, *, force: bool = False) -> None:
        """Removes the job's study with all its instances and results. `force` also gives up what is undelivered."""
        with self.ledger.write() as db:
            study = _study(db, _allowed(db, job_id, "purge"))
            needed = lifecycle.why_still_needed(db, study)
            if needed and not force:
                raise UsageError(f"The study of job {job_id} is still needed: {needed}. Force the purge to give it up.")
            lifecycle.strike_out(db, study, f"forced, though {needed}" if needed else "on request", who)
        lifecycle.erase(self.ledger, self.storage, study)

    def take_in_zip(self, archive: Path | BinaryIO, who: str) -> Upload:
        """Its instances join the spool as if they had been pushed."""
        from consult_node.spool import Spool
        from consult_node.upload import take_in_zip

        spool = Spool(self.ledger, self.storage, self.config.limits)
        study_ids, passed_over = take_in_zip(archive, who, spool, self.config.limits)
        with self.ledger.read() as db:
            current = [jobs.current(db, study_id) for study_id in dict.fromkeys(study_ids)]
        return Upload(tuple(job.id for job in current if job), len(study_ids), passed_over)

    def echo(self, destination: str | None = None) -> list[Echo]:
        return echo(self.config, self._destinations(destination))

    def health(self) -> Health:
        try:
            free_bytes = self.storage.free_bytes()
        except OSError:
            free_bytes = 0
        disk = free_bytes > self.config.limits.free_disk_gib * GIB and os.access(self.storage.incoming, os.W_OK)
        return Health({name: probe() for name, probe in self._probes.items()} | {"disk": disk}, free_bytes)

    def counts(self) -> Counts:
        with self.ledger.read() as db:
            return Counts(jobs.count_by_state(db), deliveries.count_by_state(db))

    def _destinations(self, name: str | None) -> tuple[Destination, ...]:
        chosen = tuple(known for known in self.config.destinations if name in (None, known.name))
        if name is not None and not chosen:
            raise UsageError(f"There is no destination named {name!r}.")
        return chosen


def echo(config: Config, destinations: tuple[Destination, ...]) -> list[Echo]:
    """A C-ECHO, or a trial file in a folder. Needs no storage."""
    from consult_node.network.sender import Unreachable, connect

    def problem_of(destination: Destination) -> str:
        try:
            if destination.folder:
                folder.probe(destination.folder)
            else:
                with connect(destination, config.listener.ae_title) as link:
                    link.echo(with_commitment=destination.commitment)
        except Unreachable as error:
            return str(error)
        except OSError as error:
            return f"it cannot be written ({logs.cause(error)})"
        return ""

    with ThreadPoolExecutor() as pool:
        problems = pool.map(problem_of, destinations)
        return [Echo(one.name, one.address, problem) for one, problem in zip(destinations, problems, strict=True)]


def _job(db: Db, job_id: int) -> Job:
    if job := jobs.get(db, job_id):
        return job
    raise NoSuchJob(f"There is no job {job_id}.")


def _study(db: Db, job: Job) -> Study:
    study = studies.get(db, job.study_id)
    assert study, "a job is deleted with its study"
    return study


def _line(db: Db, job: Job) -> JobLine:
    return JobLine(job, _study(db, job), tuple(deliveries.of_job(db, job.id)))


def _allowed(db: Db, job_id: int, action: str) -> Job:
    job = _job(db, job_id)
    if obstacle := OBSTACLES[action](db, job):
        raise UsageError(f"Cannot {action} job {job_id}: {obstacle}.")
    return job


def _result_stands(job: Job) -> bool:
    return job.state.has_result and job.decision is not Decision.REJECTED
