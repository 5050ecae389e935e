"""Sources on loopback: Orthanc with its DICOMweb plugin, and a scripted archive that has an archive's bad habits."""

import hashlib
import json
from contextlib import ExitStack
from pathlib import Path

import httpx
from pydicom import Dataset, dcmread
from pynetdicom import AE, evt

from consult_node.demo.loopback import HOST, free_port, without_delay
from consult_node.retrieve.archives import dimse
from consult_node.retrieve.archives.interface import UNIQUE_KEYS, Level
from consult_node.retrieve.desk import PullDesk
from tests.consult_node.rig.peers import CLASSES, is_listening, server, until
from tests.consult_node.rig.studies import encoded
from tests.support.needs import missing, tool

PLUGIN = Path("/usr/share/orthanc/plugins/libOrthancDicomWeb.so")
USER, PASSWORD = "node", "the archive's password"
WAYS = ("move", "get", "web")


class Orthanc:
    """It can be killed and started again. `node_port` is where it sends on a C-MOVE."""

    def __init__(self, folder, node_port=None, **settings):
        if not PLUGIN.exists():
            missing(f"{PLUGIN} is absent: install the Debian package orthanc-dicomweb")
        self.port, self.http_port, self.node_port = free_port(), free_port(), node_port or free_port()
        self.root = f"{'https' if settings.get('SslEnabled') else 'http'}://{HOST}:{self.http_port}"
        self._folder, self._running = folder, ExitStack()
        folder.mkdir(parents=True, exist_ok=True)
        settings |= {"StorageDirectory": str(folder), "IndexDirectory": str(folder), "Plugins": [str(PLUGIN)]}
        settings |= {"HttpPort": self.http_port, "AuthenticationEnabled": True, "RegisteredUsers": {USER: PASSWORD}}
        settings |= {"DicomAet": "PACS", "DicomPort": self.port, "SyncStorageArea": False, "HttpThreadsCount": 8}
        settings |= {"DicomModalities": {"node": ["CONSULT", HOST, self.node_port]}, "TcpNoDelay": True}
        (folder / "orthanc.json").write_text(json.dumps(settings))
        self.rest = httpx.Client(base_url=self.root, auth=(USER, PASSWORD), trust_env=False, verify=False, timeout=90)

    def start(self):
        command = [tool("Orthanc", "orthanc"), f"--logfile={self._folder / 'log'}", self._folder / "orthanc.json"]
        self._running.enter_context(server(command, self.port, env={"TCP_NODELAY": "1"}))
        until(lambda: is_listening(self.http_port))
        return self

    def kill(self):
        self._running.close()

    def close(self):
        self.kill()
        self.rest.close()

    def add(self, instances):
        for one in instances:
            body = one.read_bytes() if isinstance(one, Path) else encoded(one)
            self.rest.post("/instances", content=body).raise_for_status()

    def results(self, study_uid):
        """Return the SOP Instance UIDs of this product's objects in a study."""
        series = {"StudyInstanceUID": study_uid, "ManufacturerModelName": "consult-node"}
        query = {"Level": "Instance", "Query": series, "Expand": True}
        found = self.rest.post("/tools/find", json=query).raise_for_status().json()
        return {one["MainDicomTags"]["SOPInstanceUID"] for one in found}

    def web(self, name="web", **keys):
        return {"name": name, "url": f"{self.root}/dicom-web", "user": USER, "password": PASSWORD} | keys

    def source(self, way, **keys):
        dicom = {"name": way, "ae_title": "PACS", "host": HOST, "port": self.port, "retrieve": way}
        return self.web(**keys) if way == "web" else dicom | keys


class ScriptedArchive:
    """Answers C-FIND and C-GET from `instances`. The other attributes turn on bad habits."""

    def __init__(self, instances):
        self.instances, self.port, self.sent = list(instances), free_port(), []
        self.matches_everything = self.refuses_image_level = False
        self.gives_counts = True
        self.longest_answer = {}  # by level; it still ends with `cut_status`
        self.cut_status = 0x0000
        self.sends = lambda dataset: True  # what it leaves out of a retrieval that it calls a success
        self._entity = AE("PACS")
        for service in (dimse.FIND, dimse.GET):
            self._entity.add_supported_context(service)
        for name in CLASSES:
            self._entity.add_supported_context(name, scu_role=True, scp_role=True)
        handlers = [(evt.EVT_C_FIND, self._find), (evt.EVT_C_GET, self._get), (evt.EVT_CONN_OPEN, without_delay)]
        self._entity.start_server((HOST, self.port), block=False, evt_handlers=handlers)

    def close(self):
        self._entity.shutdown()

    def source(self, **keys):
        return {"name": "pacs", "ae_title": "PACS", "host": HOST, "port": self.port, "retrieve": "get"} | keys

    def _matching(self, query):
        keys = [key for key in (*UNIQUE_KEYS, "PatientID", "AccessionNumber") if query.get(key)]
        first, last = (query.get("StudyDate") or "0-9").split("-")
        dated = [one for one in self.instances if first <= one.StudyDate <= last]
        return [one for one in dated if all(one.get(key) == query.get(key) for key in keys)]

    def _find(self, event):
        query = event.identifier
        level = Level(query.QueryRetrieveLevel)
        if level is Level.IMAGE and self.refuses_image_level:
            yield 0xC000, None
            return
        groups = {}
        for one in self.instances if self.matches_everything else self._matching(query):
            groups.setdefault(one.get(UNIQUE_KEYS[list(Level).index(level)]), []).append(one)
        for members in list(groups.values())[: self.longest_answer.get(level)]:
            answer = Dataset()
            answer.update({element.keyword: members[0].get(element.keyword) for element in query})
            answer.SpecificCharacterSet = "ISO_IR 192"
            if self.gives_counts:
                answer.NumberOfStudyRelatedSeries = len({one.SeriesInstanceUID for one in members})
                answer.NumberOfStudyRelatedInstances = answer.NumberOfSeriesRelatedInstances = len(members)
            yield 0xFF00, answer
        if len(groups) > self.longest_answer.get(level, len(groups)):
            yield self.cut_status, None

    def _get(self, event):
        chosen = list(filter(self.sends, self._matching(event.identifier)))
        yield len(chosen)
        for one in chosen:
            self.sent.append(one.SOPInstanceUID)
            yield 0xFF00, one


def desk(node):
    return PullDesk(node.actions.config, node.actions.ledger)


def pull(node, source, study_uid):
    """Ask for a study, and return a function that gives the pull as it stands."""
    number = desk(node).request(source, study_uid, "tester")
    return lambda: desk(node).progress(number).pull


def spooled(node, study_uid):
    """Return the `content` of each spooled file, by its name."""
    (line,) = node.actions.list_jobs(study_uid).lines
    return {path.name: content(path) for path in (node.storage.studies / line.study.folder).glob("instances/*")}


def content(path):
    """Return a file's transfer syntax, and a hash of every element's tag, VR and bytes.

    The lengths of sequences are left out: Orthanc writes them anew for DIMSE, and not for DICOMweb.
    """

    def elements(dataset):
        for tag in sorted(dataset.keys()):
            stored = dataset.get_item(tag)
            yield tag, stored.VR, [list(elements(item)) for item in dataset[tag]] if stored.VR == "SQ" else stored.value

    dataset = dcmread(path)
    return dataset.file_meta.TransferSyntaxUID, hashlib.sha256(repr(list(elements(dataset))).encode()).hexdigest()
