"""The commands for what the node cannot settle by itself: deletions at a station, and deliveries that are stuck."""

from typing import Annotated

import typer

from consult_node.cli.node import listing
from consult_node.cli.node.jobs import JobArgument, open_actions, who
from consult_node.cli.node.serve import ConfigOption

DestinationOption = Annotated[str | None, typer.Option(metavar="NAME", help="Which one, if there are several.")]


def confirm(job: JobArgument, config: ConfigOption, destination: DestinationOption = None) -> None:
    """Confirm that you have deleted a recalled result at a navigation station."""
    with open_actions(config) as actions:
        names = actions.confirm(job, who(), destination)
    print(f"The result of job {job} is recorded as deleted at {', '.join(names)}.")


def recall(job: JobArgument, config: ConfigOption) -> None:
    """Recall a result that was rejected or replaced before the node had recalls."""
    with open_actions(config) as actions:
        actions.recall(job, who())
        due = actions.progress(job).deletions
    print(f"Job {job} is recalled.")
    listing.print_sections(listing.attention_sections(due, ()))


def move(
    job: JobArgument,
    config: ConfigOption,
    to: Annotated[str, typer.Option(metavar="NAME", help="The destination that is to get it.")],
    destination: DestinationOption = None,
) -> None:
    """Give a stranded or failing delivery to another destination."""
    with open_actions(config) as actions:
        actions.move(job, who(), to, destination)
    print(f"The delivery of job {job} is moved to {to}.")


def drop(job: JobArgument, config: ConfigOption, destination: DestinationOption = None) -> None:
    """Give up a stranded or failing delivery."""
    with open_actions(config) as actions:
        actions.drop(job, who(), destination)
    print(f"The delivery of job {job} is dropped.")
