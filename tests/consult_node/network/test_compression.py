"""Whatever syntax an image is stored in, and whatever a destination takes, the same pixels and text arrive."""

from dataclasses import replace

import numpy as np
import pytest
from pydicom import dcmread
from pydicom.uid import (
    DeflatedExplicitVRLittleEndian,
    ExplicitVRLittleEndian,
    ImplicitVRLittleEndian,
    JPEG2000Lossless,
    JPEGLSLossless,
    RLELossless,
    SecondaryCaptureImageStorage,
    SegmentationStorage,
)

from consult_node.config.model import Destination
from consult_node.delivery.planning.plan import list_objects
from consult_node.demo.loopback import HOST, free_port
from consult_node.network import scu
from dicom_profiles import transcoding
from tests.consult_node.rig import stand_in
from tests.consult_node.rig.peers import dcmtk, server
from tests.consult_node.rig.studies import TinyStudy, write

NAME = b"M\xfcller^Zo\xeb"  # not in the character set that the header declares
COLOURS = np.random.default_rng(0).integers(0, 256, (41, 37, 3), dtype=np.uint8)  # an odd number of bytes


def capture(syntax=ExplicitVRLittleEndian):
    image = TinyStudy(slices=1).t1[0]
    image.update({"SOPClassUID": SecondaryCaptureImageStorage, "PatientName": NAME})
    image.set_pixel_data(COLOURS, "RGB", 8)
    if syntax.is_compressed:
        plugin = "pydicom" if syntax == RLELossless else "pyjpegls"
        image.compress(syntax, encoding_plugin=plugin, generate_instance_uid=False)
    return image


@pytest.fixture
def send(tmp_path, stack):
    """Send data sets to DCMTK's storescp, started with `option`, and return the files that it stored."""

    def send(datasets, option, failures=0, **keys):
        port, source, inbox = free_port(), tmp_path / "source", tmp_path / "inbox"
        inbox.mkdir()
        write(datasets, source)
        items = [replace(item, failures=failures) for item in list_objects(source)]
        stack.enter_context(server([dcmtk("storescp"), option, "+B", "-od", inbox, port], port))
        with scu.connect(Destination(name="it", ae_title="PACS", host=HOST, port=port, **keys), "NODE", items) as link:
            assert all(link.store(item, source / item.path).status == 0 for item in items)
        return [next(inbox.glob(f"*.{item.uid}")) for item in items]

    return send


def syntaxes_of(paths):
    return [dcmread(path).file_meta.TransferSyntaxUID for path in paths]


@pytest.mark.parametrize(
    ("option", "syntax"),
    [
        ("+xa", JPEGLSLossless),
        ("+xv", JPEG2000Lossless),
        ("+xr", RLELossless),
        ("+xd", DeflatedExplicitVRLittleEndian),
        ("+x=", ExplicitVRLittleEndian),
        ("+xi", ImplicitVRLittleEndian),
    ],
)
def test_an_archive_gets_the_best_syntax_that_it_takes(send, option, syntax):
    scan = TinyStudy(slices=1, size=40).t1[0]
    scan.PixelData = np.arange(1600, dtype="<u2").tobytes()
    *captures, scan_file = paths = send([capture(), capture(JPEGLSLossless), scan], option)
    assert syntaxes_of(paths) == [syntax] * 3
    assert np.array_equal(dcmread(scan_file).pixel_array.ravel(), np.arange(1600))
    for image in map(dcmread, captures):
        assert image.get_item("PatientName").value.rstrip() == NAME
        assert np.array_equal(image.pixel_array, COLOURS) and "LossyImageCompression" not in image


@pytest.mark.parametrize("keys", [{"profile": "stealth"}, {"compress": False}, {"failures": 1}])
def test_navigation_and_an_archive_that_failed_get_images_uncompressed(send, keys):
    assert syntaxes_of(send([capture(), capture(JPEGLSLossless)], "+xa", **keys)) == [ExplicitVRLittleEndian] * 2


def test_navigation_can_ask_for_compression(send):
    assert syntaxes_of(send([capture()], "+xa", profile="stealth", compress=True)) == [JPEGLSLossless]


def test_a_seg_goes_as_it_is_stored(send):
    plain, labels = capture(), capture(RLELossless)
    plain.SOPClassUID = labels.SOPClassUID = SegmentationStorage
    assert syntaxes_of(send([plain, labels], "+xa", profile="brainlab")) == [ExplicitVRLittleEndian, RLELossless]


def test_a_codec_that_changes_a_pixel_is_passed_over(send, monkeypatch):
    def decoded(dataset, **options):
        return usual(dataset, **options) + (dataset.file_meta.TransferSyntaxUID == JPEGLSLossless)

    usual = transcoding.pixel_array
    monkeypatch.setattr(transcoding, "pixel_array", decoded)
    assert syntaxes_of(send([capture()], "+xa")) == [JPEG2000Lossless]


@pytest.mark.parametrize(("keys", "syntax"), [({}, ExplicitVRLittleEndian), ({"compress": True}, JPEGLSLossless)])
def test_a_folder_gets_uncompressed_files_unless_it_asks(stepped, keys, syntax):
    def job(request, progress):
        stand_in.run_job(request, progress)
        image.save_as(request.out / "dicom/pacs/1.dcm", enforce_file_format=True)

    image, node = capture(JPEGLSLossless), stepped({"name": "share", "folder": "share", **keys}, job=job)
    node.run(TinyStudy(slices=3).instances)
    (exported,) = map(dcmread, node.folder.glob("share/*/1.dcm"))
    assert (exported.file_meta.TransferSyntaxUID, exported.SOPInstanceUID) == (syntax, image.SOPInstanceUID)
    assert exported.get_item("PatientName").value.rstrip() == NAME and np.array_equal(exported.pixel_array, COLOURS)
