"""The node sends a real RTSTRUCT to a receiver that takes only Implicit VR, as planning systems often do."""

from pathlib import Path
from tempfile import TemporaryDirectory

from pydicom import dcmread
from pydicom.uid import ImplicitVRLittleEndian, RTStructureSetStorage

from consult_node.demo.loopback import free_port
from pipeline.result_folder.document import write_document
from tests.consult_node.rig import stand_in
from tests.consult_node.rig.peers import HOST, dcmtk, server
from tests.consult_node.rig.studies import TinyStudy
from tests.dicom_profiles.handmade import small_result
from tests.dicom_profiles.outputs.sources import scanned, write_t1


def run_job(request, progress):
    from dicom_profiles.outputs import write_outputs

    first, t1 = dcmread(request.inputs[0]), scanned()
    identity = {key: first.get(key) for key in ("PatientID", "PatientName", "StudyInstanceUID")}
    with TemporaryDirectory() as folder:
        write_outputs(small_result(t1), write_t1(t1, Path(folder, "t1"), **identity), request.profiles, request.out)
    write_document(stand_in.document(), request.out)
    return "ok"


def test_it_arrives_with_every_contour(start_node, stack, tmp_path, monkeypatch):
    monkeypatch.setattr(stand_in, "JOB", "tests.consult_node.delivery.test_structure_set_sent:run_job")
    port, study, received = free_port(), TinyStudy(), tmp_path / "received"
    received.mkdir()
    (tmp_path / "planning.toml").write_text('navigation = true\nobjects = ["rtstruct"]\n')
    stack.enter_context(server([dcmtk("storescp"), "+xi", "-od", received, port], port))
    node = start_node({"name": "tps", "profile": "planning.toml", "ae_title": "TPS", "host": HOST, "port": port})
    node.push(study.instances)
    node.reaches(study, "ok", tps="delivered")
    (arrived,), (stored,) = map(dcmread, received.iterdir()), map(dcmread, tmp_path.rglob("rtstruct/*.dcm"))
    assert (arrived.SOPClassUID, arrived.file_meta.TransferSyntaxUID) == (RTStructureSetStorage, ImplicitVRLittleEndian)
    assert len(arrived.ROIContourSequence) == 4 and arrived.ROIContourSequence == stored.ROIContourSequence
