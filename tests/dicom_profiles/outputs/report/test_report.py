from dataclasses import replace

import highdicom as hd
import numpy as np
import pytest
from pydicom import dcmread
from scipy.spatial.transform import Rotation

from dicom_profiles.outputs import write_outputs
from dicom_profiles.outputs.rendering.fonts import CANNOT_DRAW, drawable
from dicom_profiles.outputs.rendering.gallery import Gallery
from dicom_profiles.outputs.rendering.tip import HEIGHT_MM
from dicom_profiles.outputs.rendering.view import AXIAL, CORONAL, SAGITTAL
from dicom_profiles.outputs.report.blocks import page_bitmaps
from dicom_profiles.outputs.segments import MARGIN_COLOURS, OTHER_TRACT_COLOURS, SIDE_COLOURS
from dicom_profiles.source import Edition
from pipeline.findings import review
from pipeline.image import Image, transform
from pipeline.result_folder.writer import build_document
from pipeline.side import Side
from tests.dicom_profiles.handmade import small_result, with_everything
from tests.dicom_profiles.outputs.sources import files_in, one_of_each_series, pdf_pages, scanned, write_t1


def measurement_groups(written):
    report = hd.sr.srread(files_in(written.pacs / "structured-report")[0])
    return {group.tracking_identifier: group for group in report.content.get_volumetric_roi_measurement_groups()}


def values_of(group):
    return {measurement.name.value: measurement.value for measurement in group.get_measurements()}


def test_json_sr_pdf_and_captures_give_the_same_distances(written):
    sides = build_document(written.result).as_json()["optic_radiation"]
    first_page = pdf_pages(written.root / "report.pdf")[0]
    ranges = []
    for side, in_json in sides.items():
        distance, (near, far) = in_json["ml_tp_mm"], in_json["ml_tp_range_mm"]
        in_sr = values_of(measurement_groups(written)[f"Optic radiation {side}"])
        assert (in_sr["ml_tp_mm"], in_sr["ml_tp_near_mm"], in_sr["ml_tp_far_mm"]) == (distance, near, far)
        assert in_sr["nml_tp_mm"] == in_json["nml_tp_mm"]
        assert first_page.index(f"{side.capitalize()}: clear to {in_json['clear_resection_mm']} mm") < 30
        assert in_json["clear_resection_mm"] in values_of(measurement_groups(written)[f"Safety margin {side}"]).values()
        ranges.append(f"Range {near} to {far} mm")
        assert f"{side.capitalize()} {distance} mm" in first_page
        title = written.lettering.index(side.upper())
        assert written.lettering[title + 1 : title + 3] == [f"ML-TP {distance} mm", ranges[-1]]
    assert " ".join(ranges) in first_page


def test_the_encapsulated_pdf_and_its_captures_are_the_report(written):
    pdf = (written.root / "report.pdf").read_bytes()
    document = dcmread(files_in(written.pacs / "report-pdf")[0])
    assert document.EncapsulatedDocument[: document.EncapsulatedDocumentLength] == pdf
    captures = files_in(written.pacs / "report-captures")
    assert len(captures) == len(pdf_pages(written.root / "report.pdf"))
    assert np.array_equal(dcmread(captures[0]).pixel_array, page_bitmaps(pdf, slice(1))[0])


def test_each_measurement_group_refers_to_its_segment(written):
    seg = dcmread(files_in(written.pacs / "segmentation")[0])
    groups = measurement_groups(written)
    for item in seg.SegmentSequence:
        reference = groups[item.SegmentLabel].referenced_segment
        assert reference.referenced_sop_instance_uid == seg.SOPInstanceUID
        assert reference.referenced_segment_numbers == [item.SegmentNumber]
    assert values_of(groups["Optic tract left"])["lgn_mm3"] == 120
    assert values_of(groups["Optic radiation left"])["ml_tp_second_mm"] == 29.7
    report = dcmread(files_in(written.pacs / "structured-report")[0])
    texts = [item.TextValue for item in report.ContentSequence[-1].ContentSequence]
    assert texts[:3] == ["review", "Note: A remark of 2 × 3 µm.", "Review: The loop is thin - look at it."]


def test_the_report_holds_every_part_of_the_result(written):
    pages = pdf_pages(written.root / "report.pdf")
    for words in ("Müller, Zoë", "3 Feb 1970", "Dissections: 15 to 34 mm", "Second opinion (contrack): 29.7 mm"):
        assert words in pages[0]
    assert "Not found: Optic nerve right" in pages[0]
    assert pages[0].index("The loop is thin") < pages[0].index("A remark")
    assert all("ID P1" in page and "REVIEW" in page and "Not a certified medical device" in page for page in pages)
    for words in (
        "30 mm not entered 0% entered 29%",
        "does not predict the visual field",
        "Mean FA 0.4 0.5 -22%",
        "Frontal aslant bundle: measures",
        "Published",
        "chiasm (supplied)",
        "2 MPRAGE T1 a 3D T1",
        "tracking 2 s",
        f"numpy {np.__version__}",
    ):
        assert words in " ".join(pages)


def test_header_text_stays_text(tmp_path):
    markup = "<b>A</b>&amp;<br/></para>"
    source = write_t1(scanned(), tmp_path / "t1", PatientName=markup, PatientID="<para", SeriesDescription=markup)
    write_outputs(small_result(scanned(), [review("doubt", f"See {markup}. " * 30)] * 12), source, [], tmp_path)
    pages = pdf_pages(tmp_path / "report.pdf")
    assert f"ID <para · {markup}" in pages[0]
    assert f"Review See {markup}." in pages[0], "findings too many for the first page must still begin there"
    assert f"2 {markup}" in " ".join(pages)


@pytest.mark.parametrize(
    ("name", "shown"),
    [
        ("Żółć, Ярослава Νίκη", "Żółć, Ярослава Νίκη"),
        ("Zoe\u0308", "Zoë"),
        ("Yamada = 山田, 太郎", f"Yamada = {CANNOT_DRAW}"),
        ("שרון, דבורה", CANNOT_DRAW),
        ("قباني, لنزار", CANNOT_DRAW),
    ],
)
def test_a_name_is_drawn_right_or_not_at_all(name, shown):
    assert drawable(name) == shown


def test_without_a_source_there_is_only_the_report(tmp_path):
    result = replace(with_everything(small_result()), radiations={}, opinions=())
    assert write_outputs(result, None, ["pacs"], tmp_path) == []
    assert [path.name for path in tmp_path.iterdir()] == ["report.pdf"]
    first_page = pdf_pages(tmp_path / "report.pdf")[0]
    assert "Optic chiasm" in first_page
    assert "ML-TP" not in first_page


def test_a_side_that_was_not_found_is_said_everywhere_and_has_no_segment(tmp_path):
    source = write_t1(scanned(), tmp_path / "t1")
    assert write_outputs(small_result(scanned(), sides=[Side.RIGHT]), source, ["pacs", "stealth"], tmp_path) == []
    pages = pdf_pages(tmp_path / "report.pdf")
    assert pages[0].startswith("Left: unknown Right: clear to")
    assert "Left: not found" in pages[0]
    assert "20 mm unknown unknown not entered" in pages[1]
    seg = dcmread(files_in(tmp_path / "dicom/pacs/segmentation")[0])
    assert [item.SegmentLabel for item in seg.SegmentSequence] == ["Optic radiation right", "Safety margin right"]
    assert "NO LEFT RADIATION" in dcmread(files_in(tmp_path / "dicom/stealth")[0]).SeriesDescription


def test_with_no_tract_at_all_pacs_gets_the_report_and_navigation_nothing(tmp_path):
    source = write_t1(scanned(), tmp_path / "t1")
    (failure,) = write_outputs(small_result(scanned(), sides=()), source, ["stealth", "pacs"], tmp_path)
    assert "'stealth': no tract was found" in failure.message
    assert [path.parent.name for path in one_of_each_series(tmp_path / "dicom")] == ["report-captures", "report-pdf"]


def test_the_first_page_holds_all_of_a_long_account_of_edits_and_no_false_clearance(tmp_path):
    edits = " ".join(f"Reviewer <b>{number}</b> moved an exclusion ROI by 3 mm." for number in range(150))
    result = small_result(sides=[Side.LEFT])
    left = replace(result.radiations[Side.LEFT], temporal_pole=np.array([-30.0, 5, -14]))
    write_outputs(
        replace(result, radiations={Side.LEFT: left, Side.RIGHT: None}), None, [], tmp_path, Edition(2, edits)
    )
    first_page = pdf_pages(tmp_path / "report.pdf")[0]
    assert edits in first_page
    assert first_page.startswith("Left: no length is clear Right: unknown")


def columns_of(bitmap, colour):
    return np.nonzero((np.array(bitmap)[120:-150] == colour).all(axis=-1))[1]


def test_the_side_marked_l_shows_the_patients_left():
    scene = Gallery(small_result()).scene
    for plane in (AXIAL, CORONAL):
        bitmap = scene.slice(plane, np.array([0, -10, -5]), (600, 600)).bitmap
        assert plane.edge_letters[:2] == "RL"
        assert (
            columns_of(bitmap, SIDE_COLOURS[Side.RIGHT]).max() < 300 < columns_of(bitmap, SIDE_COLOURS[Side.LEFT]).min()
        )


def test_the_ruler_is_true_and_a_tilt_in_the_scanner_changes_no_picture():
    upright = small_result(sides=[Side.LEFT])
    tilt = np.eye(4)
    tilt[:3, :3], tilt[:3, 3] = Rotation.from_euler("xyz", (20, 5, -12), degrees=True).as_matrix(), (8, -30, 14)

    def moved(image):
        return Image(image.data, tilt @ image.affine)

    left = upright.radiations[Side.LEFT]
    points = {name: transform(tilt, getattr(left, name)) for name in ("tip", "temporal_pole")}
    tilted = replace(
        upright,
        t1=moved(upright.t1),
        to_head=np.linalg.inv(tilt),
        evidence=replace(upright.evidence, white_matter=moved(upright.evidence.white_matter)),
        radiations={
            Side.LEFT: replace(
                left, tract=replace(left.tract, mask=moved(left.tract.mask)), margin=moved(left.margin), **points
            ),
            Side.RIGHT: None,
        },
    )
    first, second = (np.array(Gallery(one).tips(SAGITTAL)[Side.LEFT].bitmap, int) for one in (upright, tilted))
    assert np.mean(abs(first - second) > 2) < 0.005

    # The two dashed lines, from the pole's level and from the tip, are the only white just above the ruler.
    pixels_per_mm = len(second) / HEIGHT_MM
    band = second[len(second) // 2 + round(8 * pixels_per_mm) :][: round(10 * pixels_per_mm)]
    white = np.nonzero((band == 255).all(axis=-1))[1]
    assert np.ptp(white) / pixels_per_mm == pytest.approx(left.ml_tp_mm, abs=0.3)


# Machado, Oliveira and Fernandes 2009, at full severity, in linear RGB.
COLOUR_BLINDNESS = {
    "protanopia": [[0.152, 1.053, -0.205], [0.115, 0.786, 0.099], [-0.004, -0.048, 1.052]],
    "deuteranopia": [[0.367, 0.861, -0.228], [0.280, 0.673, 0.047], [-0.012, 0.043, 0.969]],
    "tritanopia": [[1.256, -0.077, -0.179], [-0.078, 0.931, 0.148], [0.005, 0.691, 0.304]],
}


@pytest.mark.parametrize("kind", COLOUR_BLINDNESS)
def test_colour_blind_readers_can_tell_the_colours_apart(kind):
    colours = np.array([*SIDE_COLOURS.values(), *MARGIN_COLOURS.values(), *OTHER_TRACT_COLOURS.values()]) / 255
    seen = np.clip(colours**2.2 @ np.transpose(COLOUR_BLINDNESS[kind]), 0, 1) ** (1 / 2.2)
    shades = [hd.color.CIELabColor.from_rgb(*np.rint(255 * rgb).astype(int).tolist()) for rgb in seen]
    lab = np.array([(shade.l_star, shade.a_star, shade.b_star) for shade in shades])
    distances = np.linalg.norm(lab[:, None] - lab, axis=-1)
    assert distances[np.triu_indices(len(lab), 1)].min() > 15
