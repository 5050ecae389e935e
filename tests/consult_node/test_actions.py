import json
import zipfile
from contextlib import suppress

import pytest

from consult_node.actions import NoSuchJob
from consult_node.delivery.planning.notices import _wording
from consult_node.lifecycle.retention import remove_old_studies
from consult_node.receive.spool import Spool
from pipeline.findings import UsageError
from tests.consult_node.rig.nodes import command
from tests.consult_node.rig.peers import until
from tests.consult_node.rig.studies import TinyStudy, encoded


@pytest.fixture
def navigation(new_archive):
    return new_archive()


@pytest.fixture
def node(start_node, pacs, navigation):
    return start_node(pacs.destination(), navigation.destination("nav", profile="stealth"))


def test_a_review_result_reaches_navigation_only_after_a_release_from_the_shell(node, pacs, navigation):
    node.push((study := TinyStudy("review", name="Doe^\x1b[2JJane")).instances)
    node.reaches(study, "review", pacs="delivered", nav="held")
    node.actions.resend(1, "ann")
    node.reaches(study, "review", pacs="delivered", nav="held")
    assert (len(pacs.received), len({one.SOPInstanceUID for one in pacs.received})) == (6, 3)
    assert not navigation.received

    assert command("release", 1, "--config", node.config_file, env={"SUDO_USER": "bea"}).returncode == 0
    node.reaches(study, "review", nav="delivered")
    assert [one.SeriesDescription for one in navigation.received] == ["stealth"] * 3
    shown = json.loads(command("jobs", 1, "--json", "--config", node.config_file).stdout)
    assert [entry["actor"][:3] for entry in shown["audit"] if entry["event"] == "released"] == ["bea"]
    listing = command("jobs", "--config", node.config_file).stdout
    assert "review, released" in listing and "\x1b" not in listing


def test_hold_always_waits_whatever_the_status(start_node, pacs, navigation):
    node = start_node(pacs.destination(hold="always"), navigation.destination("nav", profile="stealth"))
    node.push((study := TinyStudy()).instances)
    node.reaches(study, "ok", pacs="held", nav="delivered")
    assert node.actions.release(1, "ann") == ["pacs"]
    node.reaches(study, "ok", pacs="delivered")


def test_after_a_rejection_only_its_recall_leaves(node, pacs, navigation):
    node.push((study := TinyStudy("review")).instances)
    node.reaches(study, "review", pacs="delivered", nav="held")
    node.actions.reject(1, "ann", "The loop is\nshort")
    until(lambda: [one.state for one in node.line(study).deliveries] == ["delivered", "withdrawn", "delivered"])
    capture, note = pacs.of(study)[3:]
    assert "REJECTED" in capture.SeriesDescription and note.Modality == "KO"
    words = " ".join(_wording(node.line(study).job)[1])
    assert "rejected by ann" in words and "The loop is short" in words
    for action in (node.actions.release, node.actions.resend, node.actions.reject):
        with pytest.raises(UsageError, match="rejected by ann"):
            action(1, "bea")
    assert node.actions.detail(1).possible == ("retry", "purge")
    assert not navigation.received


def test_running_a_rejected_study_again_does_not_undo_the_rejection(node, pacs, navigation):
    node.push((study := TinyStudy()).instances)
    node.reaches(study, "ok", pacs="delivered", nav="delivered")
    node.actions.reject(1, "ann", "Wrong")
    assert node.actions.retry(1, "bea") == 2
    node.reaches(study, "ok", pacs="delivered", nav="held")
    until(lambda: len(pacs.received) == 3 + 2 + 3)
    assert len({one.SOPInstanceUID for one in pacs.received}) == 8


def test_a_release_means_the_result_that_was_seen(node, navigation):
    study = TinyStudy("review")
    node.push(study.instances[: -len(study.last_volume)])
    node.reaches(study, "review", nav="held")
    node.push(study.last_volume)
    with suppress(UsageError):  # whether or not assembly has seen the late volume yet
        node.actions.release(1, "ann")
    until(lambda: node.line(study).job.id == 2)
    node.reaches(study, "review", pacs="delivered", nav="held")
    with pytest.raises(UsageError, match="job 2 has taken its place"):
        node.actions.release(1, "ann")
    assert not navigation.received


def test_retention_and_purge_spare_what_is_undelivered_and_leave_no_name(node):
    held, done = TinyStudy("review", name="Heldman^Hal"), TinyStudy(name="Donegal^Dora", patient_id="P2")
    node.push(held.instances + done.instances)
    node.reaches(held, "review", pacs="delivered", nav="held")
    node.reaches(done, "ok", pacs="delivered", nav="delivered")
    remove_old_studies(node.actions.ledger, node.storage, keep_days=1)
    assert node.actions.list_jobs().total == 2
    assert node.actions.list_jobs("dora DONEGAL").total == 1
    remove_old_studies(node.actions.ledger, node.storage, keep_days=0)
    assert [line.study.uid for line in node.actions.list_jobs().lines] == [held.uid]

    with pytest.raises(UsageError, match="not been delivered to nav"):
        node.actions.purge(1, "ann")
    node.actions.purge(1, "ann", force=True)
    with pytest.raises(NoSuchJob):
        node.actions.detail(1)
    left = b"".join(
        path.read_bytes() for path in node.storage.root.rglob("*") if path.is_file() and "shm" not in path.name
    )
    assert b"heldman" not in left.lower() and b"donegal" not in left.lower()
    events = {(entry.event, entry.actor) for entry in node.actions.audit_trail()}
    assert {("received", "SCANNER (127.0.0.1)"), ("delivered", "node"), ("purged", "node"), ("purged", "ann")} <= events


def zipped(path, files):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return path


def test_an_uploaded_zip_travels_like_a_push(node, tmp_path):
    study = TinyStudy()
    files = {f"deep/{index}": encoded(image) for index, image in enumerate(study.instances)} | {"README": "Hello"}
    upload = node.actions.take_in_zip(zipped(tmp_path / "study.zip", files), "ann")
    assert (upload.job_ids, upload.instances, upload.passed_over) == ((1,), len(study.instances), 1)
    node.reaches(study, "ok", pacs="delivered")


def nested(tmp_path, files, depth):
    """Return the bytes of `files` inside `depth` archives."""
    for _ in range(depth):
        files = {"inner.zip": zipped(tmp_path / "inner.zip", files).read_bytes()}
    return files["inner.zip"]


def test_archives_inside_an_upload_are_unpacked(node, tmp_path):
    study = TinyStudy()
    first, *rest = map(encoded, study.instances)
    inner = nested(tmp_path, {f"../{index}": content for index, content in enumerate(rest)}, depth=2)
    files = {"first": first, "rest.zip": inner, "truncated.zip": inner[:200]}
    upload = node.actions.take_in_zip(zipped(tmp_path / "study.zip", files), "ann")
    assert (upload.job_ids, upload.instances, upload.passed_over) == ((1,), len(study.instances), 1)
    assert not list(node.storage.incoming.iterdir())
    node.reaches(study, "ok", pacs="delivered")


def test_an_upload_that_a_kill_interrupted_is_removed_at_the_next_start(node):
    (node.storage.incoming / "upload-1" / "unzipped-1").mkdir(parents=True)
    Spool(node.actions.ledger, node.storage, node.actions.config.limits).drop_partial_files()
    assert not list(node.storage.incoming.iterdir())


def test_a_bad_upload_is_refused_with_its_cause(start_node, tmp_path):
    node = start_node(limits={"zip_expanded_gib": 0.001, "study_instances": 3, "instance_mib": 1})
    for files, cause in [
        ({"a": bytes(2**20), "b": bytes(2**20)}, "limits.zip_expanded_gib"),
        ({"a": bytes(2**20 + 1)}, "limits.instance_mib"),
        (dict.fromkeys("abcd", ""), "limits.study_instances"),
        ({"a": "text"}, "no DICOM"),
        ({"a": nested(tmp_path, {"a": bytes(2**20), "b": bytes(2**20)}, depth=1)}, "limits.zip_expanded_gib"),
        ({"a": nested(tmp_path, dict.fromkeys("abcd", ""), depth=1)}, "limits.study_instances"),
        ({"a": nested(tmp_path, {"a": "text"}, depth=3)}, "nested more than 3 deep"),
    ]:
        with pytest.raises(UsageError, match=cause):
            node.actions.take_in_zip(zipped(tmp_path / "bad.zip", files), "ann")
    with pytest.raises(UsageError, match="no zip archive"):
        node.actions.take_in_zip(node.config_file, "ann")
    assert not list(node.storage.incoming.iterdir())
