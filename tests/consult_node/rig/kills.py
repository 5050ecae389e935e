"""Kills a real node process in each phase of a study's life, and checks that nothing is lost."""

import random
import threading
import time

from pydicom import dcmread

from consult_node.store.ledger import copies
from tests.consult_node.rig.nodes import Site
from tests.consult_node.rig.peers import association, until
from tests.consult_node.rig.studies import TinyStudy, rejection_note, under

PHASES = ("receiving", "assembly", "computing", "delivery", "writing a recall", "sending a recall")
CAUSES = ("rejection", "correction", "rejection note")
BUSY = 0xA700
QUIET_SECONDS = 1.6  # longer than the pause, so that the job begins as early work


class Kills:
    """Each study meets one kill in each phase. PACS is busy except when a phase is to get past it."""

    def __init__(self, folder, stack, pacs, seed):
        self._pacs, self._chance, self._export = pacs, random.Random(seed), folder / "export"
        self._is_open, self._kill_at = False, None
        pacs.answer = self._answer
        usb = {"name": "usb", "profile": "stealth", "folder": "export"}
        self._site = Site(folder, stack, pacs.destination(), usb, listener={"quiet_seconds": QUIET_SECONDS})
        self._node = self._site.node
        self.count, self.with_a_recall_open = 0, 0

    def take_a_study_through(self, number):
        study, cause = TinyStudy("slow", patient_id=f"P{number}", slices=3), CAUSES[number % len(CAUSES)]
        self._kill_while_receiving(study)
        self._kill_after(self._chance.uniform(0.5, QUIET_SECONDS + 0.3))
        until(lambda: self._node.line(study).job.state in ("running", "ok"))
        self._kill_after(self._chance.uniform(0, 1.3))
        self._kill_at_object(self._chance.randrange(3))
        job = self._node.reaches(study, "ok", pacs="delivered", usb="delivered").job.id
        sent = self._check_one_result(study, job)

        self._is_open = False
        if cause == "rejection":
            self._node.actions.reject(job, "ann")
        else:
            self._node.push(under(study.instances) if cause == "correction" else [rejection_note(study.instances)])
        until(lambda: self._node.actions.progress(job).job.recalled)
        self._kill_after(self._chance.uniform(0, 0.8))
        self._kill_at_object(self._chance.randrange(2))
        until(lambda: [one.state for one in self._node.actions.progress(job).deliveries] == ["delivered"] * 4)
        self._check_recall(study, job, sent)
        if cause == "correction":
            self._node.reaches(study, "ok", pacs="delivered", usb="delivered")
            assert len({one.SOPInstanceUID for one in self._pacs.of(study) if one.PatientName == "Roe^Richard"}) == 3
        self._is_open = False

    def _kill_while_receiving(self, study):
        # With a middle slice last, the study is never whole before everything has come.
        others = [image for image in study.instances if image is not study.t1[1]]
        images, acknowledged = [*self._chance.sample(others, len(others)), study.t1[1]], []
        scanner = threading.Thread(target=_send_until_cut_off, args=(self._node.port, images[:-1], acknowledged))
        scanner.start()
        wanted = self._chance.randrange(1, len(images) - 8)
        until(lambda: len(acknowledged) >= wanted, every_seconds=0.001)
        time.sleep(self._chance.uniform(0, 0.01))
        self._site.process.kill()
        scanner.join()
        files = (self._node.storage.studies / self._node.line(study).study.folder).glob("instances/*")
        kept = {image.SOPInstanceUID: image for image in map(dcmread, files)}
        assert all(kept[image.SOPInstanceUID] == image for image in acknowledged)
        self._restart()
        assert not list(self._node.storage.incoming.iterdir())
        self._node.push(images[len(acknowledged) :])

    def _kill_after(self, seconds):
        time.sleep(seconds)
        self._site.process.kill()
        self._restart()

    def _kill_at_object(self, index):
        """Kill the node when PACS has been sent this many objects, and has stored the next without answering."""
        self._kill_at, self._is_open = len(self._pacs.received) + index, True
        until(lambda: self._site.process.poll() is not None)
        self._restart()

    def _answer(self, event):
        if not self._is_open:
            return BUSY
        if self._kill_at == len(self._pacs.received):
            self._kill_at = None
            self._site.process.kill()
        return 0

    def _restart(self):
        self._site.process.wait()
        self.count += 1
        lines = self._node.actions.list_jobs(outdated=True, limit=2).lines
        with self._node.actions.ledger.read() as db:
            is_due = bool(copies.owing_a_recall(db))
        self.with_a_recall_open += is_due or any(
            d.kind == "recall" and d.is_owed for line in lines for d in line.deliveries
        )
        self._site.start()

    def _check_one_result(self, study, job):
        exported = [dcmread(path) for path in self._export.glob(f"*job-{job}-*/*")]
        for received in (self._pacs.of(study), exported):
            results = {(one.SOPInstanceUID, one.ImageComments) for one in received}
            assert [int(given) for _, given in results] == [len(study.instances)] * 3
        assert len(exported) == 3 and len(self._node.actions.detail(job).history) == 1
        return {one.SOPInstanceUID for one in self._pacs.of(study)}

    def _check_recall(self, study, job, sent):
        patient_id = study.t1[0].PatientID
        recall = {one.SOPInstanceUID: one for one in self._pacs.of(study) if one.SeriesNumber in (9098, 9099)}
        capture, note = sorted(recall.values(), key=lambda one: one.Modality == "KO")  # one of each, however often sent
        assert (capture.PatientID, capture.Modality, note.PatientID) == (patient_id, "OT", patient_id)
        assert {item.ReferencedSOPSequence[0].ReferencedSOPInstanceUID for item in note.ContentSequence[1:]} == sent
        assert [path.name for path in self._export.glob(f"*job-{job}-*/*")] == ["RECALLED.txt"]
        assert [one.destination for one in self._node.actions.progress(job).deletions] == ["usb"]


def _send_until_cut_off(port, images, acknowledged):
    with association(port) as opened:
        for image in images:
            try:
                if opened.send_c_store(image).get("Status") != 0:
                    return
            except RuntimeError:
                return
            acknowledged.append(image)
