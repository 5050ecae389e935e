import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pipeline.optic_radiation.meyers_loop.anterior_edge import DRIFT_PER_MM, find_anterior_edge

GATE = 8.0
SLICES = np.arange(50.0)


def turns(knee, wall=2.0):
    """The log weights of a sheet whose turns thin out by `wall` a millimetre past `knee`."""
    levels = np.full((30, 50, 30), -120.0)
    levels[10:20, :, 18:21] = (-DRIFT_PER_MM * SLICES - wall * np.maximum(SLICES - knee, 0))[:, None]
    return levels


def edge_of(levels):
    return find_anterior_edge(np.exp(levels), np.zeros(levels.shape), GATE)


@given(st.floats(15, 35), st.floats(-3, 3), st.floats(-10, 10))
def test_the_edge_follows_the_wall_whatever_the_level(knee, moved, gain):
    assert edge_of(turns(knee + moved) + gain).edge - edge_of(turns(knee)).edge == pytest.approx(moved, abs=0.1)


@given(st.integers(0, 1000))
def test_a_small_change_of_the_weights_is_a_small_change_of_the_edge(seed):
    noise = np.random.default_rng(seed).uniform(-0.5, 0.5, (30, 50, 30))
    assert edge_of(turns(25) + noise).edge == pytest.approx(edge_of(turns(25)).edge, abs=0.5)


def test_a_shallow_wall_gives_a_wider_uncertainty():
    steep, shallow = edge_of(turns(25, wall=4)), edge_of(turns(25, wall=0.7))
    assert steep.certain < steep.edge < steep.possible
    assert shallow.possible - shallow.edge > 4 * (steep.possible - steep.edge)


@pytest.mark.parametrize("first_slice", [26, 38])
def test_an_island_does_not_win_by_lying_more_anterior(first_slice):
    levels = turns(25)
    island = slice(first_slice, first_slice + 6)
    levels[10:20, island, 3:8] = (3 - DRIFT_PER_MM * SLICES[island])[:, None]
    assert edge_of(levels).edge == pytest.approx(edge_of(turns(25)).edge, abs=0.1)


def test_a_weak_segment_does_not_end_the_loop():
    levels = turns(30)
    levels[:, 16:20] -= 6
    assert edge_of(levels).edge == pytest.approx(edge_of(turns(30)).edge, abs=1)
