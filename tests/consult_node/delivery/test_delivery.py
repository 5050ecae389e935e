import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from pydicom import Dataset, dcmread
from pydicom.uid import SecondaryCaptureImageStorage, SegmentationStorage
from pynetdicom import evt

from consult_node.delivery.sending import settle
from consult_node.demo.loopback import free_port
from consult_node.network import scu
from consult_node.store.ledger import deliveries
from tests.consult_node.rig.peers import HOST, call, dcmtk, orthanc, server, until
from tests.consult_node.rig.studies import TinyStudy, write


def uids(datasets):
    return sorted(dataset.SOPInstanceUID for dataset in datasets)


def delivery_to(node, study, name):
    return next((one for one in node.line(study).deliveries if one.destination == name), None)


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setitem(settle.WAITS_SECONDS, deliveries.DeliveryState.WAITING, (0.05, 0.2))


def test_from_dcmtk_through_the_node_to_dcmtk_and_a_folder(start_node, stack, tmp_path):
    port, study, received = free_port(), TinyStudy(), tmp_path / "received"
    received.mkdir()
    stack.enter_context(server([dcmtk("storescp"), "-od", received, port], port))
    node = start_node(
        {"name": "pacs", "ae_title": "PACS", "host": HOST, "port": port},
        {"name": "usb", "profile": "stealth", "folder": "export"},
    )
    assert (
        call("storescu", "-aec", "CONSULT", HOST, node.port, *write(study.instances, tmp_path / "in")).returncode == 0
    )
    line = node.reaches(study, "ok", pacs="delivered", usb="delivered")
    assert line.job.ml_tp_mm == {"left": 25.4, "right": None}
    (exported,) = (tmp_path / "export").iterdir()
    for folder, profile in ((received, "pacs"), (exported, "stealth")):
        seen = [(one.StudyInstanceUID, one.SeriesDescription) for one in map(dcmread, folder.iterdir())]
        assert seen == [(study.uid, profile)] * 3


def test_two_patients_sent_at_once_an_association_an_instance(start_node, pacs):
    node = start_node(pacs.destination(), listener={"quiet_seconds": 2})
    studies = [TinyStudy(slices=3), TinyStudy(name="Roe^Richard", patient_id="P2", slices=4)]
    mixed = sorted((image for study in studies for image in study.instances), key=lambda image: -image.InstanceNumber)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda image: node.push([image]), mixed))
    for study in studies:
        node.reaches(study, "ok", pacs="delivered")
        seen = [(one.PatientID, int(one.ImageComments)) for one in pacs.of(study)]
        assert seen == [(study.t1[0].PatientID, len(study.instances))] * 3


def test_an_archive_that_is_down_or_silent_delays_no_other_and_gets_all_later(start_node, new_archive, impatient):
    up, down, silent, wake = new_archive(), new_archive(up=False), new_archive(), threading.Event()
    silent.answer = lambda event: wake.wait(120) and 0
    node = start_node(silent.destination("silent"), down.destination("down"), up.destination("up"))
    node.push((study := TinyStudy()).instances)
    node.reaches(study, "ok", up="delivered", down="waiting", silent="waiting")
    until(lambda: delivery_to(node, study, "down").attempts > 2)
    assert "Connection refused" in delivery_to(node, study, "down").problem
    assert sum(entry.detail.startswith("down: ") for entry in node.actions.audit_trail()) == 1
    down.start()
    wake.set()
    node.reaches(study, "ok", down="delivered", silent="delivered")
    assert uids(down.received) == uids(silent.received) == uids(up.received)


def test_the_wait_doubles_up_to_a_minute(start_node, new_archive):
    node = start_node(new_archive(up=False).destination())
    node.push((study := TinyStudy()).instances)
    delivery_id, waits = node.reaches(study, "ok").deliveries[0].id, []
    with node.actions.ledger.write() as db:
        for attempts in (0, 1, 5, 6, 5000):
            deliveries.update(db, delivery_id, attempts=attempts)
            settle.settle(db, delivery_id, node.actions.config.destinations[0], "down")
            waits.append(round(deliveries.get(db, delivery_id).not_before - time.time()))
    assert waits == [1, 2, 32, 60, 60]


def test_archives_that_will_not_have_a_seg_still_get_the_captures(start_node, new_archive, impatient):
    def seg_gets(outcome):
        archive = new_archive()
        archive.answer = lambda event: outcome(event) if event.request.AffectedSOPClassUID == SegmentationStorage else 0
        return archive

    archives = {
        "context": new_archive(classes=[SecondaryCaptureImageStorage]),
        "status": seg_gets(lambda event: 0xA900),
        "vague": seg_gets(lambda event: 0xC000),
        "abort": seg_gets(lambda event: event.assoc.abort() or 0xC000),
        "full": seg_gets(lambda event: 0xA700),
    }
    node = start_node(*(archive.destination(name) for name, archive in archives.items()))
    node.push((study := TinyStudy()).instances)
    until(lambda: all(len(archive.received) == 2 for archive in archives.values()))
    node.reaches(study, "ok", context="refused", status="refused", vague="refused", abort="waiting", full="waiting")
    assert delivery_to(node, study, "context").problem == "it does not accept Segmentation Storage"
    archives["full"].answer = lambda event: 0
    node.reaches(study, "ok", full="delivered")
    assert len(archives["full"].received) == 3  # each object once


def test_a_result_that_is_outdated_before_it_leaves_is_never_sent(start_node, new_archive, impatient):
    pacs, study = new_archive(up=False), TinyStudy()
    node = start_node(pacs.destination())
    node.push(study.instances[: -len(study.last_volume)])
    first = node.reaches(study, "ok", pacs="waiting").job.id
    node.push(study.last_volume)
    pacs.start()  # before assembly has looked at the late volume
    node.reaches(study, "ok", pacs="delivered")
    assert [int(one.ImageComments) for one in pacs.received] == [len(study.instances)] * 3
    assert node.actions.progress(first).deliveries[0].state == "withdrawn"


def test_results_that_pacs_forwards_back_start_nothing(start_node, pacs):
    node, study = start_node(pacs.destination()), TinyStudy()
    node.push(study.instances)
    node.reaches(study, "ok", pacs="delivered")
    node.push(pacs.received)
    assert len(node.assessed(study).history) == 1


@pytest.mark.parametrize(("script", "series"), [("ok", "t1"), ("refused", "instances")])
def test_a_refusal_reaches_pacs_as_a_capture_in_the_study_and_not_navigation(start_node, new_archive, script, series):
    pacs, navigation, study = new_archive(), new_archive(), TinyStudy(script)
    destinations = pacs.destination(hold="always"), navigation.destination("nav", profile="stealth")
    node = start_node(*destinations, listener={"give_up_seconds": 1})
    node.push(getattr(study, series))
    assert len(node.reaches(study, "refused", pacs="delivered").deliveries) == 1
    (notice,) = pacs.of(study)
    assert (notice.SOPClassUID, notice.PatientID) == (SecondaryCaptureImageStorage, "P1")
    assert "REFUSED" in notice.SeriesDescription
    assert not navigation.received


def test_orthanc_commits_and_a_resend_keeps_the_uids(start_node, stack, tmp_path):
    own_port, study = free_port(), TinyStudy()
    port = stack.enter_context(orthanc(tmp_path / "orthanc", own_port))
    destination = {"name": "pacs", "ae_title": "PACS", "host": HOST, "port": port, "commitment": True}
    node = start_node(destination, listener={"port": own_port})
    node.push(study.instances)
    job_id = node.reaches(study, "ok", pacs="delivered").job.id
    assert list(node.actions.detail(job_id).objects.values()) == [{"committed": 3}]
    node.actions.resend(job_id, "ann")
    node.reaches(study, "ok", pacs="delivered")
    assert len(list((tmp_path / "orthanc").glob("??/??/*"))) == 3


def test_an_object_that_is_not_committed_is_sent_again(start_node, new_archive, impatient):
    def asked(event):
        request, report = event.action_information, Dataset()
        report.TransactionUID, items = request.TransactionUID, list(request.ReferencedSOPSequence)
        report.FailedSOPSequence = [items.pop()] if len(pacs.received) == 3 else []
        report.ReferencedSOPSequence = items
        for item in report.FailedSOPSequence:
            item.FailureReason = 0x0112
        arguments = (report, 1 + len(report.FailedSOPSequence), scu.COMMITMENT, scu.COMMITMENT_INSTANCE)
        threading.Timer(0.3, event.assoc.send_n_event_report, arguments).start()  # on the node's own association
        return 0, None

    pacs = new_archive(handlers=[(evt.EVT_N_ACTION, asked)])
    node = start_node(pacs.destination(commitment=True))
    node.push((study := TinyStudy()).instances)
    node.reaches(study, "ok", pacs="delivered")
    assert (len(pacs.received), len(set(uids(pacs.received)))) == (4, 3)


def test_without_the_commitment_that_was_asked_for_nothing_counts_as_delivered(start_node, pacs):
    node = start_node(pacs.destination(commitment=True))
    node.push((study := TinyStudy()).instances)
    assert node.reaches(study, "ok", pacs="committing").deliveries[0].problem == scu.NO_COMMITMENT
    assert node.actions.echo()[0].problem == scu.NO_COMMITMENT


def test_a_folder_that_cannot_be_written_is_tried_until_it_can(start_node, tmp_path, impatient):
    (tmp_path / "export").write_text("in the way")
    node = start_node({"name": "usb", "folder": "export"})
    node.push((study := TinyStudy()).instances)
    until(lambda: (delivery := delivery_to(node, study, "usb")) and delivery.problem)
    (tmp_path / "export").unlink()
    node.reaches(study, "ok", usb="delivered")
    node.actions.resend(1, "ann")
    node.reaches(study, "ok", usb="delivered")
    assert [len(list(folder.iterdir())) for folder in (tmp_path / "export").iterdir()] == [3]
