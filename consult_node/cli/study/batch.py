"""The `consult-node batch` command."""

import signal
from collections.abc import Iterable, Mapping
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from consult_node.cli import EXIT_FAULT, EXIT_REFUSED
from consult_node.cli.study.run import Method, Pathways, Preprocessed, Profiles, SecondOpinion, SeedWeights
from consult_node.cli.study.train import Cohort
from consult_node.cli.terminal import shown_steps
from consult_node.request import DEFAULT_PROFILES, JobRequest
from pipeline.findings import Status, UsageError
from pipeline.options import Options

if TYPE_CHECKING:
    from consult_node.cohort.summary.outcome import StudyOutcome


def batch(
    cohort: Cohort,
    out: Annotated[Path, typer.Option(help="The output folder: new, empty, or an earlier batch to go on with.")],
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Default: a local cluster.")] = None,
    profiles: Profiles = None,
    pathways: Pathways = None,
    method: Method = Options.method,
    second_opinion: SecondOpinion = None,
    seed_weights: SeedWeights = None,
    cores: Annotated[int | None, typer.Option(min=1, help="For the local cluster. Default: every core.")] = None,
    memory_gib: Annotated[int | None, typer.Option(min=1, help="For the local cluster. Default: all.")] = None,
    job_seconds: Annotated[int | None, typer.Option(min=1, help="A study that takes longer fails.")] = None,
    job_memory_gib: Annotated[int | None, typer.Option(min=1, help="A study that needs more fails.")] = None,
    preprocessed: Preprocessed = False,
    tasks: Annotated[
        list[str] | None, typer.Option("--task", metavar="LABEL=PARADIGM", help="The fMRI paradigm of a BIDS task.")
    ] = None,
) -> None:
    """Analyse a cohort on Dask, and write its table, plot and maps."""
    if find_spec("distributed") is None:
        raise UsageError("batch needs Dask. Install it with: pip install 'consult-node[cohort]'")
    if scheduler and (cores or memory_gib):
        raise UsageError("--cores and --memory-gib size the local cluster. With --scheduler, size the workers instead.")

    from consult_node.cohort.batch import Batch, run_batch
    from consult_node.config.model import Limits
    from consult_node.job import check_request

    chosen = _with_absolute_paths(profiles or DEFAULT_PROFILES)
    options = Options(
        method=method,
        pathways=_with_absolute_paths(pathways or Options.pathways),
        second_opinion=second_opinion,
        seed_weights=seed_weights and seed_weights.absolute(),
        preprocessed=preprocessed,
    )
    check_request(JobRequest(out, profiles=chosen, options=options))
    given = {"job_seconds": job_seconds, "job_memory_gib": job_memory_gib}
    limits = Limits.model_validate({key: value for key, value in given.items() if value})
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the table is still written
    settings = Batch(cohort, out, chosen, options, scheduler, cores, memory_gib, limits, tasks=_paradigms(tasks or []))
    with shown_steps() as say:
        outcomes = run_batch(settings, say)
    raise typer.Exit(_print_outcome(outcomes, out))


def _paradigms(tasks: Iterable[str]) -> dict[str, str]:
    from consult_node.cohort.recordings.finding import PARADIGM_WORDS

    paradigms = {}
    for task in tasks:
        label, _, paradigm = task.casefold().removeprefix("task-").partition("=")
        if paradigm not in PARADIGM_WORDS:
            raise UsageError(f"--task {task} must be LABEL=PARADIGM, with one of {', '.join(PARADIGM_WORDS)}.")
        paradigms[label] = paradigm
    return paradigms


def _with_absolute_paths(names: Iterable[str]) -> tuple[str, ...]:
    """Return the names with each TOML file's path made absolute, because workers have another working directory."""
    return tuple(
        dict.fromkeys(str(Path(name).absolute()) if name.lower().endswith(".toml") else name for name in names)
    )


def _print_outcome(outcomes: Mapping[str, "StudyOutcome"], out: Path) -> int:
    """Print how many studies have each status, and return the exit status."""
    from consult_node.cohort.batch import count_statuses
    from consult_node.cohort.folder import TABLE
    from consult_node.cohort.summary.outcome import Unfinished

    counts = count_statuses(outcomes)
    print(", ".join(f"{count} {status}" for status, count in sorted(counts.items())))
    print(f"The table is {out / TABLE}")
    if any(counts[status] for status in Unfinished):
        return EXIT_FAULT
    return EXIT_REFUSED if counts[Status.REFUSED] == len(outcomes) else 0
