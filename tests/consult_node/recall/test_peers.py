"""Recalls, release records and archives' answers, between the running node and real peers on loopback."""

import json
import logging
import time

import pytest
from pydicom import Dataset, dcmread
from pydicom.uid import ImplicitVRLittleEndian, JPEG2000Lossless, MRImageStorage
from pynetdicom import AE, build_role, evt

from consult_node.config.model import Destination
from consult_node.delivery.sending import settle
from consult_node.demo.loopback import free_port
from consult_node.network import scu
from consult_node.store.ledger import deliveries
from tests.consult_node.rig.nodes import command
from tests.consult_node.rig.peers import HOST, association, call, dcmtk, orthanc, server, until
from tests.consult_node.rig.studies import TinyStudy, rejection_note, under, write
from tests.dicom_profiles.outputs.sources import errors_of

JPEG_XL_LOSSLESS = "1.2.840.10008.1.2.4.110"


def peer(name, port, **keys):
    return {"name": name, "ae_title": "PACS", "host": HOST, "port": port} | keys


def test_a_release_and_a_recall_arrive_in_orthanc_and_storescp_under_the_wrong_patient(
    start_node, stack, tmp_path, pacs
):
    own_port, scp_port, received, study = free_port(), free_port(), tmp_path / "received", TinyStudy("review")
    received.mkdir()
    stack.enter_context(server([dcmtk("storescp"), "-od", received, scp_port], scp_port))
    archive = peer("orthanc", stack.enter_context(orthanc(tmp_path / "orthanc", own_port)), commitment=True)
    node = start_node(
        archive, peer("dcmtk", scp_port), pacs.destination("nav", profile="stealth"), listener={"port": own_port}
    )
    node.push(study.instances)
    node.reaches(study, "review", orthanc="delivered", dcmtk="delivered")
    node.actions.release(1, "Änn Müller")
    until(lambda: [one.state for one in node.actions.progress(1).all_deliveries] == ["delivered"] * 5)

    corrected = write([rejection_note(study.instances), *under(study.instances)], tmp_path / "in")
    assert call("storescu", "-aec", "CONSULT", HOST, node.port, *corrected).returncode == 0
    until(lambda: [one.state for one in node.actions.progress(1).all_deliveries] == ["delivered"] * 7)
    node.reaches(study, "review", orthanc="delivered", dcmtk="delivered", nav="held")

    for paths in (list(received.iterdir()), list((tmp_path / "orthanc").glob("??/??/*"))):
        wrong = {path: one for path in paths if (one := dcmread(path)).PatientID == "P1"}
        ours = {one.SeriesNumber: path for path, one in wrong.items() if one.SeriesNumber != 9000}
        assert sorted(ours) == [9097, 9098, 9099] and len(wrong) == 6
        note = wrong[ours[9098]]
        named = {item.ReferencedSOPSequence[0].ReferencedSOPInstanceUID for item in note.ContentSequence[1:]}
        assert named == {one.SOPInstanceUID for one in wrong.values() if one.SeriesNumber < 9098}
        assert [errors_of("dciodvfy", path) for path in ours.values()] == [[]] * 3
        assert wrong[ours[9097]].VerifyingObserverSequence[0].VerifyingObserverName == "Änn Müller"

    options = ("--config", node.config_file)
    listed = command("jobs", *options).stdout
    assert "nav: delete this at the station" in listed and "Doe^Jane P1" in listed
    assert command("confirm", 1, *options, env={"SUDO_USER": "bea"}).returncode == 0
    shown = json.loads(command("jobs", 1, "--json", *options).stdout)
    assert not shown["deletions"] and shown["audit"][-1]["actor"].startswith("bea")


def report_to(port, request, failed=False, calling="PACS", with_role=True):
    """Answer a request for storage commitment on an association of the archive's own."""
    report, entity = Dataset(), AE(calling)
    report.TransactionUID = request.TransactionUID
    report.update({"FailedSOPSequence" if failed else "ReferencedSOPSequence": request.ReferencedSOPSequence})
    entity.add_requested_context(scu.COMMITMENT)
    roles = [build_role(scu.COMMITMENT, scp_role=True)] * with_role
    opened = entity.associate(HOST, port, ae_title="CONSULT", ext_neg=roles)
    assert opened.send_n_event_report(report, 1 + failed, scu.COMMITMENT, scu.COMMITMENT_INSTANCE)[0].Status == 0
    opened.release()


@pytest.fixture
def slow_archive(start_node, new_archive, monkeypatch):
    """A node whose archive reports commitment only when the test does, and a function that has the node ask again."""
    monkeypatch.setattr("consult_node.delivery.sending.to_peer.REPORT_WAIT_SECONDS", 0)
    requests, study = [], TinyStudy()
    pacs = new_archive(
        handlers=[(evt.EVT_N_ACTION, lambda event: requests.append(event.action_information) or (0, None))]
    )
    node = start_node(pacs.destination(commitment=True))
    node.push(study.instances)

    def asked(count):
        def is_waiting_for_a_report():
            (delivery,) = node.line(study).deliveries
            return len(requests) == count and delivery.state == "committing" and delivery.not_before > time.time()

        if count > 1:
            with node.actions.ledger.write() as db:
                deliveries.cancel_back_off(db)
        node.reaches(study, "ok")
        until(is_waiting_for_a_report)
        return requests[-1]

    return node, study, asked


def test_each_failed_commitment_makes_the_next_resend_wait_longer(slow_archive, monkeypatch):
    node, study, asked = slow_archive
    monkeypatch.setitem(settle.WAITS_SECONDS, deliveries.DeliveryState.WAITING, (50, 60))
    waits = []
    for count in (1, 2, 3, 4):
        report_to(node.port, asked(count), failed=True)
        (delivery,) = node.line(study).deliveries
        waits.append(round(delivery.not_before - delivery.changed, -1))
    assert waits == [200, 800, 3200, 3600]


def test_a_report_counts_after_the_node_has_asked_again(slow_archive):
    node, study, asked = slow_archive
    first, second = asked(1), asked(2)
    report_to(node.port, first, with_role=False)
    assert node.line(study).deliveries[0].state == "delivered"
    report_to(node.port, second, failed=True)
    assert list(node.actions.detail(1).objects.values()) == [{"committed": 3}]


def test_warnings_count_as_stored_and_are_shown(start_node, new_archive):
    archives, offers = {status: new_archive() for status in (0xB000, 0xB006, 0xB007, 0x0107)}, []
    for status, archive in archives.items():
        archive.answer = lambda event, status=status: offers.append(status) or status
    node = start_node(*(archive.destination(f"{status:04X}") for status, archive in archives.items()))
    node.push((study := TinyStudy()).instances)
    line = node.reaches(study, "ok", **{f"{status:04X}": "delivered" for status in archives})
    assert len(offers) == 4 * 3 and all(f"0x{one.destination}" in one.warning for one in line.deliveries)
    assert sum(entry.event == "warning" for entry in node.actions.audit_trail()) == 4 * 2  # once for each class


def test_what_is_refused_at_negotiation_is_logged_with_its_sender(start_node, caplog):
    node, find = start_node(), "1.2.840.10008.5.1.4.1.2.2.1"
    contexts = [(MRImageStorage, JPEG_XL_LOSSLESS), (scu.COMMITMENT,), (find, ImplicitVRLittleEndian)]
    with caplog.at_level(logging.WARNING, "consult_node"):
        for proposed in ([contexts[0]], [*contexts[1:], (MRImageStorage, JPEG2000Lossless)]):
            with association(node.port, contexts=proposed) as opened:
                assert len(opened.accepted_contexts) == len(proposed) // 3
        lines = until(
            lambda: len(found := [one.fields for one in caplog.records if one.msg == "context_refused"]) == 3 and found
        )
    assert {line["sender"] for line in lines} == {"SCANNER (127.0.0.1)"}
    causes = {line["classes"][0].split("(")[1][:-1]: (line["cause"], line["syntaxes"][0]) for line in lines}
    assert "transfer syntaxes" in causes[MRImageStorage][0] and JPEG_XL_LOSSLESS in causes[MRImageStorage][1]
    assert "SOP class" in causes[scu.COMMITMENT][0] and "SOP class" in causes[find][0]


def test_an_archive_that_takes_only_implicit_vr_gets_the_bytes_of_the_source(tmp_path, stack):
    image, port, got = TinyStudy().t1[0], free_port(), []
    image.PatientName, image.StudyDescription = b"M\xfcller^Zo\xeb", b"Sch\xe4del "
    (path,) = write([image], tmp_path)
    entity = AE("PACS")
    entity.add_supported_context(MRImageStorage, ImplicitVRLittleEndian)
    store = (evt.EVT_C_STORE, lambda event: got.append(event.request.DataSet.getvalue()) or 0)
    stack.callback(entity.start_server((HOST, port), block=False, evt_handlers=[store]).shutdown)
    item = deliveries.Object(path.name, MRImageStorage, image.SOPInstanceUID, image.file_meta.TransferSyntaxUID)
    with scu.connect(Destination(**peer("pacs", port)), "CONSULT", [item]) as link:
        link.store(item, path)
    assert b"M\xfcller^Zo\xeb" in got[0] and b"Sch\xe4del" in got[0]
