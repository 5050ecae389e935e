"""The `consult-node` command. Command modules import heavy libraries inside their functions, so help is instant."""

import os
import sys
from importlib import import_module
from typing import Annotated

import typer

from consult_node.cli.single_values import SingleValueCommand
from pipeline.findings import Refusal, UsageError

EXIT_FAULT = 1
EXIT_USAGE = 2
EXIT_REFUSED = 3
TRACEBACK_VARIABLE = "CONSULT_TRACEBACK"

# "module:function" in this package, in the order of the help. The function's name is the command's.
COMMANDS: list[str] = [
    "demo:demo",
    "study.run:run",
    "study.inspect:inspect",
    "study.batch:batch",
    "study.train:train",
    "node.serve:serve",
    "node.serve:check",
    "node.pull:pull",
    "node.jobs:jobs",
    "node.jobs:release",
    "node.jobs:reject",
    "node.recalls:confirm",
    "node.recalls:recall",
    "node.jobs:retry",
    "node.jobs:resend",
    "node.recalls:move",
    "node.recalls:drop",
    "node.jobs:purge",
    "node.jobs:audit",
    "node.hash_password:hash_password",
    "study.compare:compare",
    "research.eeg:eeg",
    "research.fmri:fmri",
    "study.plan:plan",
    "research.stats:stats",
    # more commands go above this line
]


def main() -> None:
    """Run the command line. An error is printed as one message, and sets the exit status."""
    try:
        _application()(prog_name="consult-node")
    except UsageError as error:
        _leave(str(error), EXIT_USAGE)
    except Refusal as refusal:
        _leave(f"The study was refused. {refusal}", EXIT_REFUSED)
    except Exception as fault:
        if os.environ.get(TRACEBACK_VARIABLE):
            raise
        advice = f"Set {TRACEBACK_VARIABLE}=1 and repeat the command to see where."
        _leave(f"Internal fault ({type(fault).__name__}: {fault}). {advice}", EXIT_FAULT)


def _application() -> typer.Typer:
    application = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
    application.callback()(_root)
    for entry in COMMANDS:
        module, function = entry.split(":")
        application.command(cls=SingleValueCommand)(getattr(import_module(f"{__name__}.{module}"), function))
    return application


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(version("consult-node"))
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", help="Show the version and exit.", callback=_show_version, is_eager=True)
    ] = False,
) -> None:
    """Optic radiations and the distance from the temporal pole to Meyer's loop. Not a certified medical device."""


def _leave(message: str, status: int) -> None:
    print(message, file=sys.stderr)
    sys.exit(status)
