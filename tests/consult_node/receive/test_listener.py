import errno
import os
import socket
import struct
import threading
from contextlib import ExitStack, suppress
from copy import deepcopy
from io import BytesIO

import pytest
from pydicom import dcmread, uid
from pynetdicom import _config
from pynetdicom.dimse_messages import C_STORE_RQ
from pynetdicom.dimse_primitives import C_STORE
from pynetdicom.dsutils import encode, split_dataset
from pynetdicom.sop_class import Verification

from consult_node.network import codes
from tests.consult_node.rig.peers import HOST, association, call, until
from tests.consult_node.rig.studies import TinyStudy, write

PATIENT = {"quiet_seconds": 600}


def spooled(node):
    return sorted(node.storage.studies.glob("*/instances/*"))


def answer_to(node, dataset):
    with association(node.port) as opened:
        return opened.send_c_store(dataset)


def test_prefers_explicit_vr_and_takes_compressed_syntaxes_and_vendors_classes(start_node):
    node = start_node(listener=PATIENT)
    compressed = [uid.JPEGLosslessSV1, uid.JPEGLSLossless, uid.JPEG2000Lossless, uid.RLELossless, uid.JPEGBaseline8Bit]
    contexts = [(uid.MRImageStorage, [uid.JPEGBaseline8Bit, uid.ImplicitVRLittleEndian, uid.ExplicitVRLittleEndian])]
    contexts += [(uid.EnhancedMRImageStorage, syntax) for syntax in compressed]
    private = TinyStudy().t1[0]
    private.SOPClassUID = codes.PRIVATE_STORAGE_CLASSES["SiemensCsaNonImageStorage"]
    contexts += [(private.SOPClassUID, uid.ExplicitVRLittleEndian)]
    with association(node.port, contexts=contexts) as opened:
        chosen = [context.transfer_syntax[0] for context in opened.accepted_contexts]
        assert chosen == [uid.ExplicitVRLittleEndian, *compressed, uid.ExplicitVRLittleEndian]
        assert opened.send_c_store(private).Status == 0


def test_stores_the_bytes_as_received_and_flushes_file_and_folder_first(start_node, monkeypatch):
    node, flushed = start_node(listener=PATIENT), set()
    monkeypatch.setattr(os, "fsync", lambda descriptor: flushed.add(os.fstat(descriptor).st_ino))
    image = TinyStudy(size=1024).t1[0]  # several PDUs
    node.push([image])
    (path,) = spooled(node)
    assert path.read_bytes()[split_dataset(path)[1] :] == encode(image, False, True)
    assert {place.stat().st_ino for place in (path, *path.parents[:3])} <= flushed


@pytest.mark.filterwarnings("ignore")
def test_no_uid_becomes_a_path(start_node, tmp_path):
    node, image = start_node(listener=PATIENT), TinyStudy().t1[0]
    image.StudyInstanceUID = image.SeriesInstanceUID = image.SOPInstanceUID = "../../stray"
    node.push([image])
    assert len(spooled(node)) == 1
    assert not list(tmp_path.rglob("*stray*"))


@pytest.mark.parametrize(
    ("limits", "status"),
    [
        ({"instance_mib": 1}, codes.INSTANCE_TOO_LARGE),
        ({"free_disk_gib": 1e8}, codes.OUT_OF_RESOURCES),
    ],
)
def test_an_instance_past_a_limit_is_declined_by_name_and_leaves_nothing(start_node, limits, status):
    node = start_node(limits=limits)
    answer = answer_to(node, TinyStudy(size=1024, slices=1).t1[0])
    assert answer.Status == status
    assert f"limits.{next(iter(limits))}" in answer.ErrorComment
    assert not spooled(node) and not list(node.storage.incoming.iterdir())
    assert node.actions.health().ok == ("free_disk_gib" not in limits)


def test_a_study_past_its_limit_still_takes_duplicates(start_node):
    node, study = start_node(listener=PATIENT, limits={"study_instances": 2}), TinyStudy()
    node.push([*study.t1[:2], study.t1[0]])
    answer = answer_to(node, study.t1[2])
    assert (answer.Status, len(spooled(node))) == (codes.STUDY_TOO_LARGE, 2)
    assert "limits.study_instances" in answer.ErrorComment


def test_a_disk_that_fills_is_answered_with_a700_and_then_recovers(start_node, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    node, image = start_node(listener=PATIENT), TinyStudy().t1[0]
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full)
        answer = answer_to(node, image)
    assert (answer.Status, answer.ErrorComment) == (0xA700, "Not stored: No space left on device")
    assert not spooled(node) and not list(node.storage.incoming.iterdir())
    node.push([image])
    assert len(spooled(node)) == 1


def test_what_belongs_to_no_study_is_not_acknowledged(start_node):
    node, image = start_node(), TinyStudy().t1[0]
    del image.StudyInstanceUID
    assert answer_to(node, image).Status == codes.CANNOT_UNDERSTAND
    assert not spooled(node)


def test_a_damaged_file_refuses_the_study_and_its_resend_mends_it(start_node, tmp_path, monkeypatch):
    node, study = start_node(listener={"give_up_seconds": 1}), TinyStudy()
    (cut,) = write([study.t1[1]], tmp_path / "cut")
    cut.write_bytes(cut.read_bytes()[:-40])
    monkeypatch.setattr(_config, "STORE_SEND_CHUNKED_DATASET", True)
    node.push([cut, *study.instances[:1], *study.instances[2:]])
    assert "damaged_file" in [finding.code for finding in node.reaches(study, "refused").job.findings]
    node.push([study.t1[1]])
    node.reaches(study, "ok")
    node.push([cut])
    assert all(len(dcmread(path).PixelData) == 128 for path in spooled(node))


def test_a_connection_that_breaks_within_an_instance_leaves_no_partial_file(start_node):
    node, image = start_node(), TinyStudy(size=64).t1[0]
    request = C_STORE()
    request.MessageID, request.Priority, request.DataSet = 1, 2, BytesIO(encode(image, False, True))
    request.AffectedSOPClassUID, request.AffectedSOPInstanceUID = image.SOPClassUID, image.SOPInstanceUID
    message = C_STORE_RQ()
    message.primitive_to_message(request)
    with association(node.port, contexts=[(image.SOPClassUID, uid.ExplicitVRLittleEndian)]) as opened:
        for fragment in list(message.encode_msg(1, 1024))[:-1]:
            opened.dul.send_pdu(fragment)
        until(lambda: list(node.storage.incoming.iterdir()))
        opened.abort()
    until(lambda: not list(node.storage.incoming.iterdir()))
    assert not spooled(node)


def test_idle_peers_up_to_the_default_limit_leave_room_and_one_more_is_told_why(start_node):
    node = start_node(listener=PATIENT)
    with ExitStack() as idle:
        for _ in range(node.actions.config.limits.associations - 1):
            idle.enter_context(socket.create_connection((HOST, node.port)))
        until(lambda: _connections() == node.actions.config.limits.associations - 1)
        with association(node.port) as last:
            assert last.send_c_store(TinyStudy().t1[0]).Status == 0
            with association(node.port) as surplus:
                assert surplus.acceptor.primitive.reason_str == "Local limit exceeded"
    until(lambda: call("echoscu", "-aec", "CONSULT", HOST, node.port).returncode == 0)


def _connections():
    return sum("AcceptorThread" in thread.name for thread in threading.enumerate())


def test_connections_that_only_probe_the_port_use_up_no_places(start_node):
    node = start_node(limits={"associations": 2, "idle_seconds": 600})
    for _ in range(3):
        socket.create_connection((HOST, node.port)).close()
    until(lambda: call("echoscu", "-aec", "CONSULT", HOST, node.port).returncode == 0)


@pytest.mark.parametrize("start", [b"", b"\1\0\0", struct.pack(">BBL", 1, 0, 500) + b"half", b"GET / HTTP/1.1\r\n\r\n"])
def test_a_peer_that_falls_silent_is_dropped(start_node, start):
    node = start_node(limits={"idle_seconds": 0.3})
    with socket.create_connection((HOST, node.port), timeout=60) as peer:
        peer.sendall(start)
        with suppress(ConnectionResetError):
            until(lambda: peer.recv(100) == b"")
    until(lambda: _connections() == 0)


def test_an_idle_association_is_aborted(start_node):
    with association(start_node(limits={"idle_seconds": 1}).port) as opened:
        assert opened.is_established
        until(lambda: opened.is_aborted)


def test_callers_addresses_and_the_called_title_are_checked(start_node):
    node = start_node(listener={"allowed_callers": ["MR1"], "allowed_addresses": ["127.0.0.1/32"]})
    for calling, called, reason in [
        ("MR2", "CONSULT", "Calling AE title not recognised"),
        ("MR1", "OTHER", "Called AE title not recognised"),
    ]:
        with association(node.port, calling, called) as opened:
            assert opened.acceptor.primitive.reason_str == reason
    with association(node.port, "MR1", contexts=[(Verification,)]) as opened:
        assert opened.send_c_echo().Status == 0
    with socket.create_connection((HOST, node.port), timeout=30, source_address=("127.0.0.2", 0)) as stranger:
        assert stranger.recv(1) == b""


def test_one_uid_under_two_patients_keeps_both_and_refuses(start_node):
    node, study = start_node(), TinyStudy()
    other = deepcopy(study.t1[0])
    other.PatientID, other.PatientName = "P2", "Roe^Richard"
    node.push([*study.instances, other])
    assert [finding.code for finding in node.reaches(study, "refused").job.findings] == ["patient_mismatch"]
    assert len(spooled(node)) == len(study.instances) + 1
