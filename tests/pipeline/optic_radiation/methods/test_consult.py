from copy import copy
from dataclasses import replace

import numpy as np
import pytest

from pipeline.core.scans import shells_of
from pipeline.core.tissue import Tissue
from pipeline.findings import Refusal
from pipeline.image import Grid, Image
from pipeline.optic_radiation.find import RECIPE, find_optic_radiations, measure
from pipeline.optic_radiation.hemisphere import Hemisphere
from pipeline.optic_radiation.methods import trace
from pipeline.optic_radiation.meyers_loop.paths import find_meyers_loop
from pipeline.options import Options
from pipeline.side import Side
from pipeline.simulation import Cyst, Head, Loop, Protocol, simulate
from pipeline.tracking.recipe import Recipe
from pipeline.tracking.rois import place_rois
from tests.support.known import known_preparation
from tests.support.mask_shape import crosses_midline, posterior_margin_mm, split_slabs


def find(simulation, preparation):
    return find_optic_radiations(preparation, simulation.scans.t1.grid, Options(), lambda step: None)


@pytest.fixture(scope="module")
def found(short_and_long):
    return find(*short_and_long)


@pytest.mark.parametrize("side", Side)
def test_each_tip_follows_its_own_loop(short_and_long, found, side):
    truth, radiation = short_and_long[0].truth.side(side), found.sides[side]
    points = radiation.tract.mask.occupied_points()
    assert np.all(points[:, 0] * side.sign > 0)
    assert radiation.ml_tp_mm == pytest.approx(truth.ml_tp_mm, abs=2)
    assert radiation.ml_tp_mm == pytest.approx(truth.temporal_pole[1] - points[:, 1].max(), abs=0.06)
    assert radiation.ml_tp_range_mm[0] < truth.ml_tp_mm < radiation.ml_tp_range_mm[1]
    assert truth.temporal_pole[1] - radiation.margin.occupied_points()[:, 1].max() <= radiation.ml_tp_range_mm[0] + 1e-3
    assert len(radiation.tract.streamlines) >= 10_000


@pytest.mark.parametrize("side", Side)
def test_the_mask_range_and_margin_agree_with_the_probability_map(short_and_long, found, side):
    anatomy, radiation = short_and_long[1].anatomy, found.sides[side]
    probability = radiation.probability
    assert (probability.data.min(), probability.data.max()) == (0, 1)
    assert np.array_equal(probability.data >= 0.5, radiation.tract.mask.data)
    possible = probability.with_data(probability.data >= 0.1).occupied_points()
    possible_mm = anatomy.anterior_mm(radiation.temporal_pole) - anatomy.anterior_mm(possible).max()
    assert radiation.ml_tp_range_mm[0] - 1 <= possible_mm < radiation.ml_tp_mm
    assert split_slabs(radiation, anatomy) == 0
    assert posterior_margin_mm(radiation, anatomy) == pytest.approx(Options.least_margin_mm)
    assert not crosses_midline(radiation, anatomy)


def test_the_fibres_of_the_temporal_pole_do_not_draw_the_tip_into_it():
    """The right loop is too faint to be seen, and its neighbours pass for a short one."""
    head = Head(left=Loop(20), right=Loop(26, density=0.1), realistic_stem=True)
    simulation = simulate(head, replace(Protocol.single_shell(30), slab_mm=(-46, 40)))
    found = find(simulation, known_preparation(simulation))
    assert found.sides[Side.LEFT].ml_tp_mm == pytest.approx(20, abs=2)
    assert found.sides[Side.RIGHT].ml_tp_mm > 24
    assert ["right" in f.message for f in found.findings if f.code == "thin_loop"] == [True]


def test_a_stem_without_fibres_is_not_given_a_loop(short_and_long):
    simulation, preparation = short_and_long
    diffusion, grey = preparation.diffusion, preparation.responses.grey[shells_of(preparation.diffusion.bvals)[1]]

    def sample(points):
        in_stem = np.linalg.norm(points - (35, -10, -14), axis=1) < 14
        return np.where(in_stem[:, None], grey.astype(np.float32), diffusion.sample(points))

    blanked = copy(diffusion)
    object.__setattr__(blanked, "sample", sample)
    found = find(simulation, replace(preparation, diffusion=blanked))
    assert found.sides[Side.RIGHT] is None
    assert found.sides[Side.LEFT].ml_tp_mm == pytest.approx(32, abs=2)
    assert ["right" in f.message for f in found.findings if f.code == "side_not_tracked"] == [True]


def test_an_intact_loop_gives_no_warning(found):
    warnings = {
        "thin_loop",
        "vague_edge",
        "unstable_mask",
        "lesion_in_temporal_stem",
        "tip_at_boundary",
        "tip_out_of_range",
    }
    assert not warnings & {finding.code for finding in found.findings}


def test_tracking_again_on_a_mirrored_grid_gives_the_same_mask(short_and_long, found):
    simulation, preparation = short_and_long
    hemisphere = Hemisphere(preparation, preparation.tracker(Recipe.load(RECIPE), Side.RIGHT), Options())
    mirrored = simulation.scans.t1.ordered_like(np.diag([-1, 1, 1, 1]))
    mask = measure(trace("consult", hemisphere), hemisphere, mirrored.grid).tract.mask
    assert np.array_equal(mask.canonical().data, found.sides[Side.RIGHT].tract.mask.canonical().data)


def test_a_plane_that_stops_the_loop_gives_a_finding(short_and_long):
    simulation, preparation = short_and_long
    content = Recipe.load(RECIPE).model_dump()
    content["regions"]["reach"]["boxes"][0]["y"] = (-20, -1)
    recipe = Recipe.model_validate(content)
    findings = find_optic_radiations(preparation, simulation.scans.t1.grid, Options(), lambda _: None, recipe).findings
    assert ["right" in f.message for f in findings if f.code == "tip_at_boundary"] == [True]


def test_a_stem_roi_that_starts_anterior_to_the_gate_leaves_no_gap_in_the_loop(short_and_long):
    simulation, preparation = short_and_long
    content = Recipe.load(RECIPE).model_dump()
    content["regions"]["temporal_stem"]["boxes"][0]["y"] = (-12, 14)
    hemisphere = Hemisphere(preparation, preparation.tracker(Recipe.model_validate(content), Side.RIGHT), Options())
    edge_mm = find_meyers_loop(hemisphere, hemisphere.tracker.rois.masks["lgn"]).edge_mm
    assert edge_mm == pytest.approx(preparation.anatomy.anterior_mm(simulation.truth.side(Side.RIGHT).tip), abs=2)


def test_the_visual_cortex_is_grey_matter_on_its_own_side_and_a_user_can_replace_one_bank(short_and_long):
    anatomy, recipe = short_and_long[1].anatomy, Recipe.load(RECIPE)
    rois = place_rois(recipe, Side.LEFT, anatomy)
    cortex, dorsal, ventral = (
        rois.image(name).occupied_points() for name in ("visual_cortex", "v1_dorsal", "v1_ventral")
    )
    assert cortex[:, 0].max() < 0.5 and 5000 < len(cortex) < 25_000
    assert (anatomy.tissues.sample(cortex)[:, Tissue.GREY] > 0.5).mean() > 0.6
    assert dorsal[:, 2].mean() > ventral[:, 2].mean() + 8
    assert rois.holds("near_visual_cortex", np.add(cortex, (0, 3.5, 0))).all()
    ball = Image(np.linalg.norm(rois.grid.points() - (-10, -90, 12), axis=-1) < 3, rois.grid.affine)
    replaced = place_rois(recipe, Side.LEFT, anatomy, {"v1_dorsal": ball})
    assert np.array_equal(replaced.masks["visual_cortex"], ball.data | rois.masks["v1_ventral"])


def test_a_cyst_gives_a_warning_on_its_own_side_alone():
    simulation = simulate(Head(cyst=Cyst(Side.LEFT)), replace(Protocol.single_shell(30), slab_mm=(-42, 40)))
    found = find(simulation, known_preparation(simulation))
    warnings = [f.message for f in found.findings if f.code in ("lesion_in_temporal_stem", "side_not_tracked")]
    assert warnings
    assert all(" left " in message for message in warnings)
    assert found.sides[Side.RIGHT].ml_tp_mm == pytest.approx(27, abs=3)


def test_a_slab_that_misses_the_temporal_stem_is_refused(short_and_long):
    simulation, preparation = short_and_long
    slab = preparation.diffusion.slab
    raised = slab.affine.copy()
    raised[2, 3] += 28
    cut = replace(preparation, diffusion=replace(preparation.diffusion, slab=Grid(slab.shape, raised)))
    with pytest.raises(Refusal, match="left temporal stem") as refusal:
        find(simulation, cut)
    assert refusal.value.findings[0].code == "coverage"
