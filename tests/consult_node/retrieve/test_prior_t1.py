"""A study with diffusion alone takes its patient's newest suitable T1 from a source."""

from types import SimpleNamespace

import pytest
from pydicom.uid import KeyObjectSelectionDocumentStorage, generate_uid

from consult_node import job
from consult_node.execute.prior_t1 import prior_t1_of, with_prior_t1
from consult_node.request import JobRequest
from consult_node.retrieve.archives.interface import Level
from dicom_profiles.source import Source
from pipeline.result import Result
from pipeline.result_folder.document import read_document
from tests.consult_node.rig.peers import until
from tests.consult_node.rig.sources import desk
from tests.consult_node.rig.studies import TinyStudy, changed, rejection_note, under, write


def earlier(day, patient_id="P1", **attributes):
    """Return an earlier study, whose four slices span a head."""
    study = TinyStudy(patient_id=patient_id)
    study.t1 = changed(study.t1, StudyDate=day, PixelSpacing=[20, 20], SliceThickness=40, **attributes)
    for index, image in enumerate(study.t1):
        image.ImagePositionPatient = [0, 0, 40 * index]
    return study


def diffusion_alone(node, patient_id="P1", **attributes):
    """Push diffusion, and start its job without the quiet period."""
    study = TinyStudy(patient_id=patient_id, slices=2)
    node.push(changed(study.diffusion, **attributes))
    node.actions.retry(node.line(study).job.id, "tester")
    return study


def test_the_newest_suitable_t1_joins_the_study_and_a_rejection_note_takes_it_away(orthanc, start_node, pacs):
    patient = generate_uid()[-20:]
    old, wanted, partial, rejected, later = (
        earlier(day, patient) for day in ("20250301", "20250601", "20250701", "20250801", "20260102")
    )
    slab = changed(TinyStudy(patient_id=patient).t1, StudyDate="20250901")
    its_diffusion = changed(wanted.diffusion, StudyDate="20250601")
    note = changed([rejection_note(rejected.t1)], StudyDate="20250801")
    orthanc.add(
        old.t1 + wanted.t1 + its_diffusion + partial.t1[:2] + partial.t1[3:] + rejected.t1 + note + slab + later.t1
    )
    source = orthanc.source("move", prior_t1_days=365)
    node = start_node(pacs.destination(), source=[source], listener={"port": orthanc.node_port})
    study = diffusion_alone(node, patient)
    line = node.reaches(study, "ok", pacs="delivered")  # the stand-in job adds no finding
    roles = {one.role: one.uid for one in node.actions.detail(line.job.id).assessment.series}
    assert roles == {"t1": wanted.t1[0].SeriesInstanceUID, "diffusion": study.diffusion[0].SeriesInstanceUID}
    assert line.study.labels.date == "20260101"
    assert {one.study.uid for one in node.actions.list_jobs().lines} == {study.uid}  # no earlier study became a job

    result_study = pacs.received[0].StudyInstanceUID
    node.push([rejection_note(wanted.t1)])
    (recall,) = until(lambda: [one for one in pacs.received if one.SOPClassUID == KeyObjectSelectionDocumentStorage])
    assert recall.CurrentRequestedProcedureEvidenceSequence[0].StudyInstanceUID == result_study
    assert node.actions.progress(line.job.id).job.recalled == "images_withdrawn"


def test_another_persons_t1_and_too_old_a_one_are_refused(scripted, start_node, pacs):
    ours = {"PatientBirthDate": "19700101", "PatientSex": "F", "IssuerOfPatientID": "HERE"}
    cases = {
        "name": ({"PatientName": "Roe^Jane"}, "patient_mismatch"),
        "birth date": ({"PatientBirthDate": "19710101"}, "patient_mismatch"),
        "sex": ({"PatientSex": "M"}, "patient_mismatch"),
        "issuer": ({"IssuerOfPatientID": "THERE"}, "patient_mismatch"),
        "neither a name": ({"PatientName": "", "PatientBirthDate": ""}, "patient_unverified"),
        "365 days": ({"day": "20241231"}, "no_prior_t1"),
    }
    theirs = {what: earlier(patient_id=what, **{"day": "20250101"} | ours | how) for what, (how, _) in cases.items()}
    archive = scripted(image for study in theirs.values() for image in study.t1)
    node = start_node(pacs.destination(), source=[archive.source(prior_t1_days=365)])
    for what, study in {what: diffusion_alone(node, what, **ours) for what in cases}.items():
        line = node.reaches(study, "refused", pacs="delivered")
        assert [finding.code for finding in line.job.findings] == ["no_t1", cases[what][1]]
        assert what in line.job.findings[1].message
        assert line.study.instances == len(study.diffusion) and pacs.of(study)


def test_the_newest_t1_is_found_though_the_source_silently_cuts_its_answer_short(scripted, start_node):
    older, newest = earlier("20250301"), earlier("20250601")
    archive = scripted(older.t1 + newest.t1)
    archive.longest_answer = {Level.STUDY: 1}
    node = start_node(source=[archive.source(prior_t1_days=365)])
    node.reaches(diffusion_alone(node), "ok")
    assert set(archive.sent) == {one.SOPInstanceUID for one in newest.t1}


def test_no_t1_is_sought_unless_a_source_allows_it(scripted, start_node):
    node = start_node(source=[scripted(earlier("20251201").t1).source()])
    line = node.reaches(diffusion_alone(node), "refused")
    assert [finding.code for finding in line.job.findings] == ["no_t1"] and not desk(node).recent()


@pytest.mark.validate
def test_a_study_that_is_corrected_to_another_patient_takes_that_patients_t1(scripted, start_node):
    right = earlier("20250601", "P2", PatientName="Roe^Richard")
    node = start_node(source=[scripted(earlier("20250701").t1 + right.t1).source(prior_t1_days=365)])
    study = diffusion_alone(node)
    first = node.reaches(study, "ok").job
    node.push(under(study.diffusion))
    until(lambda: node.assessed(study).assessment.awaited == ("a 3D T1",))
    node.actions.retry(node.line(study).job.id, "tester")
    detail = node.actions.detail(node.reaches(study, "ok").job.id)
    assert [one.uid for one in detail.assessment.series if one.role == "t1"] == [right.t1[0].SeriesInstanceUID]
    assert node.actions.progress(first.id).job.recalled == "wrong_patient"


def result_with(provenance):
    return Result(None, None, {}, (), SimpleNamespace(), provenance=provenance)


# The first two were measured on philips-2mm's diffusion, with the T1s of two other people.
@pytest.mark.parametrize(("agreement", "mirrored"), [(0.39, 0.40), (0.35, 0.36), (0.6, 0.58)])
def test_the_job_refuses_a_prior_t1_of_another_brain(agreement, mirrored, tmp_path, monkeypatch):
    source = Source(tuple(write(earlier("20250601").t1, tmp_path / "t1")), ())
    result = result_with({"corrections": {"registration": {"correlation": agreement, "if_mirrored": mirrored}}})
    monkeypatch.setattr(job, "_analyse", lambda *_: (result, source))
    assert job.run_job(JobRequest(tmp_path / "out", study_uid="1.2.3")) == "refused"
    assert [finding.code for finding in read_document(tmp_path / "out").findings] == ["prior_t1_mismatch"]


def test_the_same_brain_is_marked_for_review_with_the_date_and_the_study(philips_run, tmp_path):
    study = earlier("20250601", AccessionNumber="A7")
    source = Source(tuple(write(study.t1, tmp_path)), ())
    assert prior_t1_of(source, study.uid) is prior_t1_of(source, "") is None
    marked = with_prior_t1(result_with(philips_run.summary["provenance"]), prior_t1_of(source, "1.2.3"))
    assert marked.status == "review"
    assert all(words in marked.findings[0].message for words in ("1 Jun", "2025", "A7", study.uid))
