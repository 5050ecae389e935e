"""The tables of the conformance statement, the profiles page and the radiographers' page say what the code does."""

import re
from operator import attrgetter
from pathlib import Path

import highdicom as hd
from pydicom import dcmread
from pydicom.sr.codedict import codes as concepts
from pydicom.uid import ExplicitVRLittleEndian, JPEGLSLossless, MRImageStorage, RTStructureSetStorage

from consult_node.config.model import Config
from consult_node.network import codes, scu
from consult_node.receive.scp import listener, transport
from consult_node.retrieve.archives import dimse
from consult_node.retrieve.outcomes import INCOMPLETE_RETRIEVAL
from dicom_profiles.intake.series import instances, stack
from dicom_profiles.outputs import profiles
from dicom_profiles.outputs.builder import SERIES
from dicom_profiles.outputs.headers import study
from dicom_profiles.outputs.navigation import axial_t1
from dicom_profiles.outputs.navigation.brainlab import INSTALL
from dicom_profiles.outputs.objects import coding, documents, notice
from dicom_profiles.outputs.segments import ANATOMY
from dicom_profiles.outputs.wording import words
from tests.dicom_profiles.outputs.sources import files_in, one_of_each_series

ROOT = Path(__file__).parents[3]


def page(name):
    return (ROOT / "docs" / f"{name}.md").read_text("utf-8")


def table(heading, name="conformance"):
    """The rows of the first table under a heading."""
    lines = re.search(r"(?m)(^\|.*\n)+", page(name).partition(f"# {heading}\n")[2])[0].splitlines()
    return [tuple(cell.strip() for cell in line.replace("`", "").strip("|").split("|")) for line in lines[2:]]


def test_network_tables():
    services = (scu.VERIFICATION, scu.COMMITMENT, dimse.FIND, dimse.MOVE, dimse.GET)
    assert [row[:2] for row in table("Network services")] == [(uid.name, uid) for uid in services]
    assert table("Transfer syntaxes accepted") == [(uid.name, uid) for uid in listener.TRANSFER_SYNTAXES]
    assert dict(table("Private classes accepted")) == codes.PRIVATE_STORAGE_CLASSES
    returned = {codes.SUCCESS, codes.PROCESSING_FAILURE, *listener.STATUSES.values()}
    assert {int(status, 16) for status, _ in table("Statuses returned to C-STORE")} == returned
    *settings, (_, pdu_bytes) = table("Association defaults")
    assert int(pdu_bytes) == transport.PDU_BYTES
    for key, default in settings:
        assert str(attrgetter(key)(Config())).removesuffix(".0") == default
    verdicts = (scu.StoreOutcome.STORED, scu.StoreOutcome.REFUSED, scu.StoreOutcome.TRY_AGAIN)
    for (statuses, _), verdict in zip(table("Sending"), verdicts, strict=True):
        assert {scu._outcome_of(int(status, 16)) for status in statuses.split(", ")} == {verdict}


def test_objects_created(written):
    objects = [dcmread(path) for path in one_of_each_series(written.dicom)]
    for item in objects:
        assert item.file_meta.TransferSyntaxUID == (JPEGLSLossless if item.Modality == "OT" else ExplicitVRLittleEndian)
    unshipped = {SERIES[profiles.ObjectKind.RTSTRUCT][0]: RTStructureSetStorage}
    classes = (
        unshipped
        | {SERIES[profiles.ObjectKind.BRAINLAB][0]: MRImageStorage}
        | {i.SeriesNumber: i.SOPClassUID for i in objects}
    )
    assert set(SERIES) == set(profiles.ObjectKind)
    assert table("Objects created") == [
        (kind, str(number), description, classes[number].name, classes[number])
        for kind, (number, description, _) in SERIES.items()
    ]


def test_objects_about_a_result():
    rows = [(int(number), description) for _, number, description, *_ in table("Objects about a result")]
    assert rows[:2] == [documents.RELEASE_SERIES[:2], documents.REJECTION_NOTE_SERIES[:2]]
    assert rows[2][0] == notice.SERIES_NUMBER


def test_attributes_and_pixel_values():
    copied = [tuple(names.split(", ")) for _, names in table("Attributes copied from the T1")]
    assert copied == [study.ALWAYS_COPIED, study.COPIED_IF_PRESENT]
    values = [int(value) for _, value in table("Axial T1 series")]
    assert values == [axial_t1.TRACT_VALUE, axial_t1.OUTLINE_VALUE, axial_t1.BRIGHTEST_TISSUE]


def test_codes(written):
    others = [(code.meaning, code.scheme_designator, code.value) for code in (coding.SAFETY_MARGIN, coding.MEYERS_LOOP)]
    assert table("Segmentation") == [(words(name), "SCT", value) for name, value in ANATOMY.items()] + others
    for name, value in ANATOMY.items():
        assert getattr(concepts.SCT, name.title().replace("_", "")).value == value
    report = hd.sr.srread(files_in(written.pacs / "structured-report")[0])
    measured = {
        (item.name.meaning, item.name.scheme_designator, item.name.value, item.unit.value)
        for group in report.content.get_volumetric_roi_measurement_groups()
        for item in group.get_measurements()
    }
    assert set(table("Structured report")) <= measured


def test_the_profiles_page(tmp_path):
    shipped = map(profiles.load_profile, profiles.SHIPPED.glob("*.toml"))
    rows = {(profile.name, "yes" if profile.navigation else "no", ", ".join(profile.objects)) for profile in shipped}
    assert set(table("Destination profiles", "profiles")) == rows
    assert tuple(row[0] for row in table("A profile of your own", "profiles")) == profiles.KEYS
    assert INSTALL in page("profiles")
    (tmp_path / "viewer.toml").write_text(re.search(r"(?s)```toml\n(.*?)```", page("profiles"))[1])
    assert profiles.load_profile(tmp_path / "viewer.toml").dicomdir


def refusal_codes(functional):
    """Return the codes that the source refuses with, either in the `fmri` and `eeg` commands or everywhere else."""
    sources = [
        path
        for package in ("consult_node", "dicom_profiles", "pipeline")
        for path in (ROOT / package).rglob("*.py")
        if functional == ("functional" in path.parts or path.name == "bold.py")
    ]
    return {code for path in sources for code in re.findall(r'\brefused\(\s*"(\w+)"', path.read_text("utf-8"))}


def test_radiographers_can_look_up_every_refusal():
    raised = refusal_codes(functional=False)
    raised |= {instances.DAMAGED, stack.INCOMPLETE, stack.UNEVEN, stack.SHEARED, INCOMPLETE_RETRIEVAL}
    assert {row[0] for row in table("Refusals", "radiographers")} == raised


def test_researchers_can_look_up_every_refusal_of_functional_data():
    pages = "".join((ROOT / "docs" / f"{name}.md").read_text("utf-8") for name in ("fmri", "eeg", "radiographers"))
    raised = refusal_codes(functional=True)
    assert raised and [code for code in raised if f"`{code}`" not in pages] == []
