"""Runs a cohort's studies, and writes its table, plot and maps."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from consult_node.cohort import folder as layout
from consult_node.cohort.cluster import connect
from consult_node.cohort.dispatch import Dispatcher, SchedulerLost
from consult_node.cohort.folder import CohortFolder, fingerprint
from consult_node.cohort.members import Member, find_members
from consult_node.cohort.recordings.job import ANALYSE
from consult_node.cohort.recordings.progress import Recordings
from consult_node.cohort.summary.distances import plot_distances
from consult_node.cohort.summary.outcome import NOT_RUN, NoResult, StudyOutcome, Unfinished
from consult_node.cohort.summary.overlap import draw_maps, overlap_maps, write_maps
from consult_node.cohort.summary.table import write_table
from consult_node.cohort.task import RecordingTask, Task
from consult_node.config.model import Limits
from consult_node.request import DEFAULT_PROFILES
from consult_node.runtime.child import RUN_JOB, End, Outcome
from pipeline.findings import UsageError
from pipeline.options import Options
from pipeline.result_folder.document import ResultDocument


@dataclass(frozen=True)
class Batch:
    """The settings of one `consult-node batch` run."""

    cohort: Path
    out: Path
    profiles: tuple[str, ...] = DEFAULT_PROFILES  # files among these and the options are absolute paths
    options: Options = field(default_factory=Options)
    scheduler: str | None = None
    cores: int | None = None  # of the local cluster
    memory_gib: float | None = None
    limits: Limits = field(default_factory=Limits)  # a study's time and memory, as on the node
    function: str = RUN_JOB
    tasks: Mapping[str, str] = field(default_factory=dict)  # the paradigms of BIDS task labels, in lower case
    recording_function: str = ANALYSE


def run_batch(batch: Batch, say: Callable[[str], None]) -> dict[str, StudyOutcome]:
    """Run the studies that are not yet done, and return each study's outcome by its name.

    The table is written even if the batch is interrupted. `say` is given a line of progress at each step. Raises
    `UsageError` if the cohort, the output folder or the cluster cannot be used.
    """
    folder = CohortFolder(batch.out.absolute())
    members = _members(batch)
    with folder.claim():
        tasks = [_task(batch, member, folder) for member in members]
        outcomes: dict[str, StudyOutcome] = {
            task.name: folder.finished_result(task.name, task.fingerprint) or NOT_RUN for task in tasks
        }
        waiting = [task for task in tasks if outcomes[task.name] is NOT_RUN]
        say(f"studies: {len(tasks)}, of which done before: {len(tasks) - len(waiting)}")
        recordings = Recordings(members, folder, batch.tasks)
        try:
            if waiting or recordings.waiting():
                _run(batch, waiting, recordings, folder, outcomes, say)
        except SchedulerLost:
            say("the scheduler was lost")
        finally:
            write_table(outcomes, folder.path / layout.TABLE, recordings.by_study())
        if line := recordings.describe():
            say(f"{line}; see the table's last column")
        say("plot and maps")
        _write_figures(members, outcomes, folder)
    return outcomes


def count_statuses(outcomes: Mapping[str, StudyOutcome]) -> Counter[str]:
    """Return the number of studies with each status."""
    return Counter(outcome.status for outcome in outcomes.values())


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
    batch: Batch,
    studies: Sequence[Task],
    recordings: Recordings,
    folder: CohortFolder,
    outcomes: dict[str, StudyOutcome],
    say: Callable[[str], None],
) -> None:
    limits = batch.limits.job_seconds, batch.limits.job_memory_gib
    tasks: list[Task | RecordingTask] = [
        *studies,
        *(RecordingTask(batch.recording_function, one, *limits) for one in recordings.waiting()),
    ]
    with connect(batch.scheduler, batch.cores, batch.memory_gib) as client:
        for name in (layout.DISTANCES, layout.MAP_PICTURE):
            (folder.path / name).unlink(missing_ok=True)  # about to be out of date
        for number, (task, outcome) in enumerate(Dispatcher(client, say).outcomes(tasks), 1):
            if isinstance(task, RecordingTask):
                recordings.ended(task.recording, outcome)
                say(f"{number} of {len(tasks)}: {task.recording.key} {outcome.end}")
            else:
                outcomes[task.name] = folder.finished_result(task.name, task.fingerprint) or _failure(task, outcome)
                say(f"{number} of {len(tasks)}: {outcomes[task.name].status}")


def _failure(task: Task, outcome: Outcome) -> NoResult:
    if outcome.end is End.USAGE:
        return NoResult(Unfinished.FAILED, "unreadable", outcome.detail)
    finished = outcome.end is End.FINISHED
    cause = "the output folder holds no readable result of it" if finished else outcome.detail or outcome.end
    message = f"The job failed: {cause}. See {layout.WORK}/{task.name}.log, and repeat the command to try again."
    return NoResult(Unfinished.FAILED, End.CRASHED if finished else outcome.end, message)


def _write_figures(members: Sequence[Member], outcomes: Mapping[str, StudyOutcome], folder: CohortFolder) -> None:
    plot_distances(outcomes.values(), folder.path / layout.DISTANCES)
    current = [member for member in members if isinstance(outcomes[member.name], ResultDocument)]
    maps = overlap_maps((member.person, folder.path / member.name) for member in current)
    write_maps(maps, folder.path / layout.MAPS)
    (folder.path / layout.MAP_PICTURE).unlink(missing_ok=True)
    if maps:
        draw_maps(maps, folder.path / layout.MAP_PICTURE)
