"""What the console offers, from a shell."""

import json
import os
import pwd
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from consult_node.cli.serve import ConfigOption
from pipeline.findings import UsageError

if TYPE_CHECKING:
    from consult_node.actions import Actions
    from consult_node.ledger.audit import Entry
    from consult_node.views import JobDetail, JobLine

JobArgument = Annotated[int, typer.Argument(metavar="JOB", help="The job's number, as `jobs` lists it.")]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON.")]


class NeverServed(UsageError):
    pass


def jobs(
    config: ConfigOption,
    job: Annotated[int | None, typer.Argument(metavar="[JOB]", help="Show this job in full.")] = None,
    search: Annotated[str, typer.Option(help="Words from the patient's name or ID, accession, date or UID.")] = "",
    outdated: Annotated[bool, typer.Option("--outdated", help="Also jobs that a later one has replaced.")] = False,
    limit: Annotated[int, typer.Option(min=1, max=10**9, help="How many of the newest to list.")] = 50,
    as_json: JsonOption = False,
) -> None:
    """List the node's jobs, or show one."""
    if job is not None:
        with _actions(config) as actions:
            detail = actions.detail(job)
        print(json.dumps(_detail_json(detail), indent=2)) if as_json else _print_detail(detail)
        return
    try:
        with _actions(config) as actions:
            page = actions.list_jobs(search, outdated=outdated, limit=limit)
    except NeverServed as nothing:
        print("[]" if as_json else f"No jobs. {nothing}")
        return
    if as_json:
        print(json.dumps([_line_json(line) for line in page.lines], indent=2))
    elif page.lines:
        _print_rows([_HEADINGS, *map(_row, page.lines)])
        if page.total > len(page.lines):
            print(f"{page.total - len(page.lines)} older ones are not shown: see --limit and --search.")
    else:
        print("No jobs.")


def release(job: JobArgument, config: ConfigOption) -> None:
    """Send a held result on to the destinations that wait for it."""
    with _actions(config) as actions:
        names = actions.release(job, _who())
    print(f"Job {job} is released" + (f" to {', '.join(names)}." if names else "; no destination was waiting for it."))


def reject(
    job: JobArgument, config: ConfigOption, reason: Annotated[str, typer.Option(help="Why; PACS shows it.")] = ""
) -> None:
    """Send nothing more of a result, and tell PACS who rejected it and why."""
    with _actions(config) as actions:
        actions.reject(job, _who(), reason)
    print(f"Job {job} is rejected. The node tells PACS.")


def retry(job: JobArgument, config: ConfigOption) -> None:
    """Compute a study again, or start one without waiting for silence."""
    with _actions(config) as actions:
        print(f"The study will run as job {actions.retry(job, _who())}.")


def resend(
    job: JobArgument,
    config: ConfigOption,
    destination: Annotated[str | None, typer.Option(metavar="NAME", help="Only to this one.")] = None,
) -> None:
    """Send a result again, with the same UIDs."""
    with _actions(config) as actions:
        actions.resend(job, _who(), destination)
        print(f"Job {job}: {_deliveries(actions.progress(job))}.")


def purge(
    job: JobArgument,
    config: ConfigOption,
    force: Annotated[bool, typer.Option("--force", help="Even if something has not been delivered.")] = False,
) -> None:
    """Remove a job's study from the node, with its instances and results."""
    with _actions(config) as actions:
        actions.purge(job, _who(), force=force)
    print(f"The study of job {job} is removed.")


def audit(config: ConfigOption, as_json: JsonOption = False) -> None:
    """Print the audit trail, also of studies that have been removed."""
    with _actions(config) as actions:
        entries = actions.audit_trail()
    if as_json:
        print(json.dumps([asdict(entry) for entry in entries], indent=2))
    else:
        _print_rows([_audit_row(entry) for entry in entries])


@contextmanager
def _actions(config_file: Path) -> Iterator["Actions"]:
    from consult_node.actions import Actions
    from consult_node.config.file import load_config
    from consult_node.ledger import Ledger
    from consult_node.storage import Storage

    config = load_config(config_file)
    storage = Storage(config.storage.path)
    if storage.root.exists() and not os.access(storage.root, os.W_OK | os.X_OK):
        raise UsageError(f"You may not use {storage.root}: run this as the node's user.")
    if not storage.ledger.exists():  # one made here could belong to the wrong user
        raise NeverServed(f"No node has run on {storage.root} yet.")
    storage.prepare()
    with closing(Ledger(storage.ledger)) as ledger:
        yield Actions(config, ledger)


def _who() -> str:
    try:
        account = pwd.getpwuid(os.getuid()).pw_name
    except KeyError:  # containers run under numbers that have no name
        account = f"uid {os.getuid()}"
    return f"{person} (as {account})" if (person := os.environ.get("SUDO_USER")) else account


_HEADINGS = ("JOB", "STATE", "RECEIVED", "PATIENT", "ID", "ML-TP MM", "DELIVERIES")


def _row(line: "JobLine") -> tuple[str, ...]:
    job, labels = line.job, line.study.labels
    state = ", ".join(filter(None, [job.state, line.step, job.decision, "outdated" if job.outdated else None]))
    distances = " ".join(f"{side} {'none' if mm is None else mm}" for side, mm in job.ml_tp_mm.items())
    received = _clock(line.study.last_arrival)
    return str(job.id), state, received, labels.patient_name, labels.patient_id, distances, _deliveries(line)


def _deliveries(line: "JobLine") -> str:
    return ", ".join(
        f"{one.destination} {'notice ' if one.kind == 'notice' else ''}{one.state}" for one in line.deliveries
    )


def _audit_row(entry: "Entry") -> tuple[str, ...]:
    job = f"job {entry.job_id}" if entry.job_id else ""
    return _clock(entry.time), f"study {entry.study_id}", job, entry.actor, entry.event, entry.detail


def _print_detail(detail: "JobDetail") -> None:
    _print_rows([_HEADINGS, _row(detail)])
    seen = detail.assessment
    sections: dict[str, list[tuple[str, ...]]] = {
        "Series": [(str(one.number or ""), one.description, one.role, one.reason) for one in seen.series],
        "Awaited": [(what,) for what in seen.awaited],
        "Findings": [(finding.severity, finding.code, finding.message) for finding in detail.job.findings],
        "Deliveries": [(one.destination, one.kind, one.state, one.problem) for one in detail.deliveries],
        "Result": [(str(detail.result_folder),)] if detail.result_folder else [],
        "Audit trail": [_audit_row(entry) for entry in detail.audit],
    }
    for title, rows in sections.items():
        if rows:
            print(f"\n{title}")
            _print_rows(rows, indent="  ")


def _line_json(line: "JobLine") -> dict[str, Any]:
    job = line.job
    return {
        "job": job.id,
        "state": job.state,
        "step": line.step,
        "decision": job.decision,
        "outdated": job.outdated,
        "study": {"uid": line.study.uid, "instances": line.study.instances} | asdict(line.study.labels),
        "ml_tp_mm": job.ml_tp_mm,
        "findings": [asdict(finding) for finding in job.findings],
        "deliveries": [
            {"destination": one.destination, "kind": one.kind, "state": one.state, "problem": one.problem}
            for one in line.deliveries
        ],
    }


def _detail_json(detail: "JobDetail") -> dict[str, Any]:
    return _line_json(detail) | {
        "series": [asdict(series) for series in detail.assessment.series],
        "awaited": detail.assessment.awaited,
        "result_folder": detail.result_folder and str(detail.result_folder),
        "audit": [asdict(entry) for entry in detail.audit],
    }


def _clock(moment: float) -> str:
    return time.strftime("%Y-%m-%d %H:%M:%S", time.localtime(moment))


def _print_rows(rows: list[tuple[str, ...]], indent: str = "") -> None:
    """Header text may hold control characters, which a terminal would obey."""
    cells = [["".join(letter if letter.isprintable() else "?" for letter in cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        print(indent + "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())
