"""Everything lies where the T1 has it, as readers that are not ours see it."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from nibabel import orientations
from pydicom import dcmread
from scipy.spatial.transform import Rotation

from dicom_profiles.outputs import write_outputs
from dicom_profiles.outputs.headers.t1_frames import GridMismatch, T1Frames
from dicom_profiles.outputs.navigation.axial_t1 import BRIGHTEST_TISSUE, OUTLINE_VALUE, TRACT_VALUE, AxialT1
from pipeline.image import Image
from pipeline.side import Side
from tests.dicom_profiles.handmade import MARKER, centred_grid, small_result
from tests.dicom_profiles.outputs import sources
from tests.dicom_profiles.outputs.sources import files_in, read_series, same_points, scanned, segment_points, write_t1

HALF_A_VOXEL_MM = 0.5  # of the 1 mm navigation series, and a sixth of the source's


def by_dcm2niix(folder):
    program = Path(sys.executable).with_name("dcm2niix")
    subprocess.run([program, "-o", folder.parent, "-f", folder.name, folder], check=True, capture_output=True)
    return Image.load(folder.with_suffix(".nii"))


def centre_of_marker(image):
    near = np.linalg.norm(image.grid.points() - MARKER, axis=-1) < 12
    weights = np.clip(image.data[near] - 0.9 * image.data[near].max(), 0, None)
    return np.average(image.grid.points()[near], axis=0, weights=weights)


@pytest.mark.parametrize("orientation", sources.ORIENTATIONS)
def test_the_seg_and_the_navigation_series_lie_on_the_t1(orientation, tmp_path):
    source = write_t1(scanned(orientation), tmp_path / "t1")
    result = small_result(scanned(orientation).canonical())
    assert write_outputs(result, source, ["stealth", sources.own_profile(tmp_path, "segmentation")], tmp_path) == []

    in_seg = segment_points(files_in(tmp_path / "dicom/own")[0])
    for side, radiation in result.radiations.items():
        assert same_points(in_seg[f"Optic radiation {side}"], radiation.tract.mask.occupied_points())
        assert same_points(in_seg[f"Safety margin {side}"], radiation.margin.occupied_points())
    for read in (read_series, by_dcm2niix):
        burned, plain = (read(tmp_path / "dicom/stealth" / name) for name in ("S9011", "S9012"))
        assert np.linalg.norm(centre_of_marker(plain) - MARKER) < HALF_A_VOXEL_MM
        tracts = burned.with_data(burned.data == burned.data.max()).occupied_points()
        for side in Side:
            centre = tracts[tracts[:, 0] * side.sign > 0].mean(axis=0)
            assert np.linalg.norm(centre - in_seg[f"Optic radiation {side}"].mean(axis=0)) < HALF_A_VOXEL_MM


def test_the_navigation_series_is_plain_and_only_tracts_are_brightest(written):
    burned, plain = (read_series(written.dicom / "stealth" / name) for name in ("S9011", "S9012"))
    assert plain.data.max() <= BRIGHTEST_TISSUE
    assert set(np.unique(burned.data[burned.data != plain.data])) == {OUTLINE_VALUE, TRACT_VALUE}
    bright = burned.with_data(burned.data == TRACT_VALUE)
    assert sum(tract.mask.sample(bright.occupied_points(), order=0) for tract in written.result.tracts).all()
    assert all(bright.sample(tract.mask.occupied_points(), order=0).all() for tract in written.result.tracts)

    images = [dcmread(path, stop_before_pixels=True) for path in files_in(written.dicom / "stealth/S9011")]
    assert np.diff([image.ImagePositionPatient[2] for image in images]) == pytest.approx(images[0].SliceThickness)
    assert len({(image.WindowCenter, image.WindowWidth) for image in images}) == 1
    first = images[0]
    assert first.ImageOrientationPatient == [1, 0, 0, 0, 1, 0]
    assert (first.Rows, first.PixelSpacing[0]) == (first.Columns, first.PixelSpacing[1])
    assert not first.file_meta.TransferSyntaxUID.is_compressed


def test_the_seg_keeps_empty_frames_and_codes_its_segments(written):
    seg = dcmread(files_in(written.pacs / "segmentation")[0])
    assert (seg.SegmentationType, seg.NumberOfFrames) == ("BINARY", 7 * len(written.source.t1_files))
    coded = {}
    for item in seg.SegmentSequence:
        kind = item.SegmentedPropertyTypeCodeSequence[0]
        sides = [code.CodeMeaning for code in kind.get("SegmentedPropertyTypeModifierCodeSequence", [])]
        coded[item.SegmentLabel] = (kind.CodeValue, *sides)
    assert coded == {
        "Optic radiation left": ("70105001", "Left"),
        "Optic radiation right": ("70105001", "Right"),
        "Safety margin left": ("safety_margin", "Left"),
        "Safety margin right": ("safety_margin", "Right"),
        "Optic tract left": ("53238003", "Left"),
        "Optic chiasm": ("244453006",),
        "Frontal aslant bundle right": ("frontal_a_edc10f", "Right"),
    }


@pytest.fixture(scope="module")
def numbered(tmp_path_factory):
    """A tilted T1 whose voxels all differ, and its files."""
    grid = centred_grid((5, 4, 3), (1.0, 1.5, 2.0), sources.ORIENTATIONS["tilted"])
    t1 = Image(np.arange(60).reshape(grid.shape), grid.affine)
    return t1, write_t1(t1, tmp_path_factory.mktemp("numbered") / "t1").t1_files


@given(st.permutations(range(3)), st.lists(st.sampled_from([1, -1]), min_size=3, max_size=3), st.permutations(range(3)))
def test_frames_are_matched_whatever_the_order_of_voxels_and_files(numbered, axes, signs, order):
    t1, files = numbered
    change = np.transpose([axes, signs])
    affine = t1.affine @ orientations.inv_ornt_aff(change, t1.data.shape)
    stored = Image(orientations.apply_orientation(t1.data, change), affine)
    frames = T1Frames([files[index] for index in order], stored.grid)
    for frame, pixels in zip(frames.frames, frames.pixels(stored), strict=True):
        assert np.array_equal(pixels, dcmread(frame.header.filename).pixel_array)


@pytest.mark.parametrize("voxels", [(0.5, 0, 0), (1, 0, 0), (0, -1, 0), (0, 0, 1)])
def test_a_result_off_the_sources_grid_is_not_written(voxels, tmp_path):
    t1 = scanned()
    source = write_t1(t1, tmp_path / "t1")
    moved = t1.affine.copy()
    moved[:3, 3] = t1.grid.to_world(np.array(voxels))
    with pytest.raises(GridMismatch):
        write_outputs(small_result(Image(t1.data, moved)), source, ["pacs"], tmp_path / "out")
    assert not any((tmp_path / "out").iterdir())


def test_a_missing_source_slice_is_noticed(numbered):
    t1, files = numbered
    with pytest.raises(GridMismatch):
        T1Frames(files[::2], t1.grid)


@given(st.tuples(*[st.floats(-180, 180)] * 3), st.tuples(*[st.floats(0.4, 3)] * 3))
def test_the_axial_grid_holds_the_whole_t1(angles, spacing):
    grid = centred_grid((9, 12, 7), spacing, Rotation.from_euler("xyz", angles, degrees=True).as_matrix())
    axial = AxialT1(Image(np.ones(grid.shape, np.float32), grid.affine)).grid
    indices = axial.to_voxel(grid.points())
    assert (indices > -0.5).all()
    assert (indices < np.array(axial.shape) - 0.5).all()
