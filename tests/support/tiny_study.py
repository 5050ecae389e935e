"""A study of a few hundred random voxels, and ways to alter and compare it."""

from dataclasses import replace

import numpy as np
import pydicom
from pydicom.uid import generate_uid
from scipy.spatial.transform import Rotation

from pipeline.core.scans import DiffusionScan, FieldMap, Scans
from pipeline.image import Image


def oblique(spacing_mm, degrees=(8, -5, 11)):
    """Return an affine with this voxel spacing, rotated about all three axes."""
    affine = np.eye(4)
    affine[:3, :3] = Rotation.from_euler("xyz", degrees, degrees=True).as_matrix() * spacing_mm
    affine[:3, 3] = (-11.5, 20.25, -7)
    return affine


def noise(seed, shape, affine):
    """Return an image of random whole numbers."""
    return Image(np.random.default_rng(seed).integers(0, 2000, shape).astype(np.float32), affine)


def tiny_diffusion(seed=1, bvals=(0, *[1000] * 7), **fields):
    """Return a small diffusion scan of noise with random gradients. `fields` replace its own."""
    bvals = np.array(bvals, float)
    bvecs = np.random.default_rng(seed).normal(size=(len(bvals), 3))
    bvecs *= (bvals > 50)[:, None] / np.linalg.norm(bvecs, axis=1, keepdims=True)
    image = noise(seed, (8, 10, 5, len(bvals)), oblique((2, 2.25, 2.5)))
    return replace(DiffusionScan(image, bvals, bvecs, 1, -1, 0.04, 0.085), **fields)


def tiny_scans(**fields):
    """Return a small T1 and diffusion scan of noise. `fields` replace those of the Scans."""
    return replace(Scans(noise(0, (8, 9, 7), oblique((1, 1.1, 1.2), (-4, 6, 3))), tiny_diffusion()), **fields)


def tiny_field_map(wrap_hz=400.0):
    """Return a small field map of noise."""
    magnitude = noise(5, (6, 6, 4), oblique((3, 3, 3)))
    return FieldMap(magnitude.with_data(magnitude.data / 6 - 150), magnitude, wrap_hz)


def edit(paths, change=None, **attributes):
    """Rewrite DICOM files in place with these attributes, and then call `change` on each. None removes one."""
    for path in list(paths):
        dataset = pydicom.dcmread(path)
        for keyword, value in attributes.items():
            if value is None:
                dataset.pop(keyword, None)
            else:
                setattr(dataset, keyword, value)
        if change:
            change(dataset)
        dataset.save_as(path)


def clone_series(source, target, number, change=None, **attributes):
    """Copy a series into the new folder `target`, with new UIDs and this series number, and edit it as `edit` does."""
    target.mkdir()
    series_uid = generate_uid()
    for path in source.iterdir():
        (target / path.name).write_bytes(path.read_bytes())
        identity = {"SeriesInstanceUID": series_uid, "SOPInstanceUID": generate_uid(), "SeriesNumber": number}
        edit([target / path.name], change, **{**identity, **attributes})


def assert_same_image(found, expected, atol=0.0):
    """Assert that two images are equal in patient space, whatever their voxel order."""
    found = found.ordered_like(expected.affine)
    np.testing.assert_allclose(found.affine, expected.affine, atol=1e-3)
    np.testing.assert_allclose(found.data, expected.data, atol=atol)


def phase_direction(scan):
    """Return the unit vector of phase encoding in patient space. An unknown polarity counts as positive."""
    return scan.image.affine[:3, scan.phase_axis] / scan.image.grid.spacing_mm[scan.phase_axis] * (scan.phase_sign or 1)


def assert_same_diffusion(found, expected):
    """Assert that two diffusion scans are equal. A gradient and its negative count as equal, as they do physically."""
    assert_same_image(found.image, expected.image, atol=1e-6 * expected.image.data.max())
    np.testing.assert_allclose(found.bvals, expected.bvals)
    signs = np.where((found.bvecs * expected.bvecs).sum(axis=1, keepdims=True) < 0, -1, 1)
    np.testing.assert_allclose(found.bvecs * signs, expected.bvecs, atol=2e-3)
    cosine = phase_direction(found) @ phase_direction(expected)
    assert (cosine if found.phase_sign and expected.phase_sign else abs(cosine)) > 0.999


def assert_same_scans(found, expected):
    """Assert that the T1s, the diffusion series and the extra series are equal."""
    assert_same_image(found.t1, expected.t1)
    for one, other in zip(
        [found.diffusion, *found.companions], [expected.diffusion, *expected.companions], strict=True
    ):
        assert_same_diffusion(one, other)
