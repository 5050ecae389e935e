"""A study with diffusion alone takes its patient's newest suitable T1 from a source."""

from types import SimpleNamespace

import pytest
from pydicom.uid import KeyObjectSelectionDocumentStorage, generate_uid

from consult_node.execute.prior_t1 import prior_t1_of, with_prior_t1
from consult_node.retrieve.archives.interface import Level
from dicom_profiles.source import Source
from pipeline.findings import Refusal
from pipeline.result import Result
from tests.consult_node.rig.peers import until
from tests.consult_node.rig.sources import desk
from tests.consult_node.rig.studies import TinyStudy, changed, rejection_note, write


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


def test_the_job_marks_a_prior_t1_for_review_and_refuses_another_brain(tmp_path):
    study = earlier("20250601", AccessionNumber="A7")
    source = Source(tuple(write(study.t1, tmp_path)), ())
    assert prior_t1_of(source, study.uid) is prior_t1_of(source, "") is None
    t1 = prior_t1_of(source, "1.2.3")

    def result(agreement, mirrored):
        fit = {"registration": {"correlation": agreement, "if_mirrored": mirrored}}
        return Result(None, None, {}, (), SimpleNamespace(), provenance={"corrections": fit})

    # As measured on philips-2mm's diffusion, with its own T1 and then with those of two other people.
    marked = with_prior_t1(result(0.77, 0.44), t1)
    assert marked.status == "review"
    assert all(words in marked.findings[0].message for words in ("1 Jun", "2025", "A7", study.uid))
    for figures in [(0.39, 0.40), (0.35, 0.36), (0.6, 0.58)]:
        with pytest.raises(Refusal, match="does not show the same brain"):
            with_prior_t1(result(*figures), t1)
