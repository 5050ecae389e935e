"""The SEG and the summary leave while the job still draws, and are recalled if the rest never comes."""

import shutil

import pytest
from pydicom.uid import SegmentationStorage

from consult_node.runtime.child import End
from pipeline.findings import UsageError
from tests.consult_node.rig import stand_in
from tests.consult_node.rig.nodes import Site
from tests.consult_node.rig.peers import until
from tests.consult_node.rig.stepped import PACS, PAUSE, STATION
from tests.consult_node.rig.studies import TinyStudy, rejection_note


@pytest.fixture
def study():
    return TinyStudy("first", slices=3)


@pytest.fixture
def drawing(stepped):
    """Call it with what happens once the first job's first objects have been offered. That may return the job's end."""

    def start(midway, *destinations):
        def job(request, progress):
            def step(name):
                progress(name)
                until(lambda: node.latest().step == name, every_seconds=0.001)
                if name == "drawing" and not ends:
                    node.deliver()
                    ends.append(midway(node, request))

            (request.options.cache.parent / "go").touch()
            is_first = not ends
            stand_in.run_job(request, step)
            return ends[0] if is_first else None

        ends, node = [], stepped(*destinations, job=job)
        return node

    return start


def named_in_the_note(datasets):
    (note,) = (one for one in datasets if one.Modality == "KO")
    return {item.ReferencedSOPSequence[0].ReferencedSOPInstanceUID for item in note.ContentSequence[1:]}


def test_only_an_archive_without_a_hold_gets_them_early_and_no_object_twice(drawing, study):
    def midway(node, request):
        assert [one.sop_class == SegmentationStorage for one in node.pacs.objects] == [True, False]
        assert node.states() == {"pacs result": "waiting"} and not node.events("delivered")
        node.deliver()
        assert node.pacs.associations == 1
        for action in ("recall", "drop", "resend", "reject"):
            with pytest.raises(UsageError):
                getattr(node.actions, action)(1, "ann")

    held = PACS | {"name": "held", "port": 3, "hold": "always"}
    node = drawing(midway, PACS, STATION, held, {"name": "share", "folder": "share"})
    node.run(study.instances)
    assert len(node.pacs.objects) == len({one.uid for one in node.pacs.objects}) == 3
    assert [name for name, state in node.states().items() if state != "delivered"] == ["held result"]
    assert len(list(node.folder.glob("share/*/*"))) == 3


def test_a_finished_draft_sends_them_first_too(stepped, study):
    node = stepped()
    node.receive(study.instances)
    (next(node.storage.studies.iterdir()) / "go").touch()
    node.assemble(PAUSE)
    node.work_early()
    order = []
    node.pacs.before_store = lambda item: order.append(item.path)
    node.run()
    assert order == ["0.dcm", "2.dcm", "1.dcm"]


def test_a_crash_recalls_them_and_the_next_result_has_the_next_number(drawing, study):
    node = drawing(lambda node, request: End.CRASHED)
    node.run(study.instances)
    node.run()
    assert (node.latest().job.state, node.latest().job.recalled) == ("failed", "incomplete")
    assert named_in_the_note(node.pacs.received) == {one.uid for one in node.pacs.objects[:2]}
    assert "FAILED" in node.pacs.received[-1].SeriesDescription and not node.station.objects
    node.actions.purge(1, "ann")
    node.run(study.instances)
    assert node.edition()["number"] == 2


def test_a_late_volume_recalls_them_and_a_new_job_runs(drawing, study):
    def midway(node, request):
        node.receive(study.last_volume)
        node.assemble(PAUSE)

    node = drawing(midway)
    node.run(study.instances[: -len(study.last_volume)])
    node.run()
    first, second = node.latest().history
    assert (first.state, first.recalled, first.findings[0].code) == ("failed", "new_images", "job_cut_short")
    assert (second.state, second.edition) == ("ok", 2)
    assert named_in_the_note(node.pacs.received) == {one.uid for one in node.pacs.objects[:2]}
    assert not any("FAILED" in one.SeriesDescription for one in node.pacs.received)


def test_if_pacs_rejects_them_the_rest_stays(drawing, study):
    node = drawing(lambda node, request: node.receive([rejection_note(node.pacs.received)]))
    node.run(study.instances)
    node.run()
    assert node.latest().job.is_rejected and not node.station.objects
    assert sum(one.SeriesNumber == 9000 for one in node.pacs.received) == 2


def test_a_profile_that_fails_afterwards_does_not_count_as_delivered(drawing, study):
    node = drawing(lambda node, request: shutil.rmtree(request.out.with_name("staging") / "dicom/pacs"))
    node.run(study.instances)
    assert node.states() == {"pacs result": "missing", "nav result": "delivered"}


def test_after_a_kill_they_are_recalled_and_one_whole_result_follows(tmp_path, stack, pacs, study):
    site = Site(tmp_path, stack, pacs.destination())
    site.node.push(study.instances)
    until(lambda: len(pacs.received) == 2)
    site.process.kill()
    site.process.wait()
    first = {one.SOPInstanceUID for one in pacs.received}
    site.node.let_go(study)
    site.start()
    assert site.node.reaches(study, "ok", pacs="delivered").job.edition == 2
    assert named_in_the_note(pacs.received) == first
    assert len({one.SOPInstanceUID for one in pacs.received if one.SeriesNumber == 9000} - first) == 3
