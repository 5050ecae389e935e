"""A viewer that trusts a capture's geometry finds things where the T1 and the SEG have them."""

from dataclasses import replace

import numpy as np
import pytest
from pydicom import dcmread
from scipy import ndimage
from scipy.spatial.transform import Rotation

from dicom_profiles.outputs import write_outputs
from dicom_profiles.outputs.segments import OTHER_TRACT_COLOURS
from pipeline.core.streamlines import Streamlines
from pipeline.image import Image
from pipeline.result import Tract
from pipeline.side import Side
from tests.dicom_profiles.handmade import MARKER, centred_grid, head, small_result
from tests.dicom_profiles.outputs import sources
from tests.dicom_profiles.outputs.sources import FLIP, errors_of, files_in, own_profile, segment_points, write_t1


def positions(capture):
    """The RAS position of each pixel, by the standard's formula."""
    across, down = np.reshape(capture.ImageOrientationPatient, (2, 3))
    steps = np.array([down, across]) * np.array(capture.PixelSpacing)[:, None]
    return (
        np.moveaxis(np.indices((capture.Rows, capture.Columns)), 0, -1) @ steps + capture.ImagePositionPatient
    ) * FLIP


@pytest.mark.parametrize("order", [(1, 1, 1), (-1, 1, -1)])
def test_a_marker_lies_alike_in_the_captures_and_the_seg(order, tmp_path):
    t1 = head(centred_grid((56, 66, 46), (2.0, 2.0, 2.0), sources.ORIENTATIONS["tilted"] * order))
    source = write_t1(t1, tmp_path / "t1")
    ball = Image(np.linalg.norm(t1.grid.points() - MARKER, axis=-1) < 7, t1.affine)
    marker = Tract("marker", Side.LEFT, ball, Streamlines.of([MARKER + np.eye(3)]))
    to_head = np.eye(4)
    to_head[:3, :3], to_head[:3, 3] = Rotation.from_euler("xyz", (-14, 6, 9), degrees=True).as_matrix(), (3, -20, 11)
    result = replace(small_result(t1), radiations={}, pathways={"own": {"left": marker}}, to_head=to_head)
    profile = own_profile(tmp_path, "segmentation", "key-captures", "axial-captures", more="all_captures = true")
    assert write_outputs(result, source, [profile], tmp_path) == []

    in_seg = segment_points(tmp_path / "dicom/own/segmentation/0001.dcm")["Marker left"].mean(axis=0)
    assert np.linalg.norm(in_seg - MARKER) < 0.5
    keys, axial = (files_in(tmp_path / f"dicom/own/{kind}-captures") for kind in ("key", "axial"))
    frame_of_reference = dcmread(source.t1_files[0]).FrameOfReferenceUID
    insides = []
    for capture in map(dcmread, [*keys[:3], *axial]):
        assert capture.FrameOfReferenceUID == frame_of_reference
        outline = (capture.pixel_array == OTHER_TRACT_COLOURS[Side.LEFT]).all(axis=-1)
        outline[-60:] = False  # the legend
        insides.append(positions(capture)[ndimage.binary_fill_holes(outline)])
    for inside in insides[:3]:  # the three planes pass through the voxel nearest to the centre
        assert np.linalg.norm(inside - in_seg, axis=1).max() == pytest.approx(7, abs=1.2)
        normal = np.linalg.svd(inside - inside.mean(axis=0), full_matrices=False)[2][2]
        assert np.linalg.norm(np.cross(inside.mean(axis=0) - in_seg, normal)) < 0.5
    assert np.linalg.norm(np.concatenate(insides[3:]).mean(axis=0) - in_seg) < 0.5
    assert errors_of("dciodvfy", keys[1]) == errors_of("dciodvfy", keys[-1]) == errors_of("dcentvfy", *keys) == []
