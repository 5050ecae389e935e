"""What the objects copy from their source, and how a later result is told from an earlier one."""

import subprocess
from datetime import UTC, datetime

import pytest
from pydicom import Dataset, dcmread

from dicom_profiles.iocm import Reference, Title, read_rejection_note
from dicom_profiles.outputs import write_outputs
from dicom_profiles.outputs.headers.study import OutputStudy
from dicom_profiles.outputs.objects.documents import write_rejection_note, write_release_record
from dicom_profiles.outputs.objects.notice import write_notice
from dicom_profiles.source import Edition
from tests.dicom_profiles.handmade import small_result
from tests.dicom_profiles.outputs.sources import errors_of, files_in, one_of_each_series, pdf_pages, scanned, write_t1
from tests.support.needs import tool

# pydicom encodes each name again as it reads it, and complains of those that it cannot.
pytestmark = pytest.mark.filterwarnings("ignore:Failed to (en|de)code")

KATAKANA = b"\xd4\xcf\xc0\xde \xc0\xdb\xb3^\xc0\xdb\xb3"
REPLACES = "This result replaces result #1. That one must not be used, because it was rejected."


@pytest.fixture(scope="module")
def second(tmp_path_factory):
    """A study's second result, from a T1 with a half-width katakana name and no frame of reference."""
    root = tmp_path_factory.mktemp("second")
    header = {"SpecificCharacterSet": "ISO_IR 13", "PatientName": KATAKANA, "FrameOfReferenceUID": None}
    source = write_t1(scanned(), root / "t1", InstitutionName=b"\xb1 \xb2 ", TimezoneOffsetFromUTC="-1130", **header)
    return root, write_outputs(small_result(scanned()), source, ["pacs", "stealth"], root, Edition(2, REPLACES))


def test_a_later_result_is_numbered_and_says_what_it_replaces(second, written):
    root, _ = second
    first, later = ([dcmread(path) for path in one_of_each_series(dicom)] for dicom in (written.dicom, root / "dicom"))
    assert sorted(one.SeriesNumber for one in later) == sorted(one.SeriesNumber + 1000 for one in first)
    assert {one.SeriesDescription for one in later} == {one.SeriesDescription.replace("REVIEW", "#2") for one in first}
    page = pdf_pages(root / "report.pdf")[0]
    assert "report #2" in page and REPLACES in page
    assert REPLACES.encode() in files_in(root / "dicom/pacs/structured-report")[0].read_bytes()


def test_every_object_has_the_name_institution_and_time_zone_of_its_source(second):
    root, _ = second
    for path in one_of_each_series(root / "dicom"):
        item = dcmread(path)
        assert (
            item.get_item("PatientName").value == KATAKANA and item.get_item("InstitutionName").value == b"\xb1 \xb2 "
        )
        made = datetime.strptime(item.ContentDate + item.ContentTime + item.TimezoneOffsetFromUTC, "%Y%m%d%H%M%S%z")
        assert item.TimezoneOffsetFromUTC == "-1130" and abs((datetime.now(UTC) - made).total_seconds()) < 1500
    assert KATAKANA in (root / "dicom/stealth/DICOMDIR").read_bytes()
    assert "??" not in pdf_pages(root / "report.pdf")[0]


def test_an_invented_frame_of_reference_is_a_finding(second):
    root, findings = second
    assert [finding.code for finding in findings] == ["no_frame_of_reference"]
    assert "no Frame of Reference" in " ".join(pdf_pages(root / "report.pdf"))


@pytest.mark.parametrize("declared", ["ISO_IR 192", "ISO_IR 144", "\\ISO 2022 IR 87", None])
def test_bytes_that_do_not_match_their_character_set_are_copied_as_they_are(tmp_path, declared):
    other = Dataset()
    other.PatientID, other.TypeOfPatientID = b"\xe5\xe4", "TEXT"
    texts = {"PatientName": b"M\xfcller^Zo\xeb", "PatientID": b"\xc512 ", "StudyDescription": b"Sch\xe4del "}
    header = {"SpecificCharacterSet": declared and declared.split("\\"), "OtherPatientIDsSequence": [other]}
    source = write_t1(scanned(), tmp_path / "t1", **header, **texts)
    (path,) = write_notice(source.t1_files[0], "Refused", ["Why."], tmp_path)
    notice = dcmread(path)
    assert {keyword: notice.get_item(keyword).value for keyword in texts} == texts
    assert notice.OtherPatientIDsSequence[0].get_item("PatientID").value == b"\xe5\xe4"


def test_a_rejection_note_and_a_release_record_are_valid(written, tmp_path):
    sent = [dcmread(path, stop_before_pixels=True) for path in files_in(written.pacs)]
    references = [Reference(a.StudyInstanceUID, a.SeriesInstanceUID, a.SOPClassUID, a.SOPInstanceUID) for a in sent]
    study = OutputStudy.of(files_in(written.pacs)[0])
    note = write_rejection_note(study, Title.PATIENT_SAFETY, "Rejected by Zoë.", references, tmp_path / "note.dcm")
    record = write_release_record(study, "Zoë\\x=y^" + "z" * 80, 86_400.0, ["Why."], references, tmp_path / "sr.dcm")
    for path in (note, record):
        assert errors_of("dciodvfy", path) == []
        dump = subprocess.run([tool("dsrdump", "dcmtk"), path], capture_output=True, errors="replace", check=True)
        assert "E:" not in dump.stderr and "Zo" in dump.stdout
    assert errors_of("dcentvfy", note, record, *one_of_each_series(written.pacs)) == []
    assert set(read_rejection_note(note).references) == set(references)
    verified = dcmread(record).VerifyingObserverSequence[0].VerificationDateTime
    assert datetime.strptime(verified, "%Y%m%d%H%M%S%z").timestamp() == 86_400
