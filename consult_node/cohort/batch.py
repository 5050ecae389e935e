"""A cohort from its folder to its table, plot and maps."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from consult_node.cohort import folder as layout
from consult_node.cohort.cluster import connected
from consult_node.cohort.dispatch import Dispatcher, SchedulerLost
from consult_node.cohort.folder import CohortFolder, fingerprint
from consult_node.cohort.members import Member, find_members
from consult_node.cohort.summary.distances import plot_distances
from consult_node.cohort.summary.overlap import draw_maps, overlaps, write_maps
from consult_node.cohort.summary.table import write_table
from consult_node.cohort.task import Task
from consult_node.config.model import Limits
from consult_node.request import DEFAULT_PROFILES
from consult_node.runtime.child import RUN_JOB, End, Outcome
from pipeline.findings import UsageError
from pipeline.options import Options
from pipeline.side import Side

# A study's status in the table where it has no result.json.
FAILED, PENDING = "failed", "pending"
Summary = Mapping[str, Any]


@dataclass(frozen=True)
class Batch:
    cohort: Path
    out: Path
    profiles: tuple[str, ...] = DEFAULT_PROFILES  # files among these and the options are absolute paths
    options: Options = field(default_factory=Options)
    scheduler: str | None = None
    cores: int | None = None  # of the local cluster
    memory_gib: float | None = None
    limits: Limits = field(default_factory=Limits)  # a study's time and memory, as on the node
    function: str = RUN_JOB


def run_batch(batch: Batch, say: Callable[[str], None]) -> dict[str, Summary]:
    """Runs what is not yet done, and returns each study's summary. An interrupted batch still leaves its table."""
    folder = CohortFolder(batch.out.absolute())
    members = _members(batch)
    with folder.claimed():
        tasks = [_task(batch, member, folder) for member in members]
        summaries = {
            task.name: folder.summary(task.name, task.fingerprint) or _without_result(PENDING) for task in tasks
        }
        waiting = [task for task in tasks if summaries[task.name]["status"] == PENDING]
        say(f"studies: {len(tasks)}, of which done before: {len(tasks) - len(waiting)}")
        try:
            if waiting:
                _run(batch, waiting, folder, summaries, say)
        except SchedulerLost:
            say("the scheduler was lost")
        finally:
            write_table(summaries, folder.path / layout.TABLE)
        say("plot and maps")
        _write_figures(members, summaries, folder)
    return summaries


def tally(summaries: Mapping[str, Summary]) -> Counter[str]:
    return Counter(summary["status"] for summary in summaries.values())


def _members(batch: Batch) -> list[Member]:
    if batch.cohort.resolve().is_relative_to(batch.out.resolve()):
        raise UsageError("The output folder may not be, or hold, the cohort's folder. Choose another.")
    members = find_members(batch.cohort, without=batch.out)
    if taken := [member.name for member in members if member.name.casefold() in layout.OWN_ENTRIES]:
        raise UsageError(f"A study may not be called {taken[0]}, which the batch itself writes. Rename it.")
    return members


def _task(batch: Batch, member: Member, folder: CohortFolder) -> Task:
    request = replace(member.request(folder.path / member.name), profiles=batch.profiles, options=batch.options)
    return Task(batch.function, request, fingerprint(request), batch.limits.job_seconds, batch.limits.job_memory_gib)


def _run(
    batch: Batch, tasks: Sequence[Task], folder: CohortFolder, summaries: dict[str, Summary], say: Callable[[str], None]
) -> None:
    with connected(batch.scheduler, batch.cores, batch.memory_gib) as client:
        for name in (layout.DISTANCES, layout.MAP_PICTURE):
            (folder.path / name).unlink(missing_ok=True)  # about to be out of date
        for number, (task, outcome) in enumerate(Dispatcher(client, say).outcomes(tasks), 1):
            summaries[task.name] = folder.summary(task.name, task.fingerprint) or _failure(task, outcome)
            say(f"{number} of {len(tasks)}: {summaries[task.name]['status']}")


def _failure(task: Task, outcome: Outcome) -> Summary:
    if outcome.end is End.USAGE:
        return _without_result(FAILED, "unreadable", outcome.detail)
    cause = "its result is not in the output folder" if outcome.end is End.FINISHED else outcome.detail or outcome.end
    message = f"The job failed: {cause}. See {layout.WORK}/{task.name}.log, and repeat the command to try again."
    return _without_result(FAILED, End.CRASHED if outcome.end is End.FINISHED else outcome.end, message)


def _without_result(status: str, code: str = "not_run", message: str = "Repeat the command to go on.") -> Summary:
    findings = [{"code": code, "severity": status, "message": message}]
    return {"status": status, "findings": findings, "optic_radiation": dict.fromkeys(Side)}


def _write_figures(members: Sequence[Member], summaries: Mapping[str, Summary], folder: CohortFolder) -> None:
    plot_distances(summaries.values(), folder.path / layout.DISTANCES)
    current = [member for member in members if summaries[member.name]["status"] not in (FAILED, PENDING)]
    maps = overlaps((member.person, folder.path / member.name) for member in current)
    write_maps(maps, folder.path / layout.MAPS)
    (folder.path / layout.MAP_PICTURE).unlink(missing_ok=True)
    if maps:
        draw_maps(maps, folder.path / layout.MAP_PICTURE)
