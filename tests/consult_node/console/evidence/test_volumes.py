import gzip
import shutil
from dataclasses import replace
from io import BytesIO

import nibabel
import numpy as np
import pytest

from consult_node.console.evidence.places import place_of
from consult_node.console.evidence.volumes import ROI_COLOUR, EvidenceVolumes, NotInResult
from dicom_profiles.outputs.segments import SIDE_COLOURS
from pipeline.findings import review
from pipeline.image import transform
from pipeline.result_folder.evidence import EVIDENCE_IMAGES
from pipeline.result_folder.writer import build_document
from pipeline.side import Side
from tests.consult_node.console.pictured import write_folder
from tests.consult_node.console.test_slices import TILT
from tests.dicom_profiles.handmade import MARKER, small_result, with_everything

TO_HEAD = np.eye(4)
TO_HEAD[:3, :3], TO_HEAD[:3, 3] = TILT, (4, -9, 6)


def value_at(compressed, in_t1):
    image = nibabel.Nifti1Image.from_bytes(gzip.decompress(compressed))
    voxel = np.rint(transform(np.linalg.inv(image.affine) @ TO_HEAD, np.array(in_t1))).astype(int)
    return np.asanyarray(image.dataobj)[tuple(voxel)].tolist()


def test_every_layer_lies_where_the_result_has_it(tmp_path):
    result = with_everything(replace(small_result(), to_head=TO_HEAD))
    left = result.radiations[Side.LEFT]
    chance = left.margin.with_data(np.where(left.tract.mask.data, 1, 0.25 * left.margin.data).astype(np.float32))
    write_folder(
        replace(result, radiations={**result.radiations, Side.LEFT: replace(left, probability=chance)}), tmp_path
    )
    volumes = EvidenceVolumes(tmp_path)
    assert volumes.layout()["backgrounds"] == ["t1", "fa", "colour_fa", "b0"]
    assert value_at(volumes.background("b0"), MARKER) == 255 > 2 * value_at(volumes.background("b0"), -MARKER)
    assert value_at(volumes.background("fa"), MARKER) == 128
    for side in Side:
        inside = result.radiations[side].tip - (0, 2, 0)
        assert value_at(volumes.overlay(["margin", "tract"]), inside)[:3] == SIDE_COLOURS[side]
    assert value_at(volumes.overlay([], "optic_radiation: chiasm"), (0, 20, -12))[:3] == ROI_COLOUR
    centre = volumes.roi_centre("optic_radiation: chiasm")
    assert centre == pytest.approx(transform(TO_HEAD, np.array([0, 20, -12])), abs=3)
    both = value_at(volumes.overlay(["tract"], "optic_radiation: brain"), (-18, -8, -4))[:3]
    assert both not in (ROI_COLOUR, SIDE_COLOURS[Side.LEFT]) and any(both)
    painted = np.asanyarray(nibabel.Nifti1Image.from_bytes(gzip.decompress(volumes.overlay(["probability"]))).dataobj)
    assert np.count_nonzero(painted["A"]) > 27 * np.count_nonzero(left.margin.data)
    lines = nibabel.streamlines.TckFile.load(BytesIO(volumes.streamlines("optic_radiation_left"))).streamlines
    expected = transform(TO_HEAD, left.tract.streamlines.points)
    assert lines.get_data().max(axis=0) == pytest.approx(expected.max(axis=0), abs=0.01)


def test_a_result_without_evidence_opens_with_its_t1_and_names_lead_to_no_other_file(tmp_path):
    write_folder(with_everything(small_result()), tmp_path)
    shutil.rmtree(tmp_path / EVIDENCE_IMAGES)
    volumes = EvidenceVolumes(tmp_path)
    assert (volumes.layout()["backgrounds"], volumes.layout()["rois"]) == (["t1"], [])
    for fetch in (volumes.background, volumes.streamlines, lambda name: volumes.overlay([], name)):
        for name in ("fa", "../t1"):
            with pytest.raises(NotInResult):
                fetch(name)


@pytest.mark.parametrize(
    ("code", "message", "name", "point"),
    [
        (
            "unusual_temporal_pole",
            "The left temporal pole lies 9 mm posterior.",
            "the left pole",
            "-30.00,45.00,-14.00",
        ),
        ("a_later_code", "The left loop is odd.", "the left tip", "-32.00,11.60,-10.00"),
        ("side_not_tracked", "The right one is not shown.", "the right temporal stem", "35.00,-15.00,-12.00"),
        ("series_unused", "Series 4 was left out.", "the series", ""),
        ("result_edited", "ann placed the left exclusion ROI.", "the audit trail", ""),
    ],
)
def test_each_finding_has_a_place(code, message, name, point):
    place = place_of(review(code, message), build_document(small_result(sides=[Side.LEFT])))
    assert (place.name, place.point) == (name, point)
