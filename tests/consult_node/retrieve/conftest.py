from contextlib import closing

import pytest

from tests.consult_node.rig.sources import Orthanc, ScriptedArchive


@pytest.fixture(scope="package")
def orthanc(tmp_path_factory):
    with closing(Orthanc(tmp_path_factory.mktemp("orthanc"))) as archive:
        yield archive.start()


@pytest.fixture
def scripted(stack):
    return lambda instances: stack.enter_context(closing(ScriptedArchive(instances)))
