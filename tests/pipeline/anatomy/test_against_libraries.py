"""The brain mask, N4 and the registration are run by our own code, and are checked here against their authors'."""

import ants
import numpy as np
import pytest
import torch
from deepbet.bet import BrainExtraction
from scipy import ndimage
from scipy.spatial.transform import Rotation

from pipeline.anatomy import n4
from pipeline.anatomy.linknet import LinkNet
from pipeline.anatomy.mni import register_to_mni
from pipeline.anatomy.registration.metrics import correlation, mutual_information
from pipeline.anatomy.registration.syn import register_syn
from pipeline.anatomy.template import template
from pipeline.image import Image, grid_around, transform

DEEP_POINTS = np.random.default_rng(0).uniform((-45, -85, -20), (45, 5, 25), (2000, 3))


def bent(points, size_mm):
    """Return MNI points after a smooth warp that differs between left and right."""
    return points + size_mm * np.sin(np.roll(points, 1, axis=-1) / 22 + [0.5, 2.0, 4.0])


def template_at(voxel_mm):
    grid = grid_around(np.array([[-78.0, -114, -76], [78, 82, 86]]), voxel_mm)
    return Image(template("t1").smoothed(voxel_mm / 3).sample(grid.points()), grid.affine)


@pytest.mark.parametrize("network", ["model", "bbox_model"])
def test_the_linknet_gives_what_deepbets_torchscript_gives(network):
    traced = getattr(BrainExtraction(no_gpu=True), network)
    image = torch.from_numpy(template("t1").data[2:194:3, 20:212:2, :192:3][:, :, :64].copy())
    image = torch.nn.functional.interpolate(image[None, None], (64, 96, 64))
    with torch.no_grad():
        expected = traced(image)[0, 1]
        assert expected.max() > 0.9 and expected.min() < 0.1
        assert torch.allclose(LinkNet(traced)(image)[0, 1], expected, atol=2e-3)


def test_n4_gives_the_field_of_ants():
    clean = template_at(1.5)
    x, y, z = np.moveaxis(clean.grid.points(), -1, 0) / 80
    image, mask = np.maximum(clean.data * np.exp(0.2 * x - 0.15 * y * z), 0.01), clean.data > 0.2
    every = (slice(None, None, n4.STRIDE),) * 3
    expected = ants.n4_bias_field_correction(
        ants.from_numpy(image[every]),
        ants.from_numpy(mask[every].astype(np.float32)),
        shrink_factor=1,
        convergence={"iters": [iterations for _, iterations in n4.LEVELS], "tol": 1e-6},
        return_bias_field=True,
    ).numpy()
    assert np.ptp(expected[mask[every]]) > 0.2
    assert np.abs(n4.bias_field(image, mask)[every] / expected - 1)[mask[every]].max() < 0.002


@pytest.mark.parametrize("size_mm", [2, 6])
def test_syn_finds_a_known_warp_about_as_well_as_ants_and_inverts_it(size_mm):
    moving = template_at(3.0)
    fixed = moving.with_data(template("t1").smoothed(1).sample(bent(moving.grid.points(), size_mm)) ** 1.5)
    warp, unwarp = register_syn(fixed, moving)
    ours = DEEP_POINTS + warp.sample(DEEP_POINTS)

    given = (ants.from_numpy(image.data) for image in (fixed, moving))
    options = {"initial_transform": "Identity", "grad_step": 0.25, "reg_iterations": (40, 25, 8)}
    in_voxels = ants.image_read(ants.registration(*given, "SyNOnly", **options)["fwdtransforms"][0]).numpy()
    theirs = DEEP_POINTS + 3.0 * fixed.with_data(in_voxels).sample(DEEP_POINTS)

    our_mm, their_mm = (np.linalg.norm(found - bent(DEEP_POINTS, size_mm), axis=1).mean() for found in (ours, theirs))
    assert our_mm < min(1.25 * their_mm, 0.6 * size_mm)
    assert np.abs(ours + unwarp.sample(ours) - DEEP_POINTS).max() < 0.5


@pytest.mark.parametrize("degrees", [(40, 0, 0), (-35, 10, -15), (5, 25, 30)])
def test_a_small_head_that_is_tilted_far_is_registered(degrees):
    pose = np.eye(4)
    pose[:3, :3] = Rotation.from_euler("xyz", degrees, degrees=True).as_matrix() @ np.diag([0.8, 0.9, 0.85])
    pose[:3, 3] = (20, 60, -110)
    source = Image(ndimage.gaussian_filter(template("t1").data, 0.5), pose @ template("t1").affine)
    mni = register_to_mni(source.on(grid_around(source.occupied_points()[::50], 1.5, pad_mm=10)))
    assert np.linalg.norm(mni.to_patient(DEEP_POINTS) - transform(pose, DEEP_POINTS), axis=1).max() < 1.5


@pytest.mark.parametrize("metric", [correlation, mutual_information])
def test_a_metrics_derivatives_predict_its_change(metric):
    random = np.random.default_rng(0)
    fixed = random.uniform(0.1, 0.9, 20000)
    moving = fixed**2 + random.uniform(0.01, 0.1, len(fixed))
    derivatives = metric(fixed, moving)[1]
    step = 1e-4 * np.sign(derivatives)
    change = metric(fixed, moving + step)[0] - metric(fixed, moving - step)[0]
    assert change == pytest.approx(2 * derivatives @ step, rel=0.01)
