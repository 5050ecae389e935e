"""Checkers and an archive that are not ours accept what we write."""

import json
import socket
import subprocess
import time
from urllib.request import ProxyHandler, Request, build_opener

import pytest
from pydicom import dcmread
from pydicom.fileset import FileSet

from dicom_profiles.intake import load_study
from dicom_profiles.outputs import write_outputs
from dicom_profiles.outputs.objects.notice import write_notice
from dicom_profiles.source import PRODUCT
from pipeline.findings import review
from tests.dicom_profiles.handmade import small_result
from tests.dicom_profiles.outputs.sources import errors_of, files_in, one_of_each_series, pdf_pages, scanned, write_t1
from tests.support.needs import tool


def assert_valid(source, dicom, paths):
    assert len({dcmread(path).SeriesInstanceUID for path in paths}) == 8
    for path in [*paths, dicom / "stealth" / "DICOMDIR"]:
        assert errors_of("dciodvfy", path) == [], path
    assert set(errors_of("dcentvfy", *source.t1_files, *paths)) <= set(errors_of("dcentvfy", *source.t1_files))
    (report,) = files_in(dicom / "pacs" / "structured-report")
    dump = subprocess.run([tool("dsrdump", "dcmtk"), report], capture_output=True, errors="replace", check=True)
    assert "ML-TP" in dump.stdout
    assert "E:" not in dump.stderr


def test_objects_from_a_classic_t1_are_valid(written):
    assert_valid(written.source, written.dicom, one_of_each_series(written.dicom))


@pytest.mark.parametrize(
    ("name", "sample"),
    [
        ("siemens-xa30", one_of_each_series),
        pytest.param("siemens-xa30", files_in, marks=pytest.mark.validate),
        pytest.param("philips-2mm", files_in, marks=pytest.mark.validate),
    ],
)
def test_objects_from_a_real_t1_are_valid(name, sample, real_study, tmp_path):
    (tmp_path / "work").mkdir()
    study = load_study([real_study(name)], tmp_path / "work")
    assert write_outputs(small_result(study.scans.t1), study.source, ["pacs", "stealth"], tmp_path) == []
    assert_valid(study.source, tmp_path / "dicom", sample(tmp_path / "dicom"))

    seg = dcmread(files_in(tmp_path / "dicom/pacs/segmentation")[0])
    sources = {image.SOPInstanceUID: image for image in map(dcmread, study.source.t1_files)}
    for groups in seg.PerFrameFunctionalGroupsSequence:
        reference = groups.DerivationImageSequence[0].SourceImageSequence[0]
        plane = sources[reference.ReferencedSOPInstanceUID]
        assert plane.SOPClassUID == reference.ReferencedSOPClassUID
        if "NumberOfFrames" in plane:
            plane = plane.PerFrameFunctionalGroupsSequence[reference.ReferencedFrameNumber - 1].PlanePositionSequence[0]
        assert groups.PlanePositionSequence[0].ImagePositionPatient == pytest.approx(list(plane.ImagePositionPatient))


def test_the_checkers_can_fail(written, tmp_path):
    image = dcmread(files_in(written.dicom / "stealth")[0])
    del image.ImageOrientationPatient
    image.PatientSex = "F"
    image.save_as(tmp_path / "broken.dcm")
    assert errors_of("dciodvfy", tmp_path / "broken.dcm")
    assert errors_of("dcentvfy", written.source.t1_files[0], tmp_path / "broken.dcm")


def test_every_object_joins_the_study_and_says_review(written):
    source = dcmread(written.source.t1_files[0])
    objects = [dcmread(path, stop_before_pixels=True) for path in files_in(written.dicom)]
    assert len({item.SOPInstanceUID for item in objects}) == len(objects)
    for item in objects:
        assert (item.StudyInstanceUID, item.PatientID, item.PatientName) == (
            source.StudyInstanceUID,
            "P1",
            "Müller^Zoë",
        )
        assert item.SeriesDescription.startswith("REVIEW ")
        assert item.ManufacturerModelName == PRODUCT
        if item.Modality in ("MR", "SEG"):
            assert item.FrameOfReferenceUID == source.FrameOfReferenceUID


def test_captures_are_interleaved_rgb(written):
    for kind in ("key-captures", "axial-captures", "report-captures"):
        capture = dcmread(files_in(written.pacs / kind)[0])
        assert (capture.PhotometricInterpretation, capture.BitsAllocated, capture.PlanarConfiguration) == ("RGB", 8, 0)
        assert capture.BurnedInAnnotation == ("YES" if kind == "report-captures" else "NO")


def test_the_dicomdir_leads_to_every_image(written):
    media = FileSet(written.dicom / "stealth" / "DICOMDIR")
    assert sorted(entry.path for entry in media) == [str(path) for path in files_in(written.dicom / "stealth")]
    assert all(entry.load().SOPInstanceUID == entry.SOPInstanceUID for entry in list(media)[::25])


NAMES = {
    "ISO_IR 100": "Müller-Lüdenscheidt^Zoë",
    "ISO_IR 192": "Żółć^Ярослава=王^小东",
    "\\ISO 2022 IR 87": "Yamada^Tarou=山田^太郎=やまだ^たろう",
    "ISO 2022 IR 13\\ISO 2022 IR 87": "ﾔﾏﾀﾞ^ﾀﾛｳ=山田^太郎=やまだ^たろう",
    "\\ISO 2022 IR 149": "Hong^Gildong=洪^吉洞=홍^길동",
}


@pytest.mark.parametrize(
    "character_set", [*list(NAMES)[:3], *(pytest.param(name, marks=pytest.mark.validate) for name in list(NAMES)[3:])]
)
@pytest.mark.filterwarnings("error:Failed to (en|de)code")
def test_names_read_back_the_same(character_set, tmp_path):
    name, t1 = NAMES[character_set], scanned()
    source = write_t1(t1, tmp_path / "t1", SpecificCharacterSet=character_set.split("\\"), PatientName=name)
    result = small_result(t1, [review("doubt", "Series «é 山 Ж» is 2 × 3 µm – look.")])
    assert write_outputs(result, source, ["pacs", "stealth"], tmp_path) == []
    write_notice(source.t1_files[0], "Refused", ["Why."], tmp_path / "dicom" / "notice")

    as_sent = dcmread(source.t1_files[0]).get_item("PatientName").value
    for path in files_in(tmp_path / "dicom"):
        item = dcmread(path, specific_tags=["PatientName"])
        assert item.get_item("PatientName").value == as_sent
        assert item.PatientName == name
    assert dcmread(tmp_path / "dicom/stealth/DICOMDIR").DirectoryRecordSequence[0].PatientName == name
    name_line = pdf_pages(tmp_path / "report.pdf")[0].partition("Study date")[0]
    name_line = name_line.replace(" Optic radiation report", "")  # the title stands beside a name that wraps
    assert ("[cannot draw this script]" in name_line) == ("=" in name)


def test_a_source_without_type_2_attributes_gives_them_empty(tmp_path):
    absent = ("PatientBirthDate", "PatientSex", "StudyID", "StudyTime", "AccessionNumber", "ReferringPhysicianName")
    source = write_t1(scanned(), tmp_path / "t1", **dict.fromkeys(absent))
    assert write_outputs(small_result(scanned()), source, ["pacs", "stealth"], tmp_path) == []
    assert errors_of("dciodvfy", tmp_path / "dicom/stealth/DICOMDIR") == []
    for path in one_of_each_series(tmp_path / "dicom"):
        item = dcmread(path)
        assert all(item[keyword].is_empty for keyword in absent)
        assert "REVIEW" not in item.SeriesDescription
        assert errors_of("dciodvfy", path) == []


def test_a_long_notice_runs_over_valid_captures(written, tmp_path):
    reference = written.source.t1_files[0]
    paths = write_notice(reference, "REFUSED\\" + "long " * 30, ["A cause. " * 40, "x" * 900, "拒否\0"], tmp_path)
    notices = [dcmread(path) for path in paths]
    assert [notice.InstanceNumber for notice in notices] == [1, 2]
    assert {notice.StudyInstanceUID for notice in notices} == {dcmread(reference).StudyInstanceUID}
    assert notices[1].pixel_array[180:900].any()
    assert errors_of("dciodvfy", paths[0]) == []


@pytest.fixture
def orthanc(tmp_path):
    """Call it with a path, and a body to post."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    folders = dict.fromkeys(("StorageDirectory", "IndexDirectory"), str(tmp_path / "orthanc"))
    settings = {"HttpPort": port, "DicomServerEnabled": False, "SyncStorageArea": False, **folders}
    (tmp_path / "orthanc.json").write_text(json.dumps(settings))

    def ask(path, body=None):
        request = Request(f"http://127.0.0.1:{port}{path}", body, {"Content-Type": "application/dicom"})
        with build_opener(ProxyHandler({})).open(request, timeout=60) as answer:
            return json.load(answer)

    with subprocess.Popen([tool("Orthanc", "orthanc"), tmp_path / "orthanc.json"], stderr=subprocess.DEVNULL) as server:
        try:
            for _ in range(300):
                with socket.socket() as probe:
                    if probe.connect_ex(("127.0.0.1", port)) == 0:
                        break
                time.sleep(0.1)
            yield ask
        finally:
            server.kill()


def test_orthanc_stores_everything_in_the_source_study(written, orthanc):
    paths = [*written.source.t1_files, *files_in(written.dicom)]
    for path in paths:
        assert orthanc("/instances", path.read_bytes())["Status"] == "Success"
    counts = orthanc("/statistics")
    assert [counts[f"Count{level}"] for level in ("Patients", "Studies", "Series", "Instances")] == [
        1,
        1,
        9,
        len(paths),
    ]
