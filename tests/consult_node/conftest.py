from contextlib import ExitStack, closing

import pytest

from consult_node.config.file import load_config
from consult_node.node import running_node
from tests.consult_node.rig import stand_in
from tests.consult_node.rig.nodes import Running, write_config
from tests.consult_node.rig.peers import Archive
from tests.consult_node.rig.stepped import SteppedNode, scratch_folder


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


@pytest.fixture
def stepped(stack):
    """Call it with destinations, or with none for a PACS and a station, to get a node that moves step by step."""

    def start(*destinations, **tables):
        return stack.enter_context(closing(SteppedNode(stack.enter_context(scratch_folder()), *destinations, **tables)))

    return start
