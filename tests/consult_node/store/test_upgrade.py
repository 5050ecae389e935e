"""Storage that cf8cec8 wrote, with ledger schema 1, opens whole. `stored/make_schema_1.py` says what is in it."""

import sqlite3
import tarfile
from contextlib import closing
from pathlib import Path

import pytest
from pydicom import dcmread

from consult_node.actions import Actions
from consult_node.config.model import Config
from consult_node.store.ledger import Ledger
from pipeline.findings import UsageError
from tests.consult_node.rig.nodes import command, write_config
from tests.consult_node.rig.stepped import GIVE_UP, PACS, STATION, SteppedNode, scratch_folder
from tests.consult_node.rig.studies import changed

USB = {"name": "usb", "profile": "stealth", "folder": "usb"}
TABLES = ("studies", "instances", "jobs", "deliveries", "objects", "audit")


def rows(folder, columns=None):
    """Return each table's column names, and its rows."""
    with closing(sqlite3.connect(folder / "var/ledger.sqlite")) as db:
        found = {
            name: db.execute(f"SELECT {', '.join(columns[name]) if columns else '*'} FROM {name}") for name in TABLES
        }
        names = {name: [column[0] for column in cursor.description] for name, cursor in found.items()}
        return names, {name: set(cursor) for name, cursor in found.items()}


def files(folder):
    return {
        path: path.read_bytes()
        for name in ("var/studies", "usb")
        for path in (folder / name).rglob("*")
        if path.is_file()
    }


@pytest.fixture
def old(stack):
    folder = Path(stack.enter_context(scratch_folder()))
    with tarfile.open(Path(__file__).parent / "stored/schema-1.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    return folder


@pytest.fixture
def node(old, stack):
    return stack.enter_context(closing(SteppedNode(old, PACS, STATION, USB)))


def line_of(node, patient_id):
    (line,) = (one for one in node.actions.list_jobs().lines if one.study.labels.patient_id == patient_id)
    return line


def test_the_upgrade_keeps_every_row_and_file_and_neither_sends_nor_recalls(old):
    (columns, before), kept = rows(old), files(old)
    with closing(SteppedNode(old, PACS, STATION, USB)) as node:
        node.run(seconds=GIVE_UP)
        assert not node.pacs.associations and not node.station.associations and not node.actions.attention().deletions
        shown = {
            line.study.labels.patient_id: (
                line.job.state,
                line.job.decision,
                line.job.edition,
                line.deliveries[-1].state,
            )
            for line in node.actions.list_jobs().lines
        }
    assert shown == {
        "delivered": ("ok", None, 1, "delivered"),
        "held": ("review", None, 1, "held"),
        "rejected": ("ok", "rejected", 1, "delivered"),
        "replaced": ("ok", None, 2, "delivered"),
        "released": ("review", "released", 1, "delivered"),
        "wrong": ("refused", None, 2, "delivered"),
    }
    after = rows(old, columns)[1]
    assert all(before[name] and before[name] <= after[name] for name in TABLES) and files(old) == kept
    assert [name for name in TABLES if before[name] != after[name]] == ["studies", "jobs"]  # the purged rejection


def test_a_held_result_is_released_with_its_record(node):
    assert node.actions.release(line_of(node, "held").job.id, "bea") == ["nav", "usb"]
    node.run()
    assert len(node.station.objects) == 3 and [one.Modality for one in node.pacs.received] == ["SR"]


@pytest.mark.parametrize(("patient_id", "action"), [("delivered", "reject"), ("rejected", "recall")])
def test_what_the_old_release_sent_can_be_recalled(node, patient_id, action):
    job = line_of(node, patient_id).job.id
    sent = {dcmread(path).SOPInstanceUID for path in (node.actions.detail(job).result_folder / "dicom/pacs").iterdir()}
    getattr(node.actions, action)(job, "bea")
    node.run()
    _, note = node.pacs.received
    assert {item.ReferencedSOPSequence[0].ReferencedSOPInstanceUID for item in note.ContentSequence[1:]} == sent
    assert [path.name for path in (node.folder / "usb").glob(f"job-{job}-*/*")] == ["RECALLED.txt"]
    assert [one.destination for one in node.actions.attention().deletions] == ["nav", "usb"]
    with pytest.raises(UsageError, match="it has been recalled"):
        node.actions.recall(job, "bea")


def test_a_rejection_of_a_study_that_the_old_release_purged_still_holds(node):
    node.run([path.read_bytes() for path in (node.folder / "sent/purged").iterdir()])
    assert node.states()["nav result"] == "held" and node.edition()["number"] == 2


def test_an_unrelated_arrival_recalls_nothing(node):
    line = line_of(node, "delivered")
    image = dcmread(next((node.storage.studies / line.study.folder / "instances").iterdir()))
    node.run(
        changed([image], SOPInstanceUID="1.2.3", SeriesInstanceUID="1.2.4", SOPClassUID="1.2.840.10008.5.1.4.1.1.7")
    )
    assert line_of(node, "delivered").job == line.job and not node.pacs.objects


def test_a_correction_that_the_old_release_refused_runs_on_a_retry(node):
    node.actions.retry(line_of(node, "wrong").job.id, "bea")
    node.run()
    assert [one.PatientID for one in node.pacs.received] == ["wrong"] * 2 + ["right"] * 3


def test_a_folder_that_the_old_release_used_is_not_made_again(old):
    (old / "usb").rename(old / "unmounted")
    with closing(SteppedNode(old, PACS, STATION, USB)) as node:
        assert "is gone" in node.actions.echo("usb")[0].problem


def test_a_rejection_before_the_upgraded_node_has_started_still_clears_the_folder(old):
    config = Config.model_validate({"storage": {"path": old / "var"}})
    with closing(Ledger(old / "var/ledger.sqlite")) as ledger:
        Actions(config, ledger).reject(1, "bea")
    with closing(SteppedNode(old, PACS, STATION, USB)) as node:
        node.run()
        assert [path.name for path in (old / "usb").glob("job-1-*/*")] == ["RECALLED.txt"]


def test_check_neither_migrates_the_ledger_nor_makes_a_folder(old):
    columns = rows(old)[0]
    assert command("check", "--config", write_config(old, USB | {"folder": "new"})).returncode == 0
    assert rows(old)[0] == columns and not (old / "new").exists()
