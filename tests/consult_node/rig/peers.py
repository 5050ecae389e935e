"""Scanners and archives on loopback: pynetdicom's, DCMTK's and Orthanc."""

import json
import socket
import subprocess
import time
from contextlib import contextmanager
from functools import cache

from pydicom.uid import (
    ComprehensiveSRStorage,
    ExplicitVRLittleEndian,
    KeyObjectSelectionDocumentStorage,
    MRImageStorage,
    SecondaryCaptureImageStorage,
    SegmentationStorage,
)
from pynetdicom import AE, evt
from pynetdicom.sop_class import StorageCommitmentPushModel, Verification

from consult_node.demo.loopback import HOST, free_port, without_delay
from tests.support.needs import tool

PATIENCE_SECONDS = 90  # only a failing test waits this long
CLASSES = (MRImageStorage, SecondaryCaptureImageStorage, SegmentationStorage)
CLASSES += (KeyObjectSelectionDocumentStorage, ComprehensiveSRStorage)


def until(condition, every_seconds=0.03, patience_seconds=PATIENCE_SECONDS):
    deadline = time.monotonic() + patience_seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(every_seconds)
    return value


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex((HOST, port)) == 0


@contextmanager
def association(port, calling="SCANNER", called="CONSULT", contexts=None):
    entity = AE(calling)
    for context in contexts or [(name, ExplicitVRLittleEndian) for name in (Verification, *CLASSES)]:
        entity.add_requested_context(*context)
    opened = entity.associate(HOST, port, ae_title=called, evt_handlers=[(evt.EVT_CONN_OPEN, without_delay)])
    try:
        yield opened
    finally:
        opened.release()


def push(port, datasets, **options):
    with association(port, **options) as opened:
        assert [opened.send_c_store(dataset).Status for dataset in datasets] == [0] * len(datasets)


class Archive:
    """A storage SCP that keeps what it is sent. `answer` gives the status for each data set."""

    def __init__(self, classes=CLASSES, handlers=()):
        self.port, self.received, self.answer = free_port(), [], lambda event: 0
        self._handlers = [(evt.EVT_C_STORE, self._store), *handlers]
        self._entity = AE("PACS")
        for name in (Verification, *classes, *([StorageCommitmentPushModel] if handlers else [])):
            self._entity.add_supported_context(name)

    def start(self):
        self._entity.start_server((HOST, self.port), block=False, evt_handlers=self._handlers)
        return self

    def stop(self):
        self._entity.shutdown()

    def destination(self, name="pacs", **keys):
        return {"name": name, "ae_title": "PACS", "host": HOST, "port": self.port} | keys

    def of(self, study):
        return [dataset for dataset in self.received if dataset.StudyInstanceUID == study.uid]

    def _store(self, event):
        if (status := self.answer(event)) == 0:
            dataset = event.dataset
            dataset.file_meta = event.file_meta
            self.received.append(dataset)
        return status


@cache
def dcmtk(name):
    return tool(name, "dcmtk")


def call(name, *arguments):
    return subprocess.run([dcmtk(name), *map(str, arguments)], capture_output=True, text=True, timeout=PATIENCE_SECONDS)


@contextmanager
def server(command, port, **options):
    with subprocess.Popen(list(map(str, command)), **options) as process:
        try:
            until(lambda: process.poll() is not None or is_listening(port))
            assert process.poll() is None, f"{command[0]} did not start"
            yield process
        finally:
            process.kill()


@contextmanager
def orthanc(folder, node_port=None, environment=None):
    """Start Orthanc and yield its DICOM port. It knows the node, so that it can call back."""
    port = free_port()
    folder.mkdir(parents=True, exist_ok=True)
    settings = {
        "StorageDirectory": str(folder),
        "IndexDirectory": str(folder),
        "HttpServerEnabled": False,
        "DicomAet": "PACS",
        "DicomPort": port,
        "DicomThreadsCount": 8,
        "DicomModalities": {"node": ["CONSULT", HOST, node_port]} if node_port else {},
    }
    (folder / "orthanc.json").write_text(json.dumps(settings))
    command = [tool("Orthanc", "orthanc"), f"--logfile={folder / 'log'}", folder / "orthanc.json"]
    with server(command, port, env=environment):
        yield port
