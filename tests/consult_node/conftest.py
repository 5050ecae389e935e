from contextlib import ExitStack

import pytest

from consult_node.config.file import load_config
from consult_node.node import running_node
from tests.consult_node.rig import stand_in
from tests.consult_node.rig.nodes import Running, write_config
from tests.consult_node.rig.peers import Archive


@pytest.fixture
def stack():
    with ExitStack() as opened:
        yield opened


@pytest.fixture
def start_node(tmp_path, stack):
    def start(*destinations, **tables):
        config_file = write_config(tmp_path, *destinations, **tables)
        return Running(stack.enter_context(running_node(load_config(config_file), stand_in.JOB)), config_file)

    return start


@pytest.fixture
def new_archive(stack):
    def new(up=True, **options):
        archive = Archive(**options)
        stack.callback(archive.stop)
        return archive.start() if up else archive

    return new


@pytest.fixture
def pacs(new_archive):
    return new_archive()
