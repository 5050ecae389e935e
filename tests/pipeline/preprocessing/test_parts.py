import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from pipeline.diffusion.tensor import tensor_volumes
from pipeline.findings import Refusal
from pipeline.image import Grid, Image
from pipeline.preprocessing.checks import quality
from pipeline.preprocessing.denoise import denoise
from pipeline.preprocessing.motion.prediction import group_by_contrast
from pipeline.preprocessing.registration.rigid import rigid_matrix
from pipeline.preprocessing.registration.spline import Spline
from pipeline.preprocessing.susceptibility.field_map import unwrap_phase

SLAB = Grid((100, 100, 60), np.diag([2.0, 2.0, 2.0, 1.0]))


def table(count, b=1000.0):
    turns, heights = 2.4 * np.arange(count), (np.arange(count) + 0.5) / count
    rings = np.sqrt(1 - heights**2)
    directions = np.column_stack([rings * np.cos(turns), rings * np.sin(turns), heights])
    return np.r_[0, np.full(count, b)], np.vstack([np.zeros(3), directions])


def codes(findings):
    return [finding.code for finding in findings]


@given(st.integers(0, 1000), st.tuples(*[st.integers(2, 9)] * 3))
def test_spline_agrees_with_scipy_on_an_oblique_grid(seed, shape):
    random = np.random.default_rng(seed)
    affine = rigid_matrix(random.normal(size=6), np.zeros(3)) @ np.diag([-2, 1.5, 3, 1])
    image = Image(random.random(shape, np.float32), affine)
    indices = random.uniform(0.01, np.array(shape) - 1.01, (20, 3))
    spline, points = Spline.through(image), image.grid.to_world(indices)
    values, slopes = spline.with_slopes(points)
    assert values == pytest.approx(ndimage.map_coordinates(image.data, indices.T, order=3, mode="mirror"), abs=1e-4)
    for axis, nudge in enumerate(0.005 * np.eye(3)):
        assert slopes[:, axis] == pytest.approx(
            (spline.at(points + nudge) - spline.at(points - nudge)) / 0.01, abs=1e-3
        )


def test_denoising_17_volumes_finds_the_noise_and_keeps_a_sheet_one_voxel_thick():
    bvals, bvecs = table(16)
    clean = np.ones((17, 20, 20, 20), np.float32) * 100 * np.exp(-bvals * 0.8e-3)[:, None, None, None]
    clean[:, 10] = 100 * np.exp(-bvals * (0.4e-3 + 1.2e-3 * bvecs[:, 1] ** 2))[:, None, None]
    noisy = (clean + np.random.default_rng(0).normal(0, 5, clean.shape)).astype(np.float32)
    denoised, sigma = denoise(noisy, np.ones((20, 20, 20), bool))
    assert np.median(sigma) == pytest.approx(5, rel=0.1)
    assert np.std(denoised - clean) < 2.5
    sheet = clean[:, 10] - clean[:, 0]
    contrast = [np.vdot(denoised[:, x] - clean[:, 0], sheet) / np.vdot(sheet, sheet) for x in (9, 10, 11)]
    assert contrast == pytest.approx([0, 1, 0], abs=0.05)


def test_a_field_that_wraps_several_times_is_unwrapped():
    x, y, z = np.indices((20, 20, 10))
    field = 900 * np.exp(-((x - 8) ** 2 + (y - 12) ** 2 + (z - 3) ** 2) / 60)
    found, where = unwrap_phase((field + 200) % 400 - 200, np.ones(field.shape, bool), 400)
    assert where.all()
    assert np.ptp(found - field) < 0.01


def test_a_shell_too_small_to_predict_itself_is_pooled():
    bvals = np.repeat([0, 300, 1000, 2000], [2, 3, 10, 10])
    assert [len(group) for group in group_by_contrast(bvals)] == [2, 13, 10]


def test_repeated_and_opposite_directions_count_once():
    bvals, bvecs = table(20)
    assert codes(quality.protocol_findings(np.tile(bvals, 2), np.vstack([bvecs, -bvecs]), SLAB)) == ["few_directions"]
    assert quality.protocol_findings(*table(30), SLAB) == []


@pytest.mark.parametrize(
    ("shells", "is_noted"), [((1000,), False), ((1500,), False), ((1000, 3000), False), ((2000, 3000), True)]
)
def test_a_tensor_fit_at_a_high_b_value_is_noted(shells, is_noted):
    bvals, bvecs = (np.concatenate(part) for part in zip(*(table(30, b) for b in shells), strict=True))
    findings = quality.protocol_findings(bvals, bvecs, SLAB)
    assert [(finding.code, finding.severity) for finding in findings] == [("high_b_value", "note")] * is_noted
    assert all(f"fitted at b = {shells[0]}," in finding.message for finding in findings)
    assert (bvals[tensor_volumes(bvals)].max() > quality.MAX_TENSOR_B_VALUE) == is_noted


def test_thick_slices_low_signal_much_motion_and_a_poor_fit_are_marked():
    assert codes(quality.protocol_findings(*table(30), Grid(SLAB.shape, np.diag([2, 2, 3, 1])))) == ["large_voxels"]
    assert codes(quality.signal_findings(6) + quality.signal_findings(20)) == ["low_signal"]
    assert codes(quality.motion_findings(6, 0.3, 0, 33) + quality.motion_findings(1, 0.3, 1, 33)) == ["much_motion"]
    assert codes(quality.motion_findings(1, 0.3, 5, 33)) == ["much_motion"]
    assert codes(quality.registration_findings(0.4, 0.4)) == ["poor_registration"]
    assert quality.registration_findings(0.9, 0.91) == []  # a symmetric head


@pytest.mark.parametrize(
    ("check", "code"),
    [
        (lambda: quality.require_volumes(table(30)[0][1:], SLAB), "no_b0"),
        (lambda: quality.require_volumes(table(30, 200)[0], SLAB), "low_b_value"),
        (lambda: quality.require_volumes(table(30)[0], Grid((100, 100, 3), SLAB.affine)), "coverage"),
        (lambda: quality.require_directions(*table(6)), "too_few_directions"),
        (lambda: quality.require_directions(*(part[:20] for part in table(400))), "too_few_directions"),
        (lambda: quality.registration_findings(float("nan"), 0.0), "registration_failed"),
    ],
)
def test_data_that_cannot_work_are_refused(check, code):
    with pytest.raises(Refusal) as refusal:
        check()
    assert codes(refusal.value.findings) == [code]
