"""Plans as files, and the `plan` command."""

import json
import re
import shutil
from io import BytesIO
from pathlib import Path
from types import SimpleNamespace

import highdicom
import numpy as np
import pytest
from PIL import Image as Pillow
from pydicom import dcmread
from pydicom.sr.codedict import codes
from pydicom.uid import generate_uid

from consult_node.operations.plans import check_plan_file, plan_picture
from dicom_profiles.outputs.plan_picture import PANEL_PIXELS
from dicom_profiles.outputs.segments import SIDE_COLOURS
from pipeline.findings import Refusal, UsageError
from pipeline.image import Image, Space
from pipeline.result_folder.document import SeriesEntry
from pipeline.result_folder.writer import StudyOrigin
from pipeline.side import Side
from tests.consult_node.rig.nodes import command
from tests.dicom_profiles.handmade import small_result
from tests.dicom_profiles.outputs.sources import scanned, write_t1
from tests.dicom_profiles.outputs.test_docs import table
from tests.support.plans import LGN, ball, brute_force, from_ball, outlines, store, write_structure_set
from tests.support.segmentations import write_segmentation

CENTRE, RADIUS_MM = np.array([-30.0, 16.0, -9.0]), 12.0
CAVITY = ball(CENTRE, RADIUS_MM)


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    root, t1 = tmp_path_factory.mktemp("plans"), scanned("sagittal")
    source, result = write_t1(t1, root / "t1"), small_result(t1)
    (root / "result" / "dicom" / "stealth" / "S9012").mkdir(parents=True)
    shutil.copy(source.t1_files[0], root / "result" / "dicom" / "stealth" / "S9012" / "I0001")
    folder = store(result, root / "result", StudyOrigin([SeriesEntry(**vars(source.series[0]))]))
    return SimpleNamespace(folder=folder, result=result, files=source.t1_files, like=source.t1_files[0])


def code_of(*arguments):
    with pytest.raises(Refusal) as refusal:
        check_plan_file(*arguments)
    return refusal.value.findings[0].code


@pytest.mark.parametrize("kind", ["nifti", "seg", "rtstruct"])
def test_each_kind_of_file_agrees_with_brute_force_whatever_its_name(case, tmp_path, kind):
    path = tmp_path / "upload"
    if kind == "nifti":
        CAVITY.save(tmp_path / "cavity.nii.gz")
        (tmp_path / "cavity.nii.gz").rename(path)
    elif kind == "seg":
        write_segmentation({"Cavity": CAVITY}, case.files, path)
    else:
        write_structure_set({"Cavity": outlines(CAVITY)}, case.like, path)
    check = check_plan_file(case.folder, path)
    assert check.plan.volume_ml == pytest.approx(4 / 3 * np.pi * RADIUS_MM**3 / 1000, rel=0.02)
    for side, radiation in case.result.radiations.items():
        true_mm, true_ml = brute_force(radiation.tract.mask, from_ball(CENTRE, RADIUS_MM))
        assert check.sides[side].distance_mm == pytest.approx(true_mm, abs=1)
        assert check.sides[side].overlap_ml == pytest.approx(true_ml, rel=0.1)
    assert check.sides[Side.LEFT].overlap_ml > 0.3
    assert check.sides[Side.LEFT].lgn_distance_mm == pytest.approx(from_ball(CENTRE, RADIUS_MM)(LGN), abs=1)


@pytest.mark.parametrize("kind", ["BINARY", "FRACTIONAL", "LABELMAP"])
def test_a_segmentation_on_the_t1s_frames_with_a_gap_and_a_single_slice(case, tmp_path, kind):
    labels = np.zeros(case.result.t1.data.shape, np.uint8)
    labels[10:14, 8:11, [5, 6, 12]], labels[20:22, 15:17, 20] = 1, 2
    segments = [
        highdicom.seg.SegmentDescription(n, f"S{n}", codes.SCT.Tissue, codes.SCT.Tissue, "MANUAL") for n in (1, 2)
    ]
    identity = (generate_uid(), 90, generate_uid(), 1, "Maker", "Viewer", "1", "1")
    sources = [dcmread(file) for file in case.files]
    highdicom.seg.Segmentation(sources, labels.T, kind, segments, *identity).save_as(tmp_path / "seg.dcm")
    for wanted, inside in ((["s1"], labels == 1), (["S2"], labels == 2), ([], labels > 0)):
        check, drawn = check_plan_file(case.folder, tmp_path / "seg.dcm", wanted), case.result.t1.with_data(inside)
        assert check.plan.holds(drawn.occupied_points()).all()
        assert check.plan.volume_ml == round(inside.sum() * drawn.grid.voxel_mm3 / 1000, 2)
        assert ("several_structures" in [finding.code for finding in check.findings]) == (not wanted)
    with pytest.raises(UsageError, match="It has: S1, S2"):
        check_plan_file(case.folder, tmp_path / "seg.dcm", ["cavity"])


def square(half_mm, x=0.0, depths=range(-4, 6, 2)):
    return [
        np.array([(x + a * half_mm, b * half_mm, z) for a, b in ((-1, -1), (1, -1), (1, 1), (-1, 1))]) for z in depths
    ]


@pytest.mark.parametrize(
    ("contours", "kind", "volume_ml", "skips"),
    [
        (square(10) + square(5), "CLOSED_PLANAR", 3.0, False),  # a hole
        (square(10) + square(5) + square(2.5), "CLOSED_PLANAR", 3.25, False),  # an island in it
        (square(10) + square(10), "CLOSED_PLANAR", 4.0, False),  # written twice
        (square(10) + square(10, 10), "CLOSED_PLANAR", 6.0, False),
        (square(10) + square(10, 10), "CLOSEDPLANAR_XOR", 4.0, False),
        (square(10, depths=[0]), "CLOSED_PLANAR", 1.2, False),  # as thick as the T1's voxels
        (square(10, depths=[0, 2, 4, 12]), "CLOSED_PLANAR", 3.2, True),
    ],
)
def test_contours_as_planning_systems_combine_them(case, tmp_path, contours, kind, volume_ml, skips):
    check = check_plan_file(case.folder, write_structure_set({"Cavity": contours}, case.like, tmp_path / "rt", kind))
    assert check.plan.volume_ml == pytest.approx(volume_ml, rel=0.01)
    assert ("skipped_slices" in [finding.code for finding in check.findings]) == skips


def test_a_plan_that_does_not_belong_or_holds_no_volume_is_refused(case, tmp_path):
    def contoured(contours, **changes):
        return case.folder, write_structure_set({"Cavity": contours}, case.like, tmp_path / "rt.dcm", **changes)

    assert code_of(*contoured(square(9), FrameOfReferenceUID=generate_uid())) == "other_frame_of_reference"
    assert code_of(*contoured(square(9), PatientID="P2")) == "other_patient"
    assert code_of(*contoured(square(9, 200))) == "outside_head"
    assert code_of(*contoured(square(9), kind="OPEN_PLANAR")) == "empty_plan"
    assert code_of(*contoured(square(9, depths=[0, 12, 24]))) == "bad_contours"
    assert code_of(*contoured([*square(9), square(9)[0][:, ::-1]])) == "bad_contours"

    seg = write_segmentation({"Cavity": CAVITY}, case.files, tmp_path / "seg.dcm")
    (tmp_path / "from-nifti").mkdir()
    assert code_of(store(case.result, tmp_path / "from-nifti"), seg) == "unknown_frame_of_reference"
    moved = dcmread(seg)
    moved.FrameOfReferenceUID = generate_uid()  # while it still refers to the T1's series
    moved.save_as(seg)
    assert code_of(case.folder, seg) == "other_frame_of_reference"
    Image(CAVITY.data, CAVITY.affine, Space.MNI).save(tmp_path / "mni.nii")
    assert code_of(case.folder, tmp_path / "mni.nii") == "other_frame_of_reference"


def test_a_file_that_is_no_whole_plan_is_a_wrong_call(case, tmp_path):
    whole = write_structure_set({"Cavity": outlines(CAVITY)}, case.like, tmp_path / "cut.dcm").read_bytes()
    (tmp_path / "cut.dcm").write_bytes(whole[: len(whole) // 2])
    (tmp_path / "notes.txt").write_text("left temporal")
    for path in (tmp_path / "cut.dcm", tmp_path / "notes.txt", tmp_path / "absent", tmp_path, case.like):
        with pytest.raises(UsageError, match=path.name):
            check_plan_file(case.folder, path)


def test_the_picture_has_the_patients_left_on_its_right(case, tmp_path):
    ball((-4, -10, -4), 3).save(tmp_path / "midline.nii")
    png = plan_picture(case.folder, check_plan_file(case.folder, tmp_path / "midline.nii"))
    axial = np.asarray(Pillow.open(BytesIO(png)))[:PANEL_PIXELS, :PANEL_PIXELS]
    left, right = (np.nonzero((axial == SIDE_COLOURS[side]).all(axis=-1))[1].mean() for side in Side)
    assert right < PANEL_PIXELS / 2 < left


def test_the_command(case, tmp_path):
    done = command(
        "plan", case.folder, "--trajectory", "-70,10,-10:-32,10,-10", "--json", "--picture", tmp_path / "a.png"
    )
    sides = json.loads(done.stdout)["optic_radiation"]
    assert done.returncode == 0 and sides["left"]["enters_margin"] and not sides["right"]["enters_margin"]
    assert {key for keys, _ in table("Figures", "plan") for key in keys.split(", ")} == set(sides["left"])
    assert Pillow.open(tmp_path / "a.png").format == "PNG"
    refused = command("plan", case.folder, "--trajectory", "0,0,0:200,0,0", "--json")
    assert refused.returncode == 3 and "outside the head" in refused.stderr
    assert json.loads(refused.stdout)["status"] == "refused"
    assert command("plan", case.folder, "--trajectory", "1,5,2,3:4,5,6").returncode == 2
    assert command("plan", case.folder).returncode == 2


def test_the_page_lists_every_refusal():
    root = Path(__file__).parents[3]
    sources = [*root.glob("pipeline/planning/*.py"), *root.glob("dicom_profiles/intake/plans/*.py")]
    raised = {code for path in sources for code in re.findall(r'plan_refusal\(\s*"(\w+)"', path.read_text("utf-8"))}
    assert {row[0] for row in table("Refusals", "plan")} == raised
