import tarfile
from functools import cache

import pytest
from hypothesis import settings

from tests.needs import shared

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def real_study(tmp_path_factory):
    """Call it with an archive's name to get the unpacked folder, which tests must not change."""
    root = tmp_path_factory.mktemp("studies")

    @cache
    def unpack(name):
        with tarfile.open(shared(f"studies/{name}.tar.xz")) as archive:
            archive.extractall(root, filter="data")
        return root / name

    return unpack
