import pytest

from pipeline.simulation import Head, Loop, Protocol, simulate
from tests.support.known import known_preparation


@pytest.fixture(scope="session")
def short_and_long():
    """A short left and a long right loop, on three shells: the simulation and its preparation."""
    protocol = Protocol(((1000, 10), (2000, 14), (3000, 20)), b0s=2, t1_voxel_mm=1.0, slab_mm=(-42, 40))
    simulation = simulate(Head(left=Loop(32), right=Loop(21)), protocol)
    return simulation, known_preparation(simulation)
