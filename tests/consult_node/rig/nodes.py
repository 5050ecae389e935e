"""A node's configuration on disk, and the node as a process of its own."""

import json
import subprocess
import sys
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from consult_node.actions import Actions
from consult_node.config.file import load_config
from consult_node.demo.loopback import free_port
from consult_node.store.ledger import Ledger
from tests.consult_node.rig.peers import push, server, until

ROOT = Path(__file__).parents[3]


def write_config(folder, *destinations, **tables):
    defaults = {
        "listener": {"port": free_port(), "quiet_seconds": 0.5, "give_up_seconds": 600},
        "limits": {"free_disk_gib": 0},
        "console": {"port": free_port()},
    }
    tables |= {name: keys | tables.get(name, {}) for name, keys in defaults.items()}
    path = folder / "node.toml"
    tables["destination"] = list(destinations)
    path.write_text("".join(f"{name} = {_toml(value)}\n" for name, value in tables.items()))
    return path


def _toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {_toml(item)}" for key, item in value.items()) + "}"
    return f"[{', '.join(map(_toml, value))}]" if isinstance(value, list) else json.dumps(value, default=str)


@contextmanager
def node_process(config_file, port, **options):
    """Run the node with the stand-in job. Its log is appended to node.log beside the configuration."""
    command = [sys.executable, "-m", "tests.consult_node.rig.stand_in", config_file]
    with (
        config_file.with_name("node.log").open("a") as log,
        server(command, port, cwd=ROOT, stderr=log, **options) as node,
    ):
        yield node


def command(*arguments, timeout=120, **options):
    line = [sys.executable, "-m", "consult_node", *map(str, arguments)]
    return subprocess.run(line, capture_output=True, text=True, timeout=timeout, **options)


class Running:
    """What a test does to a running node, and waits for."""

    def __init__(self, actions, config_file):
        self.actions, self.config_file = actions, config_file
        self.port, self.storage = actions.config.listener.port, actions.storage

    def push(self, datasets, **options):
        push(self.port, datasets, **options)

    def line(self, study):
        return self.actions.list_jobs(study.uid).lines[0]

    def reaches(self, study, state, **deliveries):
        """Waits for the study's present job, and returns its line."""

        def reached():
            line = self.line(study)
            states = {delivery.destination: delivery.state for delivery in line.deliveries}
            return line.job.state == state and deliveries.items() <= states.items() and line

        return until(reached)

    def assessed(self, study):
        until(lambda: (now := self.line(study).study).revision == now.assessed_revision)
        return self.actions.detail(self.line(study).job.id)

    def let_go(self, study):
        (self.storage.studies / self.line(study).study.folder / "go").touch()


class Site:
    """A node process that can be started again, and a view of its ledger."""

    def __init__(self, folder, stack, *destinations, **tables):
        self.config_file = write_config(folder, *destinations, **tables)
        self.config, self._running = load_config(self.config_file), stack.enter_context(ExitStack())
        self.start()
        ledger = stack.enter_context(closing(Ledger(self.config.storage.path / "ledger.sqlite")))
        self.node = Running(Actions(self.config, ledger), self.config_file)

    def start(self):
        self._running.close()
        self.process = self._running.enter_context(node_process(self.config_file, self.config.listener.port))
