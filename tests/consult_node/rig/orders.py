"""A Hypothesis state machine that takes one study through a hospital's events in any order.

The model knows only what was sent to the node, what people asked of it, and what each destination holds.
"""

import shutil
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from unittest.mock import patch

import hypothesis
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)
from pydicom import Dataset
from pydicom.dataset import FileMetaDataset
from pydicom.uid import (
    ExplicitVRLittleEndian,
    KeyObjectSelectionDocumentStorage,
    SecondaryCaptureImageStorage,
)

from consult_node.execute.out_folder import copy_out
from consult_node.runtime.child import End
from consult_node.store.ledger import copies, deliveries, jobs, studies
from dicom_profiles.intake import Header, read_header, summarise_headers
from dicom_profiles.source import PRODUCT
from pipeline.findings import UsageError
from pipeline.result_folder.document import write_document
from tests.consult_node.rig import stand_in
from tests.consult_node.rig.peers import until
from tests.consult_node.rig.stepped import GIVE_UP, PACS, PAUSE, QUIET, STATION, SteppedNode, scratch_folder
from tests.consult_node.rig.studies import TinyStudy, encoded, rejection_note, under

STEPS = 12  # the most events in one order
PATIENTS = ("P1", "P2", "P3")
STUDY = TinyStudy(slices=2, size=2)
_REVERSE = STUDY.reverse()
PARTS = {
    "t1": STUDY.t1,
    "diffusion": STUDY.diffusion[: -len(STUDY.last_volume)],
    "last volume": STUDY.last_volume,
    "half reverse": _REVERSE[:-1],
    "roi": STUDY.segmentation("LGN left"),
    "tumour": STUDY.segmentation("Tumour"),
    "flair": STUDY.flair()[:1],
}
NEEDED = frozenset({"t1", "diffusion"})
USED = NEEDED | {"last volume", "roi"}  # what a result depends on
LATE = ("last volume", "roi", "flair", "half reverse", "correction", "rejection note", "restart")
FOLDER = {"name": "usb", "profile": "stealth", "folder": "usb"}
PLACEHOLDER = "2.25.100000000000"


@cache
def files(part, patient):
    return [encoded(one) for one in under(PARTS[part], f"Name^{patient}", patient)]


@cache
def note_file(parts, patient):
    named = under([one for part in parts for one in PARTS[part]], f"Name^{patient}", patient)
    return encoded(rejection_note(named))


@cache
def origins():
    """The part and the patient of every file that the machine can send."""
    return {data: (part, patient) for part in PARTS for patient in PATIENTS for data in files(part, patient)}


@cache
def result_template(patient):
    """An object of a result, whose UIDs are replaced in its bytes: encoding each anew would take most of the time."""
    made = Dataset()
    made.update({"SOPClassUID": SecondaryCaptureImageStorage, "SOPInstanceUID": PLACEHOLDER + "1"})
    made.update({"StudyInstanceUID": STUDY.uid, "SeriesInstanceUID": PLACEHOLDER + "2"})
    made.update({"PatientID": patient, "PatientName": f"Name^{patient}", "ManufacturerModelName": PRODUCT})
    made.file_meta = FileMetaDataset()
    made.file_meta.TransferSyntaxUID = ExplicitVRLittleEndian
    return encoded(made)


@dataclass
class Result:
    job: int
    patient: str
    status: str
    inputs: frozenset
    given: frozenset  # the bytes of each file that it was computed from
    uids: set = field(default_factory=set)
    is_past: bool = False  # its study has been removed since
    is_void: bool = False  # a person rejected it or had it computed again, or a later result exists
    is_stale: bool = False  # the study's images or patient have changed
    is_released: bool = False
    warning_is_accepted: bool = False
    confirmed_at: set = field(default_factory=set)


class Hospital(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.scratch, self.node = scratch_folder(), None
        self.destinations = {"pacs": dict(PACS), "station": dict(STATION), "folder": dict(FOLDER)}
        self.patient, self.status = PATIENTS[0], "ok"
        self.sent, self.withdrawn, self.acknowledged = set(), set(), set()
        self.results, self.by_uid, self.exported = [], {}, set()
        self.drafts, self.runs = [], 0  # a draft becomes a result when its files reach its job's folder
        self.midway = None  # what happens in the next job, once its first objects have been offered to PACS
        self.was_rejected = self.has_begun = self.has_failed = False
        self.violations = []  # seen inside the node's own calls, which survive an exception

    @initialize(
        status=st.sampled_from(["ok", "review"]),
        hold=st.booleans(),
        down=st.sampled_from([True, False]),
        stage=st.sampled_from([3, 2, 1, 0]),
    )
    def start(self, status, hold, down, stage):
        """Hypothesis favours the first choices, so most orders begin where much can go wrong: with two results."""
        self.status, self.destinations["station"]["hold"] = status, "always" if hold else "review"
        self.root = Path(self.scratch.name)
        shutil.copytree(_storage_with_a_study(), self.root / "var")
        self.node = SteppedNode(self.root, *self.destinations.values(), job=self._job)
        self.node.station.up = not down
        self.node.station.before_store = self._station_is_offered
        self.sent, self.acknowledged = set(NEEDED), {data for part in NEEDED for data in files(part, self.patient)}
        if stage:
            self._compute()
        if stage > 1:
            self._deliver()
        if stage > 2:
            self.retry(then=True)

    # The scanner and the archive that feed the node

    @rule(part=st.sampled_from(sorted(PARTS)), then=st.booleans())
    def arrive(self, part, then):
        self._send([part] if self.sent else [*sorted(NEEDED), part])
        self._maybe_run(then)

    @rule(step=st.sampled_from([1, 2]), then=st.booleans())
    def correct_the_patient(self, step, then):
        patient = PATIENTS[(PATIENTS.index(self.patient) + step) % len(PATIENTS)]
        if not any(patient == named for _, named in self.withdrawn):  # images that a note withdrew stay withdrawn
            self.patient = patient
            self._make_stale()
            self._send(sorted(self.sent or NEEDED))
            self._maybe_run(then)

    @rule(parts=st.sampled_from([("t1", "diffusion", "last volume"), ("roi",), ("flair",)]), then=st.booleans())
    def send_a_rejection_note(self, parts, then):
        self.node.assemble(PAUSE)  # a note that withdraws a correction before it took effect undoes it
        before = self._inputs()
        self.node.receive([note_file(parts, self.patient)])
        self.acknowledged.add(note_file(parts, self.patient))
        self.withdrawn |= {(part, self.patient) for part in parts}
        if self._inputs() != before:
            self._make_stale()
        for result in self.results:
            result.is_void |= result.is_past and "t1" in parts
        self._maybe_run(then)

    # The node's own work

    @rule(seconds=st.sampled_from([PAUSE, QUIET, GIVE_UP]))
    def assemble(self, seconds):
        self.node.assemble(seconds)

    @rule(status=st.sampled_from(["ok", "review"]))
    def compute(self, status):
        self.status = status
        self.node.assemble()
        self._compute()

    @rule(
        part=st.sampled_from(["last volume", "roi", "flair"]), late=st.sampled_from([None, *LATE]), then=st.booleans()
    )
    def arrive_and_work_early(self, part, late, then):
        """The node works during the quiet period, and then something may happen before that ends."""
        self.arrive(part, then=False)
        self.work_early()
        self._happen(late)
        self._maybe_run(then)

    @rule()
    def work_early(self):
        self.node.assemble(PAUSE)
        self.node.work_early()
        self.node.write_documents()
        self._deliver()

    @rule(event=st.sampled_from(["crash", "kill", "nothing", *LATE[:-1]]), then=st.booleans())
    def interrupt_the_drawing(self, event, then):
        """Something happens after the SEG has left, and before the rest is drawn."""
        self.retry(then=False)
        self.node.assemble()
        self.midway = event
        self._compute()
        has_happened, self.midway = self.midway is None, None
        if has_happened and event == "kill":
            self.restart("nothing")
        elif has_happened and event == "crash":
            self._whatever_is_wrong_is_recalled(pending_will_do=True)  # before the retry, which would recall it too
            self.retry(then=False)
        self._maybe_run(then)

    @rule()
    def work(self):
        self._maybe_run(True)

    @rule(event=st.sampled_from(["hang up", "reject", "last volume", "flair", "half reverse"]), pacs=st.booleans())
    def interrupt_a_delivery(self, event, pacs):
        """Something happens between the first object and the second."""
        peer, count = self.node.pacs if pacs else self.node.station, []
        usual = peer.before_store

        def before_store(item):
            usual(item)
            count.append(item)
            if event == "hang up" and len(count) == 2:
                peer.hang_up_after(0)
                peer.before_store(item)
            elif event == "reject" and len(count) == 1:
                self.reject(0, then=False)
            elif event in PARTS and len(count) == 1 and self.sent:
                self._send([event])

        peer.before_store = before_store
        self.node.write_documents()
        self._deliver(self.destinations["pacs" if pacs else "station"]["name"])
        peer.before_store = usual

    @rule(pacs=st.booleans())
    def outage(self, pacs):
        peer = self.node.pacs if pacs else self.node.station
        peer.up = not peer.up

    @rule(change=st.sampled_from(["nothing", "hold", "hold folder", "rename station", "rename pacs"]))
    def restart(self, change):
        if change.startswith("hold"):
            changed = self.destinations["folder" if "folder" in change else "station"]
            changed["hold"] = "review" if changed.get("hold") == "always" else "always"
        elif change != "nothing":
            self.destinations[change.split()[1]]["name"] += "x"
        self.node.start(*self.destinations.values())

    @rule()
    def retention(self):
        owed = [
            one for line in self.node.actions.list_jobs(outdated=True).lines for one in line.deliveries if one.is_owed
        ]
        self.node.expire()
        if self._note_removal():
            assert not owed, "retention removed a study that was owed to a destination"

    # People

    @rule(back=st.integers(0, 1), then=st.booleans())
    def release(self, back, then):
        if result := self._act("release", back):
            result.is_released, result.warning_is_accepted = True, self._has_warning()
        self._maybe_run(then)

    @rule(back=st.sampled_from([1, 0]), then=st.booleans())
    def reject(self, back, then):
        if result := self._act("reject", back):
            result.is_void = self.was_rejected = True
        self._maybe_run(then)

    @rule(then=st.booleans())
    def retry(self, then):
        if result := self._act("retry"):
            result.is_void = True
        self._maybe_run(then)

    @rule()
    def resend(self):
        self._act("resend")

    @rule(force=st.booleans())
    def purge(self, force):
        for line in self.node.actions.list_jobs().lines:
            with suppress(UsageError):
                self.node.actions.purge(line.job.id, "ann", force=force)
        self._note_removal()

    @precondition(lambda self: any(result.is_void or result.is_stale for result in self.results))
    @rule()
    def confirm_a_deletion(self):
        for deletion in self.node.actions.attention().deletions[:1]:
            self.node.actions.confirm(deletion.job, "ann", deletion.destination)
            result = next(one for one in self.results if one.job == deletion.job)
            result.confirmed_at.add(deletion.destination.rstrip("x"))
            if deletion.destination.startswith("nav"):
                self.node.station.objects = [one for one in self.node.station.objects if one.uid not in result.uids]

    @precondition(lambda self: any(one["name"].endswith("x") for one in self.destinations.values()))
    @rule(move=st.booleans())
    def mend_a_stranded_delivery(self, move):
        for one in self.node.actions.attention().stranded[:1]:
            if move:
                to = self.destinations["station" if one.destination.startswith("nav") else "pacs"]["name"]
                self.node.actions.move(one.job_id, "ann", to, one.destination)
            else:
                self.node.actions.drop(one.job_id, "ann", one.destination)

    # What must hold after every step

    @invariant()
    def all_is_well(self):
        self.has_failed = True
        self._nothing_reached_navigation_without_its_release()
        self._whatever_is_wrong_is_recalled(pending_will_do=True)
        self._nothing_acknowledged_is_lost()
        self._no_draft_has_left()
        self.has_failed = False

    def teardown(self):
        try:
            if self.node and not self.has_failed:
                self._everything_ends_well()
        finally:
            if self.node:
                self.node.close()
            self.scratch.cleanup()

    def _nothing_reached_navigation_without_its_release(self):
        assert not self.violations, self.violations[0]

    def _whatever_is_wrong_is_recalled(self, pending_will_do):
        with self.node.ledger.read() as db:
            study = studies.by_uid(db, STUDY.uid)
            wrong = [one for one in self.results if one.is_void or (one.is_stale and not study.has_unassessed_arrivals)]
            if not wrong:
                return
            pending = {(one.job_id, one.destination.rstrip("x")) for one in copies.owing_a_recall(db)}
            owed = (one for one in deliveries.owed(db) if one.kind == "recall")
            pending |= {(one.job_id, one.destination.rstrip("x")) for one in owed}
            by_hand = {(one.job_id, one.destination.rstrip("x")) for one in copies.to_delete(db)}
        pending = pending if pending_will_do else set()
        for result in wrong:
            name = f"job {result.job} is no longer current"
            if any(one.uid in result.uids for one in self.node.station.objects):
                assert (result.job, "nav") in by_hand, f"{name}, and nobody is asked to delete it at the station"
            if (result.job, "pacs") not in pending | by_hand and "pacs" not in result.confirmed_at:
                assert self._is_recalled_from_pacs(result), f"{name}, and PACS has no recall"
            if result.job in self.exported and (result.job, "usb") not in pending:
                left = [path.name for path in (self.root / "usb").glob(f"job-{result.job}-*/*")]
                assert left == ["RECALLED.txt"], f"{name}, and the folder has {left}"

    def _nothing_acknowledged_is_lost(self):
        kept = list(self.node.storage.studies.glob("*/instances/*"))
        assert len(kept) >= len(self.acknowledged), "an acknowledged instance is lost"

    def _no_draft_has_left(self):
        at_pacs = {one.uid for one in self.node.pacs.objects}
        assert not any(draft.uids & at_pacs for draft in self.drafts), "early work left the node"

    def _everything_ends_well(self):
        """Once every peer is up, each recall arrives, and a whole study has a result of its present images."""
        self.node.pacs.up = self.node.station.up = True
        self.node.assemble(GIVE_UP)
        self._compute()
        self.node.write_documents()
        self._deliver()
        self._nothing_reached_navigation_without_its_release()
        self._whatever_is_wrong_is_recalled(pending_will_do=False)
        assert self.acknowledged <= {path.read_bytes() for path in self.node.storage.studies.glob("*/instances/*")}
        if self._inputs() >= NEEDED:
            last = self.results[-1] if self.results else None
            assert last and (last.patient, last.inputs) == (self.patient, self._inputs()), "the study did not run"
            states = {one.state for one in self.node.actions.progress(last.job).deliveries}
            assert states <= {"delivered", "held", "withdrawn", "stranded"}, f"deliveries are left {states}"
            at_pacs = last.uids & {one.uid for one in self.node.pacs.objects}
            is_delivered = self.node.states(last.job).get("pacs result") == "delivered"
            assert len(at_pacs) == 2 or not is_delivered, "PACS has only part of a delivered result"

    def _is_recalled_from_pacs(self, result):
        held = {one.uid for one in self.node.pacs.objects} & result.uids
        notes = [one.dataset for one in self.node.pacs.objects if one.sop_class == KeyObjectSelectionDocumentStorage]
        for note in notes if held else ():
            named = {item.ReferencedSOPSequence[0].ReferencedSOPInstanceUID for item in note.ContentSequence[1:]}
            if held <= named and (result.is_past or note.PatientID == result.patient):
                return True
        return not held

    # The model

    def _inputs(self):
        return frozenset(part for part in self.sent & USED if (part, self.patient) not in self.withdrawn)

    def _has_warning(self):
        return "half reverse" in self.sent

    def _make_stale(self):
        for result in self.results:
            result.is_stale |= not result.is_past

    def _send(self, parts):
        before = self._inputs()
        for part in parts:
            self.node.receive(files(part, self.patient))
            self.acknowledged.update(files(part, self.patient))
            self.sent.add(part)
        if self._inputs() != before:
            self._make_stale()

    def _maybe_run(self, wanted):
        if wanted:
            self.node.assemble()
            self._compute()
            self.node.write_documents()
            self._deliver()

    def _deliver(self, *names):
        for name in names or [one["name"] for one in self.destinations.values()]:
            self.has_begun = False
            before = self._exports() if name == "usb" else {}
            self.node.deliver(name)
            for job, _ in self._exports().items() - before.items() if name == "usb" else ():
                self.exported.add(job)
                self._check_arrival(next(one for one in self.results if one.job == job), "folder")

    def _exports(self):
        found = (path for path in (self.root / "usb").glob("job-*") if not path.name.endswith("recalled"))
        return {int(path.name.split("-")[1]): path.stat().st_ino for path in found}

    def _station_is_offered(self, item):
        if item.uid not in self.by_uid:
            self.violations.append("something that is no result reached the station")
            return
        self._check_arrival(self.by_uid[item.uid], "station")
        self.has_begun = True

    def _check_arrival(self, result, where):
        """A series that has begun may be finished despite an arrival, but not despite a person's decision."""
        needs_release = (
            result.status == "review" or self.was_rejected or self.destinations[where].get("hold") == "always"
        )
        faults = {
            "without its release": needs_release and not result.is_released,
            "though it was rejected or replaced": result.is_void or result.is_past,
            "though its images have changed": result.is_stale and not self.has_begun,
            "despite a new warning": self._has_warning() and not (result.warning_is_accepted or self.has_begun),
        }
        self.violations += [f"job {result.job} reached navigation {fault}" for fault, is_so in faults.items() if is_so]

    def _act(self, action, back=0):
        """Ask for an action on the latest result, or the one before it. Returns the result if the node agreed."""
        present = [one for one in self.results if not one.is_past]
        with suppress(UsageError):
            for result in present[-1 - back :][:1]:
                getattr(self.node.actions, action)(result.job, "ann")
                return result
        return None

    def _note_removal(self):
        if self.node.actions.list_jobs().total:
            return False
        with self.node.ledger.read() as db:
            recalled = {one.job_id for one in copies.of_study(db, 1) if one.recalled}
        for result in self.results:
            # A forced purge can discard images before assembly has seen them, and then they outdate nothing.
            result.is_stale &= result.job in recalled
            result.is_past = True
        self.sent, self.acknowledged = set(), set()
        return True

    def _happen(self, event):
        if event in PARTS:
            self._send([event])
        elif event == "correction":
            self.correct_the_patient(1, then=False)
        elif event == "rejection note":
            self.send_a_rejection_note(("roi",), then=False)
        elif event == "restart":
            self.restart("nothing")

    def _compute(self):
        self.node.compute()
        self._note_results()

    def _note_results(self):
        """Count each draft that has been published as a result. It must be what a late computation would give."""
        published = b"".join(path.read_bytes() for path in self.node.storage.studies.glob("*/jobs/*/result/*/pacs/0*"))
        for result in [draft for draft in self.drafts if min(draft.uids).encode() in published]:
            with self.node.ledger.read() as db:
                study = studies.by_uid(db, STUDY.uid)
                paths = [self.node.storage.instance(study.folder, key) for key in studies.instance_keys(db, study.id)]
            if result.given != {path.read_bytes() for path in paths}:
                self.violations.append(f"job {result.job} was computed from other images than the study has")
            patients = {origins()[data][1] for data in result.given}
            result.is_stale = result.inputs != self._inputs() or patients != {self.patient}
            for earlier in self.results:
                earlier.is_void = True
            self.drafts.remove(result)
            self.results.append(result)
            self.by_uid |= dict.fromkeys(result.uids, result)

    def _job(self, request, progress):
        contents = frozenset(path.read_bytes() for path in request.inputs)
        given = {origins()[data] for data in contents}
        patient = max(patient for part, patient in given if part == "t1") if any(p == "t1" for p, _ in given) else "P1"
        job, inputs = int(request.out.parent.name), frozenset(part for part, _ in given) & USED
        result = Result(job, patient, self.status, inputs, contents)
        self.drafts.append(result)
        self.runs += 1
        for number, profile in enumerate(request.profiles):
            (request.out / "dicom" / profile).mkdir(parents=True)
            for index in range(2):
                stem = f"2.25.1{self.runs:09}{number}{index}"
                data = result_template(patient).replace(PLACEHOLDER.encode(), stem.encode())
                (request.out / "dicom" / profile / f"{index}.dcm").write_bytes(data)
                result.uids.add(stem + "1")
        write_document(stand_in.document(self.status), request.out)
        return self._hand_over_first(result, request, progress) if self.midway else None

    def _hand_over_first(self, result, request, progress):
        def is_followed():
            with self.node.ledger.read() as db:
                return jobs.get(db, result.job).steps

        event, self.midway = self.midway, None
        progress("tracking")
        until(is_followed, every_seconds=0.001)
        copy_out(request.out, [request.out / "dicom/pacs/0.dcm"], request.first_out)
        progress("drawing")
        self._note_results()
        self.node.write_documents()
        self._deliver()
        self._happen(event)
        self.node.assemble(PAUSE)
        result.is_void |= event in ("crash", "kill")
        return {"crash": End.CRASHED, "kill": End.CANCELLED}.get(event)


def try_orders(count, seed, shrink=False, machine=Hospital):
    """Raise for the first of `count` orders that goes wrong. With `shrink`, it is first made short."""
    chosen = hypothesis.settings(
        max_examples=count,
        stateful_step_count=STEPS,
        deadline=None,
        database=None,
        derandomize=False,
        report_multiple_bugs=False,
        suppress_health_check=list(hypothesis.HealthCheck),
        phases=[hypothesis.Phase.generate, *[hypothesis.Phase.shrink] * shrink],
    )
    with _headers_read_once():
        run_state_machine_as_test(hypothesis.seed(seed)(lambda: machine()), settings=chosen)


@contextmanager
def _headers_read_once():
    """Every order sends the same few files, so intake's pure functions are given a memory."""
    summaries, headers = cache(summarise_headers), {}

    def read_once(path):
        data = path.read_bytes()
        return headers.get(data) or headers.setdefault(data, read_header(path))

    with (
        patch("consult_node.receive.spool.read_header", read_once),
        patch("consult_node.receive.assembly.summarise_headers", lambda given: summaries(frozenset(given))),
        patch("consult_node.receive.corrections.summarise_headers", lambda given: summaries(frozenset(given))),
        patch.object(Header, "from_json", staticmethod(cache(Header.from_json))),
    ):
        yield


@cache
def _template_folder():
    return scratch_folder()


@cache
def _storage_with_a_study():
    """A storage whose study is queued. Copying it is quicker than receiving the study for each order."""
    node = SteppedNode(_template_folder().name)
    node.receive([data for part in sorted(NEEDED) for data in files(part, PATIENTS[0])])
    node.assemble()
    assert node.latest().job.state == "queued"
    node.close()
    return node.storage.root
