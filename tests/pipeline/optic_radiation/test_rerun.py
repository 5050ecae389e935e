"""A rerun takes from the cache only what its edits have left as it was, and gives what a first run would."""

from dataclasses import replace

import numpy as np
import pytest

from pipeline import preparation as preparation_module
from pipeline.image import Image, grid_around
from pipeline.optic_radiation.find import RECIPE
from pipeline.optic_radiation.hemisphere import Hemisphere
from pipeline.optic_radiation.methods import consult, trace
from pipeline.options import Options
from pipeline.side import Side
from pipeline.tracking.recipe import EXCLUSION, Recipe


def ball(centre, radius_mm):
    grid = grid_around(centre, 1.0, radius_mm + 2)
    return Image(np.linalg.norm(grid.points() - centre, axis=-1) <= radius_mm, grid.affine)


def hemisphere_of(preparation, side, rois=None):
    return Hemisphere(preparation, preparation.tracker(Recipe.load(RECIPE), side, rois or {}), Options())


def test_after_an_exclusion_the_cache_gives_the_tracing_that_a_first_run_would(short_and_long, tmp_path, monkeypatch):
    simulation, uncached = short_and_long
    cached, rois = replace(uncached, cache=tmp_path), {EXCLUSION: ball(simulation.truth.side(Side.RIGHT).tip, 6)}
    whole = trace("consult", hemisphere_of(cached, Side.RIGHT))
    expected = trace("consult", hemisphere_of(uncached, Side.RIGHT, rois))

    monkeypatch.setattr(preparation_module, "deconvolve", lambda *_: pytest.fail("the FODs were fitted again"))
    edited = trace("consult", hemisphere_of(cached, Side.RIGHT, rois))
    assert np.array_equal(edited.streamlines.points, expected.streamlines.points)
    assert np.array_equal(edited.support.data, expected.support.data)
    assert not np.array_equal(edited.support.data, whole.support.data)


def test_a_side_is_traced_again_after_any_change_but_one_to_the_other_side(short_and_long, tmp_path, monkeypatch):
    simulation, uncached = short_and_long
    cached, calls = replace(uncached, cache=tmp_path), []
    monkeypatch.setattr(consult, "trace", lambda hemisphere: calls.append(hemisphere))
    left, weights = hemisphere_of(cached, Side.LEFT), tmp_path / "weights.pt"

    def is_traced_after(first, second):
        trace("consult", first)
        calls.clear()
        trace("consult", second)
        return bool(calls)

    def with_exclusion(side):
        return hemisphere_of(cached, Side.LEFT, {EXCLUSION: ball(simulation.truth.side(side).tip, 3)})

    assert not is_traced_after(left, with_exclusion(Side.RIGHT))
    assert is_traced_after(left, with_exclusion(Side.LEFT))
    other_recipe = left.tracker.recipe.model_copy(update={"threshold": 0.5})
    assert is_traced_after(left, replace(left, tracker=replace(left.tracker, recipe=other_recipe)))
    other_data = replace(cached, diffusion=replace(cached.diffusion, snr=3.0))
    assert is_traced_after(left, replace(left, preparation=other_data))

    own = replace(left, options=Options(seed_weights=weights))
    weights.write_bytes(b"first")
    assert is_traced_after(left, own)
    weights.write_bytes(b"trained again")
    calls.clear()
    trace("consult", own)
    assert calls
