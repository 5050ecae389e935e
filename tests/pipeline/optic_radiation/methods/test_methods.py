"""The other methods, the measures and the second opinion, on one simulated head."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from pipeline.analysis import check_options
from pipeline.findings import Status, UsageError, status_of
from pipeline.image import Image
from pipeline.masks.mni import mask_in_mni, masks_in_mni
from pipeline.masks.threshold import dice
from pipeline.measures.anatomical.landmarks import horn_tip
from pipeline.measures.anatomical.thalamus import find_thalamus
from pipeline.measures.anatomical.whole_brain import brain_measures
from pipeline.measures.centre_lines import resample_streamlines
from pipeline.measures.lgn import find_lgn
from pipeline.optic_radiation import find
from pipeline.optic_radiation.find import RECIPE, find_optic_radiations, measure
from pipeline.optic_radiation.hemisphere import Hemisphere, Tracing, Untracked
from pipeline.optic_radiation.measurements import add_measures, measure_findings
from pipeline.optic_radiation.methods import contrack, thalamic, trace
from pipeline.options import Options
from pipeline.result import BUNDLES, Result
from pipeline.result_folder.writer import build_document, write_images_and_tracts
from pipeline.side import Side
from pipeline.simulation import Head, Loop, Pose, Protocol, simulate
from pipeline.tracking.recipe import EXCLUSION, Recipe
from tests.dicom_profiles.handmade import small_result
from tests.support.known import known_preparation

LGN_SHIFT_MM = (2.1, -2.1, 0.0)


@pytest.fixture(scope="module")
def head():
    """Tilted, with a long loop on the left, and on the right a short one whose LGN is moved by 3 mm."""
    shape = Head(Loop(22), Loop(31), right_lgn_shift_mm=LGN_SHIFT_MM)
    simulation = simulate(shape, replace(Protocol.single_shell(30), slab_mm=(-42, 40)), seed=1, pose=Pose((8, 3, -5)))
    preparation, recipe = known_preparation(simulation), Recipe.load(RECIPE)
    sides = {side: Hemisphere(preparation, preparation.tracker(recipe, side), Options()) for side in Side}
    return SimpleNamespace(truth=simulation.truth, preparation=preparation, anatomy=preparation.anatomy, sides=sides)


def true_tracing(head, side):
    mask = head.truth.mask(f"optic_radiation_{side}")
    return Tracing(head.truth.fibres(f"optic_radiation_{side}"), mask.with_data(2.0 * mask.data))


def measured(head, side, tracing):
    return add_measures(measure(tracing, head.sides[side], head.truth.grid), tracing, head.sides[side])


def values(radiation):
    return {figure.key: figure.value for figure in radiation.tract.measures}


@pytest.fixture(scope="module")
def perfect(head):
    return {side: measured(head, side, true_tracing(head, side)) for side in Side}


@pytest.mark.parametrize("side", Side)
def test_the_true_tract_gives_the_true_distances_and_bundles(head, perfect, side):
    truth, radiation = head.truth.side(side), perfect[side]
    assert values(radiation)["ml_th_mm"] == pytest.approx(truth.ml_th_mm, abs=2)
    assert values(radiation)["ml_op_mm"] == pytest.approx(truth.ml_op_mm, abs=2)
    assert values(radiation)["ad_um2_ms"] > values(radiation)["md_um2_ms"] > values(radiation)["rd_um2_ms"]
    assert radiation.bundles["meyer"].mask.sample(radiation.tip, order=0)
    for name in BUNDLES:
        found = radiation.bundles[name].mask.data
        overlaps = {other: dice(found, head.truth.mask(f"{other}_{side}").data) for other in BUNDLES}
        assert max(overlaps, key=overlaps.get) == name


def test_a_moved_lgn_is_found_where_it_was_moved_to(head):
    found = find_lgn(head.sides[Side.RIGHT].tracker, head.anatomy)
    assert np.linalg.norm(found.centre - head.truth.side(Side.RIGHT).lgn) < np.linalg.norm(LGN_SHIFT_MM) / 2


def test_the_thalamus_ends_at_the_patients_own_csf_and_is_not_guessed_without_tissue(head):
    tissues, diffusion = head.anatomy.tissues, head.preparation.diffusion
    whole = find_thalamus(head.anatomy, diffusion, Side.LEFT).occupied_points()
    cut_mm = np.quantile(whole[:, 1], 0.7)
    flooded = tissues.data.copy()
    flooded[tissues.grid.points()[..., 1] > cut_mm] = (1, 0, 0)
    rest = find_thalamus(replace(head.anatomy, tissues=tissues.with_data(flooded)), diffusion, Side.LEFT)
    assert rest.data.sum() == pytest.approx(0.7 * len(whole), rel=0.1)
    flooded[:] = (1, 0, 0)
    assert find_thalamus(replace(head.anatomy, tissues=tissues.with_data(flooded)), diffusion, Side.LEFT) is None


@pytest.mark.parametrize("side", Side)
def test_lengths_and_diffusivities_are_the_simulated_ones(head, perfect, side):
    radiation, fibres = perfect[side], head.truth.fibres(f"optic_radiation_{side}")
    found, pole_mm = values(radiation), head.anatomy.anterior_mm(radiation.temporal_pole)
    lengths_mm = [np.linalg.norm(np.diff(fibre, axis=0), axis=1).sum() for fibre in fibres]
    assert found["mean_length_mm"] == pytest.approx(np.mean(lengths_mm), abs=0.1)
    depths_mm = np.array([pole_mm - head.anatomy.anterior_mm(fibre).max() for fibre in fibres])
    assert np.mean(depths_mm < found["ml_tp_95_mm"]) == pytest.approx(0.05, abs=0.02)
    for tract in (radiation.tract, *radiation.bundles.values()):
        own = {figure.key: figure.value for figure in tract.measures}
        assert own["linear_ad_um2_ms"] == pytest.approx(1.56, abs=0.12)
        assert own["linear_rd_um2_ms"] == pytest.approx(0.45, abs=0.08)
    assert found["linear_ad_um2_ms"] > found["ad_um2_ms"] and found["linear_rd_um2_ms"] < found["rd_um2_ms"]


def test_the_nuclei_bundles_scores_and_whole_brain_are_stored(head, perfect, tmp_path):
    t1, left = Image(np.zeros(head.truth.grid.shape, np.uint8), head.truth.grid.affine), perfect[Side.LEFT]
    scores = np.arange(len(left.tract.streamlines)) / 8
    sides = {Side.LEFT: replace(left, tract=replace(left.tract, scores=scores), probability=None), Side.RIGHT: None}
    brain = brain_measures(head.anatomy, head.preparation.diffusion)
    result = Result(t1, head.anatomy.to_head, sides, (), small_result().evidence, whole_brain=brain)
    write_images_and_tracts(replace(result, in_mni=masks_in_mni(result, head.anatomy.mni)), tmp_path)
    assert np.array_equal(np.loadtxt(tmp_path / "tracts" / "optic_radiation_left_scores.txt"), scores)
    true_lgn = head.truth.side(Side.LEFT).lgn
    for path, centre in (("lgn_left", true_lgn), ("mni/lgn_left", head.truth.to_template(true_lgn))):
        lgn = Image.load(tmp_path / "images" / f"{path}.nii.gz")
        assert np.linalg.norm(lgn.occupied_points().mean(axis=0) - centre) < 1
        assert lgn.data.sum() * lgn.grid.voxel_mm3 == pytest.approx(values(left)["lgn_mm3"], rel=0.15)
    stored = Image.load(tmp_path / "images" / "mni" / "meyer_bundle_left.nii.gz")
    alone = mask_in_mni(left.bundles["meyer"].mask, head.anatomy.mni)
    assert dice(stored.data > 0, alone.on(stored.grid, order=0).data) > 0.99
    whole = build_document(result).whole_brain
    assert 1300 < whole["volume_ml"] < 1800  # the template is a large head
    assert whole["white_linear_ad_um2_ms"] == pytest.approx(1.56, abs=0.2)


def test_a_collapsed_horn_has_no_tip(head):
    dry = replace(
        head.anatomy, tissues=head.anatomy.tissues.with_data(head.anatomy.tissues.data * np.float32([0, 1, 1]))
    )
    assert horn_tip(dry, Side.LEFT) is None


@pytest.mark.parametrize("side", Side)
def test_a_dark_amygdala_is_not_taken_for_the_horn(head, side):
    csf, grey, white = np.moveaxis(head.anatomy.tissues.data, 3, 0)
    dark = head.anatomy.tissues.with_data(np.stack([csf + 0.32 * grey, 0.68 * grey, white], axis=-1))
    found, true = horn_tip(replace(head.anatomy, tissues=dark), side), head.truth.side(side).horn_tip
    assert head.anatomy.anterior_mm(found) == pytest.approx(head.anatomy.anterior_mm(true), abs=2)


def test_an_unusual_value_is_kept_and_gives_a_finding(head, perfect):
    assert "ML-OP" not in " ".join(finding.message for finding in measure_findings(perfect[Side.LEFT]))
    poles = {side: pole - [0, 30, 0] for side, pole in head.anatomy.occipital_poles.items()}
    preparation = replace(head.preparation, anatomy=replace(head.anatomy, occipital_poles=poles))
    hemisphere = replace(head.sides[Side.LEFT], preparation=preparation)
    radiation = add_measures(perfect[Side.LEFT], true_tracing(head, Side.LEFT), hemisphere)
    (finding,) = (finding for finding in measure_findings(radiation) if "ML-OP" in finding.message)
    assert values(radiation)["ml_op_mm"] > 130
    assert (finding.code, finding.severity) == ("measure_out_of_range", "review")


def test_a_fragment_without_a_loop_gives_findings(head):
    tracing = replace(true_tracing(head, Side.LEFT), streamlines=head.truth.fibres("direct_left"))
    tracing.support.data[head.anatomy.anterior_mm(tracing.support.grid.points()) > -60] = 0
    codes = {finding.code for finding in measure_findings(measured(head, Side.LEFT, tracing))}
    assert {"incomplete_tract", "no_meyer_bundle"} <= codes


def test_the_measures_reach_the_summary(head, perfect):
    content = build_document(Result(head.anatomy.t1, head.anatomy.to_head, perfect, (), evidence=None)).as_json()
    left = content["optic_radiation"]["left"]
    assert {"ml_th_mm", "ml_op_mm", "lgn_mm3", "fa", "thalamus_ml", "area_min_mm2"} < left.keys()
    assert tuple(left["bundles"]) == BUNDLES
    assert len(left["profiles"]["area_mm2"]) == 18
    assert left["lgn_ras_mm"] == pytest.approx(head.truth.side(Side.LEFT).lgn, abs=2.5)
    assert content["asymmetry"]["ml_tp_mm"] == pytest.approx(22 - 31, abs=1.5)


@pytest.mark.parametrize("side", Side)
def test_splenium_fibres_are_rejected_and_the_radiation_is_kept(head, side):
    def kept(name):
        lines = resample_streamlines(head.truth.fibres(f"{name}_{side}"), thalamic.MDF_POINTS)
        return thalamic.nearer_radiation_than_splenium(head.anatomy.mni.to_mni(lines) * [side.sign, 1, 1])

    assert not kept("splenium").any()
    assert kept("optic_radiation").all()


@pytest.mark.parametrize("method", ["contrack", "thalamic", "deterministic"])
def test_each_method_finds_the_radiation_and_is_never_ok(head, method, monkeypatch):
    monkeypatch.setattr(contrack, "PATHS", 3000)
    monkeypatch.setattr(contrack, "LOOP_PATHS", 3000)
    monkeypatch.setattr(thalamic, "SEEDS_PER_VOXEL", 50)
    tracing = trace(method, head.sides[Side.LEFT])
    radiation = measured(head, Side.LEFT, tracing)
    assert dice(radiation.tract.mask.data, head.truth.mask("optic_radiation_left").data) > 0.55
    assert radiation.ml_tp_range_mm[0] < 22 < radiation.ml_tp_range_mm[1]
    assert status_of(tracing.findings) is Status.REVIEW
    starts, ends = head.anatomy.anterior_mm(resample_streamlines(tracing.streamlines, 2)).T
    assert np.all(starts > ends)
    if method == "contrack":
        for tract in (radiation.tract, *radiation.bundles.values()):
            assert len(tract.scores) == len(tract.streamlines) and np.isfinite(tract.scores).all()
    if method == "deterministic":
        dorsal, ventral = (
            radiation.bundles[name].mask.occupied_points()[:, 2].mean() for name in ("dorsal", "ventral")
        )
        assert dorsal > ventral + 3


@pytest.mark.parametrize("method", ["contrack", "thalamic", "deterministic"])
def test_an_exclusion_across_the_tract_leaves_the_side_untracked(head, method, monkeypatch):
    monkeypatch.setattr(contrack, "ATTEMPTS", 40_000)
    monkeypatch.setattr(thalamic, "SEEDS_PER_VOXEL", 10)
    hemisphere = head.sides[Side.LEFT]
    rois = hemisphere.tracker.rois
    masks = {**rois.masks, EXCLUSION: np.abs(rois.mni[..., 1] + 45) < 3}
    cut = replace(hemisphere.tracker, rois=replace(rois, masks=masks))
    with pytest.raises(Untracked):
        trace(method, replace(hemisphere, tracker=cut))


def test_only_a_second_opinion_that_is_more_anterior_asks_for_review(head, monkeypatch):
    """The first method is made to lose the anterior 12 mm of the left loop, and the second those of the right."""

    def lossy(method, hemisphere):
        tracing = true_tracing(head, hemisphere.side)
        if (method == "consult") is (hemisphere.side is Side.LEFT):
            tip_mm = head.anatomy.anterior_mm(head.truth.side(hemisphere.side).tip)
            tracing.support.data[head.anatomy.anterior_mm(tracing.support.grid.points()) > tip_mm - 12] = 0
        return tracing

    monkeypatch.setattr(find, "trace", lossy)
    found = find_optic_radiations(head.preparation, head.truth.grid, Options(second_opinion="thalamic"), lambda _: None)
    assert [opinion.ml_tp_mm for opinion in found.opinions] == pytest.approx([22, 43], abs=1.5)
    (finding,) = (finding for finding in found.findings if finding.code == "second_opinion_further_forward")
    assert finding.severity == "review"
    assert " left " in finding.message


def test_a_method_cannot_be_its_own_second_opinion():
    with pytest.raises(UsageError, match="another method"):
        check_options(Options(method="thalamic", second_opinion="thalamic"))
