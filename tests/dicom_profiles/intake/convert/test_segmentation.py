import highdicom
import numpy as np
import pydicom
import pytest
from pydicom.sr.codedict import codes
from pydicom.uid import generate_uid

from dicom_profiles.intake import load_study, read_header
from dicom_profiles.intake.convert.segmentation import read_rois
from pipeline.findings import Refusal, UsageError
from pipeline.image import RAS_LPS, Image
from tests.support.tiny_study import edit, oblique

LABELS = ("chiasm", "tumour")


def draw(study, kind="BINARY"):
    """Two regions on a grid of their own, with empty slices between their parts."""
    masks = np.zeros((6, 8, 8, 2), np.uint8)
    masks[[1, 4], 2, 1:3, 0] = masks[2, 5:7, 6, 1] = 1
    affine = oblique((1.5, 0.7, 0.9), (30, 10, -20))
    sources = [pydicom.dcmread(path) for path in sorted((study / "t1").iterdir())]
    volume = highdicom.Volume(
        masks.astype(float) * 0.8 if kind == "FRACTIONAL" else masks,
        RAS_LPS @ affine,
        "PATIENT",
        frame_of_reference_uid=sources[0].FrameOfReferenceUID,
        channels={"SegmentNumber": [1, 2]},
    )
    segments = [
        highdicom.seg.SegmentDescription(number, label, codes.SCT.Tissue, codes.SCT.Tissue, "MANUAL")
        for number, label in enumerate(LABELS, 1)
    ]
    identity = (generate_uid(), 90, generate_uid(), 1, "Maker", "Viewer", "1", "1")
    highdicom.seg.Segmentation(sources, volume, kind, segments, *identity).save_as(study / "drawn")
    return {label: Image(masks[..., index], affine) for index, label in enumerate(LABELS)}


@pytest.mark.parametrize("kind", ["BINARY", "FRACTIONAL", "LABELMAP"])
def test_a_user_roi_lies_where_it_was_drawn(study, kind):
    drawn = draw(study, kind)
    loaded = load_study([study], study)
    assert loaded.roi_files == (study / "drawn",)
    assert loaded.source.series[-1].role == "region"
    assert set(LABELS) <= set(read_header(study / "drawn").segment_labels)
    regions = read_rois(study / "drawn", loaded.source)
    assert regions.keys() == drawn.keys()
    for label, mask in regions.items():
        assert mask.data.dtype == bool
        found, expected = (sorted(image.occupied_points().round(3).tolist()) for image in (mask, drawn[label]))
        np.testing.assert_allclose(found, expected, atol=2e-3)


def test_another_patients_segmentation(study):
    source = load_study([study], study).source
    draw(study)
    edit([study / "drawn"], PatientID="2")
    with pytest.raises(UsageError, match="another patient's"):
        read_rois(study / "drawn", source)
    with pytest.raises(Refusal, match="not all of one patient"):
        load_study([study], study)


def test_files_that_cannot_be_placed(study):
    source = load_study([study], study).source
    draw(study)
    with pytest.raises(UsageError, match="not a complete DICOM segmentation"):
        read_rois(source.t1_files[0], source)
    edit([study / "drawn"], PerFrameFunctionalGroupsSequence=None)
    with pytest.raises(UsageError, match="cannot be read"):
        read_rois(study / "drawn", source)
    draw(study)
    edit([study / "drawn"], FrameOfReferenceUID="1.2.3", ReferencedSeriesSequence=None)
    with pytest.raises(UsageError, match="frame of reference"):
        read_rois(study / "drawn", source)
