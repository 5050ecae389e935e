"""The `pull` command."""

import time
from typing import TYPE_CHECKING, Annotated

import typer

from consult_node.cli.node import listing
from consult_node.cli.node.jobs import open_actions, who
from consult_node.cli.node.serve import ConfigOption
from pipeline.findings import UsageError

if TYPE_CHECKING:
    from consult_node.retrieve.catalogue import ListedStudy, Listing
    from consult_node.retrieve.desk import PullDesk
    from consult_node.store.storage import Storage

POLL_SECONDS = 0.2
HEADINGS = ("DATE", "PATIENT", "ID", "BORN", "ACCESSION", "MODALITIES", "DESCRIPTION", "STUDY")


def pull(
    config: ConfigOption,
    source: Annotated[str, typer.Option(metavar="NAME", help="The source, by its name in the configuration.")],
    patient: Annotated[str | None, typer.Option(metavar="ID", help="The patient's whole ID.")] = None,
    accession: Annotated[str | None, typer.Option(metavar="NUMBER", help="The accession number.")] = None,
    study: Annotated[str | None, typer.Option(metavar="UID", help="The Study Instance UID.")] = None,
    wait: Annotated[bool, typer.Option(help="Stay until the study has come, or an attempt has failed.")] = True,
) -> None:
    """Have the running node fetch a study from a source. Where several match, list them and fetch none."""
    keys = {"patient": patient, "accession": accession, "study": study}
    given = [(by, value) for by, value in keys.items() if value is not None]
    if len(given) != 1:
        raise UsageError("Give one of --patient, --accession and --study.")

    from consult_node.retrieve.desk import PullDesk
    from consult_node.runtime import logs

    logs.silence_libraries()
    with open_actions(config) as actions:
        if not actions.storage.is_in_use():
            raise UsageError(f"No node is running on {actions.storage.root}. Start it with `consult-node serve`.")
        desk = PullDesk(actions.config, actions.ledger)
        chosen = _only_match(desk.search(source, *given[0], who()), source, is_by_uid=study is not None)
        pull_id = desk.request(source, chosen.uid, who())
        print(f"The node is fetching study {chosen.uid} from {source}.", flush=True)
        if wait:
            _wait_for(desk, pull_id, actions.storage)


def _only_match(found: "Listing[ListedStudy]", source: str, is_by_uid: bool) -> "ListedStudy":
    if found.entries:
        listing.print_rows([HEADINGS, *map(_row, found.entries)])
    if len(found.entries) == 1 and (is_by_uid or not found.is_cut_short):
        return found.entries[0]
    if found.is_cut_short:
        raise UsageError(f"{source} cut its answer short, so more may match. Nothing was fetched: use --study.")
    if found.entries:
        raise UsageError(f"{len(found.entries)} studies match, so none was fetched. Choose one with --study.")
    raise UsageError(f"{source} has no study that matches exactly.")


def _row(study: "ListedStudy") -> tuple[str, ...]:
    labels, modalities = study.labels, " ".join(study.modalities)
    patient = (labels.patient_name, labels.patient_id, study.birth_date)
    return labels.date, *patient, labels.accession, modalities, labels.description, study.uid


def _wait_for(desk: "PullDesk", pull_id: int, storage: "Storage") -> None:
    from consult_node.store.ledger.pulls import PullState

    while (line := desk.progress(pull_id)).pull.state is PullState.UNDER_WAY:
        if line.pull.problem:
            raise UsageError(f"The study has not come whole: {line.pull.problem}. The node will try again by itself.")
        if not storage.is_in_use():
            raise UsageError("The node has stopped. It will go on fetching when it is started again.")
        time.sleep(POLL_SECONDS)
    if not (line.pull.state is PullState.DONE and line.study and line.job):
        raise UsageError(f"The study was not fetched: {line.pull.problem}.")
    print(f"The study has come: {line.study.instances} instances, job {line.job.id}.")
