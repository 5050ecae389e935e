"""The RTSTRUCT, as checkers and readers that share no code with it see it."""

import subprocess
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.path import Path as Polygon
from pydicom import dcmread

from dicom_profiles.outputs.builder import Objects
from dicom_profiles.outputs.headers.study import OutputStudy, save
from dicom_profiles.outputs.headers.t1_frames import T1Frames
from dicom_profiles.outputs.objects.outlines import outlines_of
from dicom_profiles.outputs.profiles import ObjectKind, load_profile
from dicom_profiles.outputs.rendering.gallery import Gallery
from dicom_profiles.outputs.segments import segments_of
from pipeline.findings import UsageError
from pipeline.image import Image
from pipeline.side import Side
from tests.dicom_profiles.handmade import small_result, with_everything
from tests.dicom_profiles.outputs.sources import FLIP, errors_of, own_profile, same_points, scanned, write_t1
from tests.support.needs import tool


def hollow(result):
    """The left margin becomes a shell around its tract, with an island inside it."""
    left = result.radiations[Side.LEFT]
    shell = left.margin.data & ~left.tract.mask.data
    shell[4:11, 4:11, 4:11], shell[5:10, 5:10, 5:10], shell[7, 7, 7] = True, False, True
    return replace(
        result, radiations={**result.radiations, Side.LEFT: replace(left, margin=result.t1.with_data(shell))}
    )


def contoured(result, source, folder, review=False):
    study, t1 = OutputStudy.of(source.t1_files[0], review), T1Frames(source.t1_files, result.t1.grid)
    profile = load_profile(own_profile(folder, "rtstruct"))
    (dataset,) = Objects(result, study, t1, Gallery(result), None).of(ObjectKind.RTSTRUCT, profile)
    return save(dataset, folder / "rt" / "rt.dcm")


def filled(outlines, shape):
    centres = np.indices(shape).reshape(2, -1).T
    return np.any([Polygon(outline).contains_points(centres) for outline in outlines], axis=0).reshape(shape)


@pytest.mark.parametrize("seed", range(10))
def test_outlines_enclose_exactly_the_pixels_of_any_slice(seed):
    pixels = np.random.default_rng(seed).random((17, 23)) < 0.3 + 0.06 * seed
    assert np.array_equal(filled([outline[:, ::-1] for outline in outlines_of(pixels)], pixels.shape), pixels)


def test_plastimatch_fills_it_back_to_the_masks(tmp_path):
    t1 = scanned("axial")
    source, result = write_t1(t1, tmp_path / "t1"), hollow(small_result(t1.canonical()))
    path = contoured(result, source, tmp_path)
    line = ["convert", "--input", path, "--referenced-ct", tmp_path / "t1", "--output-prefix", tmp_path / "filled"]
    subprocess.run(
        [tool("plastimatch", "plastimatch"), *line, "--prefix-format", "nii"], check=True, capture_output=True
    )
    for segment in segments_of(result):
        back = Image.load(tmp_path / "filled" / f"{segment.label}.nii")
        assert same_points(back.occupied_points(), segment.mask.occupied_points()), segment.label


@pytest.mark.parametrize("orientation", ["sagittal", "tilted"])
def test_it_is_valid_and_each_contour_lies_in_the_image_that_it_names(tmp_path, orientation):
    t1 = scanned(orientation)
    source = write_t1(t1, tmp_path / "t1")
    result = with_everything(hollow(small_result(t1.canonical(), sides=[Side.LEFT])))
    path = contoured(result, source, tmp_path, review=True)
    assert errors_of("dciodvfy", path) == []
    dataset, slices = dcmread(path), {dcmread(file).SOPInstanceUID: k for k, file in enumerate(source.t1_files)}
    assert dataset.StructureSetLabel == "REVIEW" and dataset.StructureSetName.endswith("NO RIGHT RADIATION")
    rois = zip(dataset.StructureSetROISequence, dataset.ROIContourSequence, segments_of(result), strict=True)
    for roi, drawn, segment in rois:
        back = np.zeros(t1.data.shape, bool)
        for contour in drawn.ContourSequence:
            index = slices[contour.ContourImageSequence[0].ReferencedSOPInstanceUID]
            voxels = t1.grid.to_voxel(np.reshape(contour.ContourData, (-1, 3)) * FLIP)
            assert abs(voxels[:, 2] - index).max() < 0.001
            back[..., index] |= filled([voxels[:, :2]], back.shape[:2])
        assert roi.ROIName == segment.label
        assert same_points(t1.with_data(back).occupied_points(), segment.mask.occupied_points())


def test_it_cannot_go_into_a_dicomdir(tmp_path):
    (tmp_path / "own.toml").write_text('navigation = true\nobjects = ["rtstruct"]\ndicomdir = true\n')
    with pytest.raises(UsageError, match="images only"):
        load_profile(tmp_path / "own.toml")
