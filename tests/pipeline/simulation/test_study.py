from dataclasses import replace

import numpy as np
import pytest
from dipy.core.gradients import gradient_table
from dipy.reconst.dti import TensorModel
from scipy import ndimage

from pipeline.image import Grid, transform
from pipeline.side import Side
from pipeline.simulation import Artefacts, Cyst, FaDrop, Head, Loop, Pose, Protocol, Resection, simulate

SLAB = replace(Protocol.coarse(), slab_mm=(-38, 20))
NOISELESS = replace(SLAB, snr=np.inf)
HEAD = Head(Loop(20), Loop(33), scale=(0.95, 0.92, 0.97), warp_mm=2.5, warp_seed=1)
POSES = {"pose": Pose((15, -5, 8), (4, 10, -20)), "diffusion_pose": Pose((-6, 4, -10), (-8, 0, 12))}
MOVED_CHIASM = (5.0, 4.0, -4.8)


@pytest.fixture(scope="module")
def plain():
    return simulate(HEAD, NOISELESS, **POSES)


@pytest.fixture(scope="module")
def diseased():
    changes = {"cyst": Cyst(Side.RIGHT), "resection": Resection(Side.LEFT, 33), "fa_drop": FaDrop()}
    moves = {"chiasm_shift_mm": MOVED_CHIASM, "left_lgn_shift_mm": (0, 0, 3)}
    return simulate(replace(HEAD, olfactory_tracts=False, **changes, **moves), NOISELESS, **POSES)


@pytest.fixture(scope="module")
def with_artefacts():
    artefacts = replace(Artefacts.typical(), motion_mm=3)
    return simulate(HEAD, replace(NOISELESS, reverse_b0s=1, field_map=True, phase_sign=-1), artefacts, **POSES)


def in_diffusion(study, t1_points):
    return transform(np.linalg.inv(study.truth.diffusion_to_t1), t1_points)


def tensors_at(study, t1_points):
    scan = study.scans.diffusion
    signal = scan.image.sample(in_diffusion(study, t1_points))
    return TensorModel(gradient_table(scan.bvals, bvecs=scan.bvecs)).fit(signal)


def volume_of(image, index):
    return image.with_data(image.data[..., index])


@pytest.mark.parametrize("side", Side)
def test_the_true_mask_ends_at_the_ml_tp_in_a_warped_and_tilted_head(plain, side):
    truth, anterior = plain.truth.side(side), plain.truth.head_to_t1[:3, 1]
    affine = np.diag([0.5, 0.5, 0.5, 1])
    affine[:3, 3] = truth.tip - 20
    points = plain.truth.mask(f"optic_radiation_{side}", Grid((80, 80, 80), affine)).occupied_points()
    assert truth.ml_tp_mm == pytest.approx(HEAD.loop(side).ml_tp_mm, abs=0.1)
    assert truth.temporal_pole @ anterior - (points @ anterior).max() == pytest.approx(truth.ml_tp_mm, abs=0.4)
    assert 25 - plain.truth.to_template(points)[:, 1].max() == pytest.approx(truth.nml_tp_mm, abs=0.6)
    assert side.sign * (truth.tip - plain.truth.chiasm)[0] > 20


@pytest.mark.parametrize("side", Side)
def test_the_landmarks_lie_on_what_the_t1_shows(plain, side):
    truth, step = plain.truth.side(side), 2.5 * plain.truth.head_to_t1[:3, 1]
    behind, ahead = plain.scans.t1.sample(np.array([truth.temporal_pole - step, truth.temporal_pole + step]))
    assert behind > 2 * ahead
    assert plain.truth.tissues()["grey"].sample(truth.temporal_pole - step) > 0.6


def test_the_t1_and_the_tips_are_independent(plain):
    other = simulate(replace(HEAD, left=Loop(34, 3), right=Loop(19, 7, 5, 2)), NOISELESS, **POSES)
    np.testing.assert_array_equal(other.scans.t1.data, plain.scans.t1.data)
    changed = np.abs(other.scans.diffusion.image.data - plain.scans.diffusion.image.data).max(axis=-1)
    tip = plain.scans.diffusion.image.grid.to_voxel(in_diffusion(plain, plain.truth.side(Side.LEFT).tip))
    assert ndimage.maximum_filter(changed, 3)[tuple(np.rint(tip).astype(int))] > 30


@pytest.mark.parametrize("name", ["optic_radiation_left", "peduncle_right", "callosum_left", "uncinate_right"])
def test_tensors_point_along_the_true_fibres(plain, name):
    fibres = list(plain.truth.fibres(name))[::5]
    points = np.concatenate(fibres)
    tangents = np.concatenate([np.gradient(in_diffusion(plain, fibre), axis=0) for fibre in fibres])
    fit = tensors_at(plain, points)
    cosines = np.abs((fit.evecs[..., 0] * tangents).sum(axis=1)) / np.linalg.norm(tangents, axis=1)
    assert np.median(cosines[fit.fa > 0.3]) > np.cos(np.radians(10))


def test_the_seed_changes_only_the_noise_which_has_the_stated_strength():
    first, again, second = (simulate(HEAD, SLAB, Artefacts.typical(), seed) for seed in (1, 1, 2))
    np.testing.assert_array_equal(first.scans.diffusion.image.data, again.scans.diffusion.image.data)
    np.testing.assert_array_equal(first.truth.diffusion.motion, second.truth.diffusion.motion)
    b0 = first.truth.diffusion.clean.data[..., 0]
    white = first.truth.tissues(first.truth.diffusion.grid)["white"].data > 0.95
    difference = (first.scans.diffusion.image.data - second.scans.diffusion.image.data)[..., 0]
    assert np.median(b0[white]) / (difference[white].std() / np.sqrt(2)) == pytest.approx(SLAB.snr, rel=0.08)


def test_without_artefacts_the_scan_is_the_clean_data(plain):
    np.testing.assert_allclose(plain.scans.diffusion.image.data, plain.truth.diffusion.clean.data, atol=0.501)


def undone(series, scan, volume, points):
    """The scan's values at still points, using the true displacement, its Jacobian and the true gain."""

    def shown(at):
        return at + series.displacement_mm(volume, at)

    step = np.array([0, 0.5, 0])
    jacobian = np.linalg.norm(shown(points + step) - shown(points - step), axis=1)
    return volume_of(scan.image, volume).sample(shown(points), 3) * jacobian / series.gain.sample(shown(points))


def test_the_true_displacements_undo_the_artefacts(with_artefacts):
    series, scan = with_artefacts.truth.diffusion, with_artefacts.scans.diffusion
    brain = ndimage.binary_erosion(series.clean.data[..., 0] > 300, iterations=4)
    points = series.grid.to_world(np.argwhere(brain))
    cases = [(series, scan, v) for v in range(len(scan.bvals)) if v not in series.spoilt_volumes]
    for truth, taken, volume in [*cases, (with_artefacts.truth.reverse, with_artefacts.scans.companions[0], 0)]:
        clean = truth.clean.data[brain, volume]
        before = np.abs(taken.image.data[brain, volume] - clean).mean()
        assert np.abs(undone(truth, taken, volume, points) - clean).mean() < before / 5


def test_motion_has_the_stated_size_and_turns_the_gradients(with_artefacts):
    series = with_artefacts.truth.diffusion
    points = series.grid.to_world(np.argwhere(series.clean.data[..., 0] > 300))
    moved = np.array([transform(matrix, points) - points for matrix in series.motion])
    assert np.sqrt((moved**2).sum(axis=-1).mean()) == pytest.approx(3, rel=0.25)
    assert not moved[0].any()
    turned_with_head = [matrix[:3, :3] @ g for matrix, g in zip(series.motion, series.bvecs, strict=True)]
    np.testing.assert_allclose(turned_with_head, with_artefacts.scans.diffusion.bvecs, atol=1e-9)
    assert np.abs(series.bvecs - series.scanner_bvecs).max() > 0.01


def test_outlier_volumes_have_dark_slices(with_artefacts):
    means = with_artefacts.scans.diffusion.image.data.mean(axis=(0, 1))
    dips = means[4:-4] / ((means[3:-5] + means[5:-3]) / 2)
    outliers = with_artefacts.truth.diffusion.spoilt_volumes
    assert len(outliers) == 2
    assert np.flatnonzero(dips.min(axis=0) < 0.7).tolist() == outliers


def test_the_field_map_predicts_the_shift_with_the_recorded_polarity(with_artefacts):
    scan, (reverse,), field = (
        with_artefacts.scans.diffusion,
        with_artefacts.scans.companions,
        with_artefacts.scans.field_map,
    )
    strong = field.magnitude.data > 300
    predicted_mm = field.hz.data[strong] * scan.readout_s * scan.phase_sign * scan.image.grid.spacing_mm[1]
    points = field.hz.grid.to_world(np.argwhere(strong))
    true_mm = with_artefacts.truth.diffusion.displacement_mm(0, points)[:, scan.phase_axis]
    assert np.abs(true_mm).max() > 5
    assert np.abs(predicted_mm - true_mm).mean() < 0.3
    assert reverse.phase_sign == -scan.phase_sign
    np.testing.assert_allclose(with_artefacts.truth.reverse.susceptibility_mm.sample(points), -true_mm, atol=1e-3)


def test_a_cyst_is_csf_in_both_scans_and_cuts_the_loop(plain, diseased):
    loop = plain.truth.mask("meyer_right")
    lost = loop.with_data(loop.data & ~diseased.truth.mask("meyer_right").data).occupied_points()
    assert len(lost) * loop.grid.voxel_mm3 > 300
    assert np.median(diseased.scans.t1.sample(lost)) < np.median(plain.scans.t1.sample(lost)) / 3
    assert np.median(tensors_at(diseased, lost).md) > 2e-3


def test_a_resection_takes_the_anterior_part_of_the_loop(plain, diseased):
    before, after = plain.truth.side(Side.LEFT), diseased.truth.side(Side.LEFT)
    assert after.ml_tp_mm > before.ml_tp_mm + 7
    assert diseased.scans.t1.sample(before.tip) < plain.scans.t1.sample(before.tip) / 3


def test_an_fa_drop_is_local(plain, diseased):
    points = plain.truth.from_template([FaDrop().centre_mm, (24, -16, 10)])
    at_lesion, elsewhere = tensors_at(diseased, points).fa / tensors_at(plain, points).fa
    assert at_lesion < 0.6
    assert elsewhere == pytest.approx(1, abs=0.02)


def test_the_chiasm_and_the_lgn_move_with_their_fibres(plain, diseased):
    truth = diseased.truth
    moved = np.diff(truth.to_template([plain.truth.chiasm, truth.chiasm]), axis=0)[0]
    np.testing.assert_allclose(moved, MOVED_CHIASM, atol=0.01)
    assert np.linalg.norm(truth.centre_line("right_eye_to_left_lgn") - truth.chiasm, axis=1).min() < 1
    assert diseased.scans.t1.sample(truth.chiasm) > 2 * diseased.scans.t1.sample(plain.truth.chiasm)
    lgn = truth.side(Side.LEFT).lgn
    assert np.linalg.norm(lgn - plain.truth.side(Side.LEFT).lgn) == pytest.approx(3, abs=0.7)
    np.testing.assert_allclose(truth.centre_line("optic_radiation_left")[0], lgn, atol=0.01)
    np.testing.assert_allclose(truth.centre_line("right_eye_to_left_lgn")[-1], lgn, atol=0.01)


def test_the_olfactory_tracts_can_be_left_out(plain, diseased):
    line = plain.truth.centre_line("olfactory_left")
    assert np.median(tensors_at(diseased, line).fa) < np.median(tensors_at(plain, line).fa) / 3
    with pytest.raises(ValueError, match="has no olfactory_left"):
        diseased.truth.mask("olfactory_left")


def test_a_lobectomy_takes_the_pole_of_one_side(plain):
    after = simulate(replace(HEAD, resection=Resection(Side.LEFT, lobectomy=True)), NOISELESS, **POSES)
    inside_poles = np.array([plain.truth.side(side).temporal_pole - 4 * plain.truth.head_to_t1[:3, 1] for side in Side])
    left, right = after.scans.t1.sample(inside_poles) / plain.scans.t1.sample(inside_poles)
    assert left < 0.4
    assert right == 1
