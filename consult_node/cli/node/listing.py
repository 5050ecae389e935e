"""Formats jobs and the audit trail for the commands, as rows of text or as JSON."""

import time
from collections.abc import Iterable
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from consult_node.operations.views import JobDetail, JobLine
    from consult_node.recall.deletions import Deletion
    from consult_node.store.ledger.audit import Entry
    from consult_node.store.ledger.deliveries import Delivery

Sections = dict[str, list[tuple[str, ...]]]
HEADINGS = ("JOB", "STATE", "RECEIVED", "PATIENT", "ID", "ML-TP MM", "DELIVERIES")


def job_row(line: "JobLine") -> tuple[str, ...]:
    """Return a job's cells, in the order of `HEADINGS`."""
    job, labels = line.job, line.study.labels
    marks = ["outdated" * job.outdated, "recalled" * bool(job.recalled and not job.is_rejected)]
    marks += [f"#{job.edition}"] if job.state.has_result and job.edition > 1 else []
    state = ", ".join(filter(None, [job.state, line.step, job.decision, *marks]))
    distances = " ".join(f"{side} {'none' if mm is None else mm}" for side, mm in job.ml_tp_mm.items())
    received = _clock(line.study.last_arrival)
    return str(job.id), state, received, labels.patient_name, labels.patient_id, distances, deliveries_in_words(line)


def deliveries_in_words(line: "JobLine") -> str:
    """Return the destination and the state of each of a job's deliveries, in one line."""

    def words(one: "Delivery") -> str:
        what = "" if one.kind == "result" else f"{_what(one, line)} "
        return f"{one.destination} {what}{one.state}{' with a warning' if one.warning else ''}"

    return ", ".join(map(words, line.all_deliveries))


def _what(delivery: "Delivery", line: "JobLine") -> str:
    return delivery.kind + ("" if delivery.job_id == line.job.id else f" of job {delivery.job_id}")


def audit_row(entry: "Entry") -> tuple[str, ...]:
    """Return the cells of an entry of the audit trail."""
    job = f"job {entry.job_id}" if entry.job_id else ""
    study = f"study {entry.study_id}" if entry.study_id else ""
    return _clock(entry.time), study, job, entry.actor, entry.event, entry.detail


def print_detail(detail: "JobDetail") -> None:
    """Print a job with its series, findings, deliveries and audit trail."""
    print_rows([HEADINGS, job_row(detail)])
    assessment = detail.assessment
    stranded = [one for one in detail.all_deliveries if one.state == "stranded"]
    sections: Sections = {
        **attention_sections(detail.deletions, stranded),
        "Replaces": [(detail.replaces,)] if detail.replaces else [],
        "New warnings": [(warning.code, warning.message) for warning in detail.new_doubts],
        "Series": [(str(one.number or ""), one.description, one.role, one.reason) for one in assessment.series],
        "Awaited": [(what,) for what in assessment.awaited],
        "Findings": [(finding.severity, finding.code, finding.message) for finding in detail.job.findings],
        "Deliveries": [(one.destination, _what(one, detail), one.state, one.remark) for one in detail.all_deliveries],
        "Result": [(str(detail.result_folder),)] if detail.result_folder else [],
        "Audit trail": [audit_row(entry) for entry in detail.audit],
    }
    print_sections(sections)


def attention_sections(deletions: Iterable["Deletion"], stranded: Iterable["Delivery"]) -> Sections:
    """Return the rows for deletions and stranded deliveries, under titles that name the commands to use."""
    return {
        "To delete, and then to `confirm JOB`": [_deletion_row(deletion) for deletion in deletions],
        "Stranded: `move JOB --to NAME` or `drop JOB`": [
            (f"job {one.job_id}", f"{one.kind} to {one.destination}", one.problem) for one in stranded
        ],
    }


def _deletion_row(one: "Deletion") -> tuple[str, ...]:
    patient = " ".join(filter(None, [one.patient_name, one.patient_id])) or f"study {one.study_uid}"
    what = f"result #{one.edition} of {patient}, sent {_clock(one.sent)}"
    return f"job {one.job}", f"{one.destination}: {one.instruction}", what, f"because {one.because}"


def print_sections(sections: Sections) -> None:
    """Print each section that has rows, under its title."""
    for title, rows in sections.items():
        if rows:
            print(f"\n{title}")
            print_rows(rows, indent="  ")


def line_json(line: "JobLine") -> dict[str, Any]:
    """Return a job's summary as `jobs --json` prints it."""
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
        "edition": job.edition,
        "recalled": job.recalled,
        "deliveries": [_delivery_json(one) for one in line.deliveries],
        "release_records": [_delivery_json(one) for one in line.release_records],
        "earlier_deliveries": [_delivery_json(one) for one in line.earlier_deliveries],
        "deletions": [asdict(deletion) for deletion in line.deletions],
    }


def _delivery_json(one: "Delivery") -> dict[str, Any]:
    fields = ("destination", "kind", "state", "problem", "warning")
    return {name: getattr(one, name) for name in fields} | {"job": one.job_id}


def detail_json(detail: "JobDetail") -> dict[str, Any]:
    """Return a job in full, as `jobs JOB --json` prints it."""
    return line_json(detail) | {
        "series": [asdict(series) for series in detail.assessment.series],
        "awaited": detail.assessment.awaited,
        "replaces": detail.replaces,
        "new_doubts": [asdict(warning) for warning in detail.new_doubts],
        "result_folder": detail.result_folder and str(detail.result_folder),
        "audit": [asdict(entry) for entry in detail.audit],
    }


def _clock(moment: float) -> str:
    return time.strftime("%Y-%m-%d %H:%M:%S", time.localtime(moment))


def print_rows(rows: list[tuple[str, ...]], indent: str = "") -> None:
    """Print rows in aligned columns. Control characters from headers are replaced, as a terminal would obey them."""
    cells = [["".join(letter if letter.isprintable() else "?" for letter in cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        print(indent + "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())
