"""Reads the files that a configuration names, so that a fault shows at the start and not with a patient waiting."""

from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory

from consult_node.config.file import load_config
from consult_node.config.model import Config
from consult_node.config.peers import DestinationTls
from consult_node.config.secrets import check_secrets
from consult_node.network import tls
from consult_node.notify.channel import open_channel
from consult_node.routing.choice import routing_by
from consult_node.runtime.child import Bounds, End, run_in_child
from pipeline.findings import UsageError
from pipeline.options import Options


def load_checked_config(path: Path) -> Config:
    """Load a configuration, and check the secrets, TLS files, recipes and weights it names. Raises `UsageError`."""
    config = load_config(path)
    check_secrets(config)
    for identity in (config.listener.tls, config.console.tls):
        if identity:
            tls.server_context(identity)
    for peer in (*config.destinations, *config.sources):
        if peer.tls:
            tls.client_context(peer.tls)
    for recipient in config.recipients:
        open_channel(recipient)
    if config.console.sso:
        tls.client_context(DestinationTls(authority=config.console.sso.authority))
    if config.analysis.seed_weights or config.analysis.pathways != Options.pathways:
        _check_options(config, config.analysis.options_for(caller=""), f"{path}: [analysis]")
    for rule in {rule.pathways: rule for rule in config.rules if rule.pathways}.values():
        _check_options(config, routing_by(config, rule).options, f"{path}: the rule {rule.name!r}")
    return config


def _check_options(config: Config, options: Options, place: str) -> None:
    """Check the options in a child process, which keeps the pipeline's libraries out of the node's memory."""
    bounds = Bounds(config.limits.job_seconds, config.limits.job_memory_gib, threads=1)
    with TemporaryDirectory() as folder:
        outcome = run_in_child(
            f"{__name__}:check_in_child", options, bounds, log=Path(folder, "log"), compiled=Path(folder)
        )
    if outcome.end is not End.FINISHED:
        raise UsageError(f"{place} cannot be used: {outcome.detail}")


def check_in_child(options: Options, progress: Callable[[str], None]) -> None:
    """Check the pipeline's options in the child process. Raises `UsageError` if they cannot be used."""
    from pipeline.analysis import check_options

    check_options(options)
