"""The `serve` and `check` commands."""

import signal
import threading
from pathlib import Path
from typing import Annotated

import typer

from pipeline.findings import UsageError

ConfigOption = Annotated[Path, typer.Option("--config", metavar="FILE", help="The node's TOML configuration.")]


def serve(config: ConfigOption) -> None:
    """Run the node: receive studies, compute, and deliver."""
    from consult_node.runtime.child import RUN_JOB

    serve_until_signalled(config, RUN_JOB)


def stop_signal() -> threading.Event:
    """Install handlers for SIGTERM and SIGINT, and return an event that either signal sets."""
    stop = threading.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: stop.set())
    return stop


def serve_until_signalled(config_file: Path, job_function: str) -> None:
    """Run the node and its console until SIGTERM or SIGINT arrives."""
    stop = stop_signal()  # before the imports, which take a second

    from consult_node.console.server import running_console
    from consult_node.node import running_node
    from consult_node.operations.preflight import load_checked_config
    from consult_node.runtime import logs

    config = load_checked_config(config_file)
    logs.log_to_stderr()
    with running_node(config, job_function) as actions, running_console(actions):
        stop.wait()


def check(
    config: ConfigOption,
    notify: Annotated[bool, typer.Option("--notify", help="Send a trial message for each [[notification]].")] = False,
) -> None:
    """Validate the configuration, and test each destination and each source."""
    from consult_node.cli.node.trials import try_notifications, try_provider
    from consult_node.operations.echo import echo
    from consult_node.operations.preflight import load_checked_config
    from consult_node.operations.views import EchoResult
    from consult_node.retrieve.desk import source_problem
    from consult_node.routing.explanation import rule_lines
    from consult_node.runtime import logs
    from consult_node.runtime.machine import allocate
    from consult_node.store.ledger.folders import peek_in_use
    from consult_node.store.storage import Storage

    settings = load_checked_config(config)
    logs.silence_libraries()
    listener, allocation = settings.listener, allocate(settings.worker.cores, settings.worker.memory_gib)
    print(f"{config} is valid: {listener.ae_title} on {listener.host}:{listener.port}, storage {settings.storage.path}")
    print(f"Jobs at once: {allocation.jobs}, threads for each: {allocation.threads}")
    if not settings.destinations:
        print("There is no [[destination]], so results will stay on the node.")
    for line in rule_lines(settings):
        print(line)
    echoes = echo(settings, settings.destinations, peek_in_use(Storage(settings.storage.path).ledger))
    echoes += [EchoResult(f"source {one.name}", one.address, source_problem(settings, one)) for one in settings.sources]
    for one in echoes:
        print(f"{one.destination} ({one.address}): {f'FAILED, {one.problem}' if one.problem else 'ok'}")
    failed = [one.destination for one in echoes if one.problem]
    failed += try_provider(settings.console) + try_notifications(settings, send=notify)
    if failed:
        raise UsageError(f"No good answer from {', '.join(failed)}.")
