"""Corrections come in: another patient, a rejection note, and new bytes under an old UID."""

import pytest
from pydicom.uid import ImplicitVRLittleEndian, SecondaryCaptureImageStorage, generate_uid

from consult_node.receive.spool import Declined
from tests.consult_node.rig.stepped import GIVE_UP
from tests.consult_node.rig.studies import TinyStudy, changed, encoded, rejection_note, under


@pytest.fixture
def study():
    return TinyStudy(slices=3)


@pytest.fixture
def node(stepped, study):
    """Job 1 has reached PACS and the station."""
    started = stepped()
    started.run(study.instances)
    return started


def renumbered(datasets):
    series = {one.SeriesInstanceUID: generate_uid() for one in datasets}
    return [
        changed([one], SOPInstanceUID=generate_uid(), SeriesInstanceUID=series[one.SeriesInstanceUID])[0]
        for one in datasets
    ]


def other_pixels(datasets):
    return changed(datasets, PixelData=b"\2\0" * 64)


def titles(node):
    return [one.ConceptNameCodeSequence[0].CodeValue for one in node.pacs.received if one.Modality == "KO"]


@pytest.mark.parametrize("resend", [list, renumbered])
def test_a_corrected_patient_replaces_the_wrong_one_whose_result_is_recalled_as_it_was_sent(node, study, resend):
    node.run(resend(under(study.instances)))
    assert [(one.PatientID, one.Modality) for one in node.pacs.received[3:5]] == [("P1", "OT"), ("P1", "KO")]
    assert titles(node) == ["113038"] and b"Roe" not in encoded(node.pacs.received[4])
    for later in (node.pacs.received[5:], node.station.received[3:]):
        assert [(one.PatientID, int(one.ImageComments)) for one in later] == [("P2", len(study.instances))] * 3
    (deletion,) = node.latest().deletions
    assert (deletion.job, deletion.patient_id, node.latest().study.labels.patient_id) == (1, "P1", "P2")
    assert node.actions.detail(1).study.labels.patient_id == "P1"
    assert node.actions.list_jobs("doe").total == node.actions.list_jobs("roe").total == 1


def test_a_correction_that_stalls_recalls_at_once_and_runs_when_it_is_whole(node, study):
    corrected = under(study.instances)
    node.run(corrected[:-3])
    assert node.latest().job.findings[0].code == "patient_mismatch" and titles(node) == ["113038"]
    node.run(corrected[-3:])
    assert [one.PatientID for one in node.station.received[3:]] == ["P2"] * 3


def test_a_correction_need_not_repeat_a_series_that_it_can_do_without(stepped, study):
    node = stepped()
    node.run(study.instances, study.reverse(), study.flair())
    node.run(under(study.instances))
    assert [(one.PatientID, int(one.ImageComments)) for one in node.station.received[3:]] == [("P2", 30)] * 3


def test_two_peoples_series_are_refused_until_one_is_corrected(stepped, study):
    node = stepped()
    node.run(study.t1, under(study.diffusion))
    assert [finding.code for finding in node.latest().job.findings] == ["patient_mismatch"]
    node.run(study.diffusion)
    assert [one.PatientID for one in node.station.received] == ["P1"] * 3


def test_another_persons_whole_study_under_the_same_uid_is_no_correction(node, study):
    node.run(changed(TinyStudy(name="Roe^Richard", patient_id="P2", slices=3).instances, StudyInstanceUID=study.uid))
    assert [finding.code for finding in node.latest().job.findings] == ["patient_mismatch"]
    assert len(node.station.objects) == 3


def test_an_old_copy_does_not_undo_a_correction_and_a_whole_one_waits_for_a_release(node, study):
    node.run(under(study.instances))
    node.run(study.t1)
    assert node.latest().job.id == 2 and node.latest().job.is_usable
    node.run(study.diffusion)
    assert node.latest().study.labels.patient_id == "P1" and node.states(3)["nav result"] == "held"
    assert [warning.code for warning in node.latest().new_doubts] == ["patient_restored"]


def test_of_two_earlier_patients_the_last_to_come_back_wins_and_the_other_does_not_return_by_itself(node, study):
    second, third = under(study.instances), under(study.instances, "Poe^Paula", "P3")
    for arrivals in (second, third, [rejection_note(third)]):
        node.run(arrivals)
    node.run(study.instances, second)
    assert node.latest().job.is_usable and node.latest().job.patient_id == "P2"
    node.run([rejection_note(second)])
    assert node.latest().job.state == "ignored"


@pytest.mark.parametrize("title", ["113001", "113037", "113038"])
def test_a_rejection_note_withdraws_its_images_and_recalls_their_result(stepped, study, title):
    node = stepped()
    node.station.up = False
    node.run(study.instances)
    node.station.up = True
    node.receive([rejection_note(study.instances, title)])
    node.deliver()  # before assembly has looked
    node.run(seconds=GIVE_UP)
    assert not node.station.objects and node.actions.progress(1).job.recalled == "images_withdrawn"
    assert [one.Modality for one in node.pacs.received[3:]] == ["OT", "KO"]
    node.run(study.instances, seconds=GIVE_UP)
    assert node.latest().job.state == "ignored" and len(node.pacs.objects) == 5


def test_a_note_that_comes_before_its_images_withdraws_them_too(stepped, study):
    node = stepped()
    node.run([rejection_note(study.instances)], seconds=GIVE_UP)
    node.run(study.instances, seconds=GIVE_UP)
    assert not node.pacs.objects and len(node.events("withdrawn")) == 2


@pytest.mark.parametrize("note_first", [True, False])
def test_a_note_about_the_wrong_patient_spares_the_corrected_images(node, study, note_first):
    events = [[rejection_note(study.instances + node.pacs.received)], under(study.instances)]
    for arrivals in events if note_first else reversed(events):
        node.run(arrivals)
    assert node.latest().job.is_usable and [one.PatientID for one in node.station.received[3:]] == ["P2"] * 3


def test_a_note_about_one_volume_runs_the_study_without_it(node, study):
    node.run([rejection_note(study.last_volume, "113001")])
    assert [int(one.ImageComments) for one in node.station.received[3:]] == [len(study.instances) - 3] * 3
    assert "rejection note" in node.edition()["replaces"]


def test_key_images_an_expiry_and_a_note_about_an_unused_series_recall_nothing(node, study):
    flair = study.flair()
    notes = [
        rejection_note(study.instances, "113000"),
        rejection_note(study.instances, "113039"),
        rejection_note(flair),
    ]
    node.run(flair, notes)
    assert node.latest().job.id == 1 and node.latest().job.is_usable


def test_a_note_that_cannot_be_read_is_declined(node, study):
    with pytest.raises(Declined, match="cannot be read"):
        node.receive([encoded(rejection_note(study.instances))[:-40]])


def test_a_note_that_names_our_objects_rejects_the_result_and_our_own_note_does_nothing(node, study):
    node.run([rejection_note(node.pacs.received[:1], "113001")])
    assert node.actions.progress(1).job.decided_by == "MR (test)" and node.actions.attention().deletions
    node.actions.retry(1, "ann")
    node.run()
    node.run(node.pacs.received)
    assert node.latest().job.id == 2 and node.latest().job.is_usable


def test_a_note_recalls_the_result_of_a_study_that_retention_has_removed(node, study):
    sent = {one.uid for one in node.pacs.objects}
    node.expire()
    node.run([rejection_note(study.diffusion)])
    named = node.pacs.received[-1].CurrentRequestedProcedureEvidenceSequence[0].ReferencedSeriesSequence[0]
    assert {item.ReferencedSOPInstanceUID for item in named.ReferencedSOPSequence} == sent
    assert [one.study_uid for one in node.actions.attention().deletions] == [study.uid]


@pytest.mark.parametrize(("patient_id", "by_hand"), [("P1", ["nav"]), ("P2", ["pacs", "nav"])])
def test_a_study_that_comes_again_after_its_removal_recalls_its_earlier_result(node, study, patient_id, by_hand):
    node.actions.purge(1, "ann")
    node.run(changed(study.instances, PatientID=patient_id))
    assert titles(node) == ["113001" if patient_id == "P1" else "113038"] and node.edition()["number"] == 2
    assert [one.destination for one in node.actions.attention().deletions] == by_hand


def test_a_late_volume_gives_a_numbered_result_that_replaces_the_first(stepped, study):
    node = stepped()
    node.run(study.instances[:-3])
    assert node.edition() == {"number": 1, "replaces": ""}
    node.run(study.last_volume)
    assert node.edition()["number"] == 2 and "replaces result #1 (job 1" in node.edition()["replaces"]
    assert [one.Modality for one in node.pacs.received[3:6]] == ["OT", "KO", "MR"]
    assert [one.job for one in node.actions.attention().deletions] == [1]


@pytest.mark.parametrize("before", ["nothing", "reject", "rejection note"])
def test_corrected_pixels_under_the_same_uids_are_kept_used_and_audited(node, study, before):
    if before == "reject":
        node.actions.reject(1, "ann")
    node.run([rejection_note(study.instances, "113001")] if before == "rejection note" else [])
    node.run(other_pixels(study.instances))
    assert node.latest().job.is_usable and node.pacs.received[-1].PixelData == b"\2\0" * 64
    assert len(node.events("replaced")) == 2  # one for each series
    assert node.states()["nav result"] == ("held" if before == "reject" else "delivered")


def test_corrected_pixels_count_when_the_archive_spells_the_name_differently(node, study):
    respelt = changed(study.instances, PatientName="DOE^JANE", PatientBirthDate="19700101")
    node.run(respelt)
    assert node.latest().job.id == 1
    node.run(other_pixels(respelt))
    assert node.actions.progress(1).job.recalled == "new_images" and node.pacs.received[-1].PixelData == b"\2\0" * 64


def test_a_retagged_or_recoded_copy_is_audited_and_runs_nothing(node, study):
    forwarded = changed(study.t1, AccessionNumber="A2")
    for image in forwarded:
        image.file_meta.TransferSyntaxUID = ImplicitVRLittleEndian
    node.run(forwarded)
    assert node.latest().job.id == 1 and len(node.events("repeated")) == 1


def test_what_is_forwarded_after_retention_is_not_answered_with_a_refusal(node, study):
    node.expire()
    node.run(study.series(99, "Screenshot", 1, SOPClassUID=SecondaryCaptureImageStorage), seconds=GIVE_UP)
    node.run(study.t1, seconds=GIVE_UP)
    assert node.latest().job.state == "ignored" and len(node.pacs.objects) == 3
    node.expire()
    node.run(study.diffusion, seconds=GIVE_UP)
    assert node.pacs.received[3].SeriesDescription == "REFUSED: no new tractography from these images"
    assert not node.events("recalled")
