"""Tests whether each destination can be reached, with a C-ECHO, a trial search, or a trial file in its folder."""

from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from consult_node.config.model import Config, Destination
from consult_node.delivery.sending import folder
from consult_node.operations.views import EchoResult
from consult_node.runtime import logs


def echo(
    config: Config, destinations: tuple[Destination, ...], in_use: Mapping[Path, Path] | None = None
) -> list[EchoResult]:
    """Test the destinations in parallel, and return the outcome for each.

    `in_use` has the folders that must still be there, as `folders.in_use` returns them.
    """
    with ThreadPoolExecutor() as pool:
        problems = pool.map(lambda destination: _problem_of(destination, config, in_use or {}), destinations)
        return [EchoResult(one.name, one.address, problem) for one, problem in zip(destinations, problems, strict=True)]


def _problem_of(destination: Destination, config: Config, in_use: Mapping[Path, Path]) -> str:
    from consult_node.network import stow
    from consult_node.network.scu import Unreachable, connect

    try:
        if not destination.folder:
            opened = stow.connect(destination) if destination.url else connect(destination, config.listener.ae_title)
            with opened as association:
                association.echo(with_commitment=destination.commitment)
            return ""
        folder.check_present(destination.folder, in_use)
        folder.probe(destination.folder)
    except (Unreachable, folder.FolderGone) as error:
        return str(error)
    except OSError as error:
        return f"it cannot be written ({logs.cause(error)})"
    return ""
