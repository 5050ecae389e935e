"""A recall reaches each kind of destination, and outlasts outages, restarts, renames and a forced purge."""

import shutil

import pytest
from pydicom.uid import KeyObjectSelectionDocumentStorage

from consult_node.delivery.sending import folder
from consult_node.lifecycle.retention import free_disk_space
from consult_node.store.storage import Storage
from pipeline.findings import UsageError
from tests.consult_node.rig import stand_in
from tests.consult_node.rig.stepped import GIVE_UP, PACS, STATION
from tests.consult_node.rig.studies import TinyStudy

USB = {"name": "usb", "profile": "stealth", "folder": "share/usb"}


@pytest.fixture
def study():
    return TinyStudy(slices=3)


def named_by(note):
    return {item.ReferencedSOPSequence[0].ReferencedSOPInstanceUID for item in note.ContentSequence[1:]}


def files_in(node, name="share/usb"):
    return sorted(path.name for path in (node.folder / name).rglob("*") if path.is_file())


def test_a_recall_waits_out_an_outage_and_a_restart_and_follows_a_rename(stepped, study):
    node = stepped(PACS)
    node.run(study.instances)
    node.pacs.up = False
    node.actions.reject(1, "ann", "Too short")
    node.run()
    node.expire()
    assert node.states(1)["pacs recall"] == "waiting"
    node.pacs.up = True
    node.start(PACS | {"name": "archive"})
    node.run()
    capture, note = node.pacs.received[3:]
    assert "REJECTED" in capture.SeriesDescription and "by ann. Reason: Too short" in note.ContentSequence[0].TextValue
    assert named_by(note) == {one.uid for one in node.pacs.objects[:3]}
    assert not node.actions.attention().deletions


def test_a_note_names_what_may_have_arrived_and_not_what_was_turned_down(stepped, study):
    node, offered = stepped(PACS), []

    def before_store(item):
        offered.append(item.uid)
        if len(offered) == 2:
            node.pacs.hang_up_after(1)
        return 0xA900 if len(offered) == 1 else 0

    node.pacs.before_store = before_store
    node.run(study.instances)
    node.actions.reject(1, "ann")
    node.run()
    assert len(named_by(node.pacs.received[-1])) == 2 and offered[0] not in named_by(node.pacs.received[-1])


def test_a_resend_does_not_make_the_node_forget_what_left(stepped, study):
    node = stepped()
    node.run(study.instances)
    node.actions.resend(1, "ann")
    node.actions.reject(1, "ann")
    node.run()
    assert len(named_by(node.pacs.received[-1])) == 3 and node.actions.attention().deletions


def test_an_archive_that_never_got_the_result_gets_one_capture_and_no_note(stepped, study):
    node = stepped(PACS | {"hold": "always"})
    node.run(study.instances)
    node.actions.reject(1, "ann")
    node.run()
    assert [one.Modality for one in node.pacs.received] == ["OT"]


@pytest.mark.parametrize("answer", [None, 0x0122, 0xC000, 0xA772])
def test_an_archive_that_wants_no_notes_or_refuses_them_still_gets_the_capture(stepped, study, answer):
    node = stepped(PACS | {"rejection_notes": answer is not None})
    node.pacs.before_store = lambda item: answer if item.sop_class == KeyObjectSelectionDocumentStorage else 0
    node.run(study.instances)
    node.actions.reject(1, "ann")
    for _ in range(3):
        node.run()
    recall = node.latest().deliveries[-1]
    assert [one.Modality for one in node.pacs.received[3:]] == ["OT"] and recall.state == "delivered"
    assert ("stays there" in recall.warning) == bool(node.events("warning")) == (answer is not None)


def test_a_station_is_listed_until_someone_confirms_the_deletion(stepped, study):
    node = stepped(STATION, STATION | {"name": "second", "port": 3})
    node.run(study.instances)
    node.actions.retry(1, "ann")
    node.run()
    node.expire()
    assert [one.destination for one in node.latest().deletions] == ["nav", "second"]
    with pytest.raises(UsageError, match="nobody has confirmed"):
        node.actions.purge(2, "ann")
    with pytest.raises(UsageError, match="the result of job 1 has"):
        node.actions.confirm(2, "bea")
    with pytest.raises(UsageError, match="nav and second"):
        node.actions.confirm(1, "bea")
    node.actions.confirm(1, "bea", "nav")
    node.actions.confirm(1, "cem")
    assert [(one.actor, one.detail) for one in node.events("deletion_confirmed")] == [
        ("bea", "deleted at nav"),
        ("cem", "deleted at second"),
    ]
    node.expire()
    assert not node.actions.list_jobs().total


def test_a_forced_purge_gives_up_no_recall(stepped, study):
    node = stepped(PACS, STATION, USB)
    node.run(study.instances)
    node.actions.reject(1, "ann", "Mrs Doe moved")
    node.write_documents()
    node.actions.purge(1, "ann", force=True)
    node.run()
    assert files_in(node) == ["RECALLED.txt"]
    due = node.actions.attention().deletions
    assert [(one.destination, one.patient_name) for one in due] == [("pacs", ""), ("nav", ""), ("usb", "")]
    assert not any(b"Doe" in path.read_bytes() for path in node.storage.studies.rglob("*") if path.is_file())
    for one in due:
        node.actions.confirm(1, "bea", one.destination)
    assert not node.actions.attention().deletions


@pytest.mark.parametrize("mend", ["move", "drop"])
def test_a_recall_whose_destination_is_gone_is_moved_or_left_to_a_person(stepped, study, mend):
    node = stepped(PACS)
    node.run(study.instances)
    node.start(PACS | {"name": "new", "port": 3}, STATION)
    node.actions.reject(1, "ann")
    node.run()
    assert [one.kind for one in node.actions.attention().stranded] == ["recall"]
    with pytest.raises(UsageError, match="cannot be told"):
        node.actions.move(1, "ann", "nav")
    node.actions.move(1, "ann", "new") if mend == "move" else node.actions.drop(1, "ann")
    node.run()
    assert any(one.Modality == "KO" for one in node.peers[3].received) == (mend == "move")
    assert len(node.actions.attention().deletions) == (mend == "drop")


def test_a_copy_at_a_former_address_is_left_to_a_person(stepped, study):
    node = stepped(PACS)
    node.run(study.instances)
    node.start(PACS | {"port": 3})
    node.actions.reject(1, "ann")
    node.run()
    assert len(node.peers[3].objects) == 2
    assert [one.address for one in node.actions.attention().deletions] == ["PACS at 127.0.0.1:1"]


def test_a_folder_loses_a_rejected_result_and_gets_a_note_in_its_place(stepped, study):
    node = stepped(USB, {"name": "drop box", "folder": "box"})
    node.run(study.instances, TinyStudy(slices=3).instances)
    node.start(USB | {"folder": "elsewhere"}, {"name": "drop box", "folder": "box"})
    node.actions.reject(1, "ann", "Too short")
    node.run()
    assert files_in(node) == ["0.dcm", "1.dcm", "2.dcm", "RECALLED.txt"]
    (note,) = (node.folder / "share/usb").glob("job-1-*/*")
    assert "rejected by ann" in note.read_text() and "Too short" in note.read_text()
    recalled = sorted(path.name for path in (node.folder / "box").glob("job-1-*/*"))
    assert recalled == ["RECALLED.txt", "notice-1.dcm", "rejection-note.dcm"]
    assert [one.destination for one in node.actions.attention().deletions] == ["usb"]


def test_a_folder_that_was_in_use_and_is_gone_makes_results_and_recalls_wait(stepped, study):
    node = stepped(USB)
    node.run(study.instances)
    (node.folder / "share").rename(node.folder / "unmounted")
    node.start()
    node.actions.retry(1, "ann")
    node.run()
    assert "is gone" in node.actions.echo()[0].problem and not (node.folder / "share").exists()
    assert [(one.state, "is gone" in one.problem) for one in node.latest().all_deliveries] == [("waiting", True)] * 2
    (node.folder / "unmounted").rename(node.folder / "share")
    node.run()
    assert files_in(node) == ["0.dcm", "1.dcm", "2.dcm", "RECALLED.txt"]


def test_the_bare_mount_point_of_a_share_is_not_written_to(stepped, study, monkeypatch):
    node, mounted = stepped(USB), {"/"}
    monkeypatch.setattr(folder.os.path, "ismount", lambda path: str(path) in mounted)
    mounted.add(share := str(node.folder / "share/usb"))
    node.run(study.instances)
    mounted.remove(share)
    shutil.rmtree(share)
    (node.folder / "share/usb").mkdir()
    node.run(TinyStudy(slices=3).instances)
    assert "no longer mounted" in node.latest().deliveries[0].problem and not files_in(node)


def test_a_release_leaves_a_verified_record_in_pacs_which_a_recall_takes_back(stepped):
    node = stepped()
    node.run(TinyStudy("review", slices=3).instances)
    node.actions.release(1, "ann")
    node.run()
    (record,) = node.pacs.received[3:]
    assert (record.VerificationFlag, record.VerifyingObserverSequence[0].VerifyingObserverName) == ("VERIFIED", "ann")
    assert len(node.station.objects) == 3
    node.actions.reject(1, "bea")
    node.run()
    assert record.SOPInstanceUID in named_by(node.pacs.received[-1])


def test_an_archive_that_takes_no_sr_does_not_keep_a_released_study_for_ever(stepped):
    node = stepped()
    node.run(TinyStudy("review", slices=3).instances)
    node.pacs.before_store = lambda item: 0x0122
    node.actions.release(1, "ann")
    node.run()
    assert "0x0122" in node.latest().release_records[0].problem
    node.expire()
    assert not node.actions.list_jobs().total


def test_a_missing_delivery_does_not_block_retention(stepped, study):
    def without_stealth(request, progress):
        stand_in.run_job(request, progress)
        shutil.rmtree(request.out / "dicom/stealth")

    node = stepped(job=without_stealth)
    node.run(study.instances)
    assert node.states()["nav result"] == "missing"
    node.expire()
    assert not node.actions.list_jobs().total


def test_ignored_studies_go_first_when_the_disk_fills(stepped, study, monkeypatch):
    node = stepped(listener={"unrelated_studies": "ignore"}, limits={"free_disk_gib": 2**-30 * 100})
    older, newer = TinyStudy(slices=3), TinyStudy(slices=3)
    node.run(study.instances, older.t1, newer.t1, seconds=GIVE_UP)

    def left_with(free_bytes):
        monkeypatch.setattr(Storage, "free_bytes", free_bytes)
        free_disk_space(node.ledger, node.storage, node.config)
        return {line.study.uid for line in node.actions.list_jobs().lines}

    assert len(left_with(lambda _: 150)) == 3  # their diffusion may still come
    assert left_with(lambda _: 50 if node.actions.list_jobs().total == 3 else 200) == {study.uid, newer.uid}
    assert left_with(lambda _: 50) == {study.uid}


@pytest.mark.parametrize("hold", ["review", "always"])
def test_an_archive_that_also_gets_the_navigation_series_is_told_of_a_rejection(stepped, study, hold):
    for_stations = PACS | {"name": "via pacs", "profile": "stealth"}
    node = stepped(for_stations, PACS | {"hold": hold})
    node.run(study.instances)
    node.start(for_stations, PACS | {"name": "archive", "hold": hold})
    node.actions.reject(1, "ann")
    node.run()
    assert [one.Modality for one in node.pacs.received].count("OT") == 1
