"""The commands that list the node's jobs and act on them, as the console does."""

import json
import os
import pwd
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from consult_node.cli.node import listing
from consult_node.cli.node.serve import ConfigOption
from pipeline.findings import UsageError

if TYPE_CHECKING:
    from consult_node.actions import Actions

JobArgument = Annotated[int, typer.Argument(metavar="JOB", help="The job's number, as `jobs` lists it.")]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON.")]


class NeverServed(UsageError):
    """No node has run on this storage yet, so it has no ledger."""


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
        with open_actions(config) as actions:
            detail = actions.detail(job)
        print(json.dumps(listing.detail_json(detail), indent=2)) if as_json else listing.print_detail(detail)
        return
    try:
        with open_actions(config) as actions:
            page, attention = actions.list_jobs(search, outdated=outdated, limit=limit), actions.attention()
    except NeverServed as nothing:
        print("[]" if as_json else f"No jobs. {nothing}")
        return
    if as_json:
        print(json.dumps([listing.line_json(line) for line in page.lines], indent=2))
        return
    if page.lines:
        listing.print_rows([listing.HEADINGS, *map(listing.job_row, page.lines)])
        if page.total > len(page.lines):
            print(f"{page.total - len(page.lines)} older ones are not shown: see --limit and --search.")
    else:
        print("No jobs.")
    listing.print_sections(listing.attention_sections(attention.deletions, attention.stranded))


def release(job: JobArgument, config: ConfigOption) -> None:
    """Send a held result on to the destinations that wait for it."""
    with open_actions(config) as actions:
        names = actions.release(job, who())
    print(f"Job {job} is released" + (f" to {', '.join(names)}." if names else "; no destination was waiting for it."))


def reject(
    job: JobArgument, config: ConfigOption, reason: Annotated[str, typer.Option(help="Why; PACS shows it.")] = ""
) -> None:
    """Recall a result wherever it went, and tell PACS who rejected it and why."""
    with open_actions(config) as actions:
        actions.reject(job, who(), reason)
        due = actions.progress(job).deletions
    print(f"Job {job} is rejected. The node tells PACS.")
    listing.print_sections(listing.attention_sections(due, ()))


def retry(job: JobArgument, config: ConfigOption) -> None:
    """Compute a study again, or start one without waiting for the quiet period."""
    with open_actions(config) as actions:
        print(f"The study will run as job {actions.retry(job, who())}.")


def resend(
    job: JobArgument,
    config: ConfigOption,
    destination: Annotated[str | None, typer.Option(metavar="NAME", help="Only to this one.")] = None,
) -> None:
    """Send a result again, with the same UIDs."""
    with open_actions(config) as actions:
        actions.resend(job, who(), destination)
        print(f"Job {job}: {listing.deliveries_in_words(actions.progress(job))}.")


def purge(
    job: JobArgument,
    config: ConfigOption,
    force: Annotated[bool, typer.Option("--force", help="Even if something has not been delivered.")] = False,
) -> None:
    """Remove a job's study from the node, with its instances and results."""
    with open_actions(config) as actions:
        actions.purge(job, who(), force=force)
    print(f"The study of job {job} is removed.")


def audit(config: ConfigOption, as_json: JsonOption = False) -> None:
    """Print the audit trail, also of studies that have been removed."""
    with open_actions(config) as actions:
        entries = actions.audit_trail()
    if as_json:
        print(json.dumps([asdict(entry) for entry in entries], indent=2))
    else:
        listing.print_rows([listing.audit_row(entry) for entry in entries])


@contextmanager
def open_actions(config_file: Path) -> Iterator["Actions"]:
    """Open the ledger that a configuration file names, and yield the actions on it.

    Raises `NeverServed` if there is no ledger yet, and `UsageError` if the configuration or the storage cannot be used.
    """
    from consult_node.actions import Actions
    from consult_node.config.file import load_config
    from consult_node.store.ledger import Ledger
    from consult_node.store.storage import Storage

    config = load_config(config_file)
    storage = Storage(config.storage.path)
    if storage.root.exists() and not os.access(storage.root, os.W_OK | os.X_OK):
        raise UsageError(f"You may not use {storage.root}: run this as the node's user.")
    if not storage.ledger.exists():  # one made here could belong to the wrong user
        raise NeverServed(f"No node has run on {storage.root} yet.")
    storage.prepare()
    with closing(Ledger(storage.ledger)) as ledger:
        yield Actions(config, ledger)


def who() -> str:
    """Return the user's name for the audit trail. Under sudo it names both the person and the account."""
    try:
        account = pwd.getpwuid(os.getuid()).pw_name
    except KeyError:  # containers run under numbers that have no name
        account = f"uid {os.getuid()}"
    return f"{person} (as {account})" if (person := os.environ.get("SUDO_USER")) else account
