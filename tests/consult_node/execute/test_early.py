"""Work during the quiet period. The worker and its child processes are real, and the test moves the clock."""

import shutil
from unittest.mock import patch

import pytest

from consult_node.execute import early
from consult_node.execute.worker import PIPELINE, Worker
from consult_node.lifecycle.retention import remove_lone_t1_caches
from consult_node.runtime.child import RUN_JOB, End, Outcome, run_in_child
from tests.consult_node.rig import early_stand_in, stand_in
from tests.consult_node.rig.peers import until
from tests.consult_node.rig.stepped import PAUSE, QUIET
from tests.consult_node.rig.studies import TinyStudy, changed, under


@pytest.fixture
def study():
    return TinyStudy(slices=3)


@pytest.fixture
def counted(stepped):
    """A node whose `runs` has the number of instances of each computation."""

    def job(request, progress):
        node.runs.append(len(request.inputs))
        return node.ends.pop(0) if node.ends else stand_in.run_job(request, progress)

    node = stepped(job=job)
    node.runs, node.ends = [], []
    return node


def work_early_on(node, instances):
    node.receive(instances)
    node.assemble(PAUSE)
    node.work_early()


def test_a_draft_waits_for_the_end_of_the_quiet_period_and_is_then_the_result(counted, study):
    work_early_on(counted, study.instances)
    counted.run(seconds=QUIET - 2 * PAUSE)
    assert counted.runs == [len(study.instances)]
    assert (counted.latest().job.state, counted.pacs.objects, counted.station.objects) == ("receiving", [], [])
    counted.run(study.last_volume)  # duplicates
    assert counted.runs == [len(study.instances)]
    assert counted.states() == {"pacs result": "delivered", "nav result": "delivered"}
    assert [step.name for step in counted.latest().job.steps] == ["reading", "writing"]
    assert not list(counted.storage.studies.glob("*/drafts/*"))


@pytest.mark.parametrize("late", ["volume", "flair", "other pixels", "other patient"])
def test_after_a_late_instance_the_result_is_of_the_whole_study(counted, study, late):
    first = study.instances[: -len(study.last_volume)] if late == "volume" else study.instances
    more = {
        "volume": study.last_volume,
        "flair": study.flair(),
        "other pixels": changed(study.t1[:1], PixelData=b"\2\0" * 64),
        "other patient": under(study.instances),
    }[late]
    work_early_on(counted, first)
    counted.run(more)
    assert counted.runs == [len(first), len({one.SOPInstanceUID for one in first + more})]
    assert {(int(one.ImageComments), one.PatientID) for one in counted.pacs.received} == {
        (counted.runs[1], more[0].PatientID)
    }
    assert counted.latest().job.id == 1 and not counted.events("recalled")


def test_a_draft_that_failed_is_not_repeated_early_and_is_computed_again_when_due(counted, study):
    counted.ends.append(End.OUT_OF_MEMORY)
    work_early_on(counted, study.instances)
    counted.work_early()
    assert len(counted.runs) == 1
    counted.run()
    assert (len(counted.runs), counted.latest().job.state) == (2, "ok")


def test_an_incomplete_study_gets_no_draft_and_a_restart_removes_a_draft(counted, study):
    work_early_on(counted, study.instances[:-1])
    assert not counted.runs
    work_early_on(counted, study.instances[-1:])
    assert list(counted.storage.studies.glob("*/drafts/*/result"))
    counted.start()
    assert not list(counted.storage.studies.glob("*/drafts"))


class Polled:
    """A stepped node with a real worker, which has one job's cores and is polled while the test waits."""

    def __init__(self, node, stack):
        self.node = node
        stack.enter_context(patch("consult_node.execute.task.run_in_child", run_in_child))
        self.worker = Worker(node.config, node.ledger, node.storage, early_stand_in.FUNCTIONS)
        stack.callback(self.worker.stop)

    def arrive(self, instances):
        self.node.receive(instances)
        self.node.assemble(PAUSE)
        self.worker.poll()

    def until(self, condition):
        return until(lambda: self.worker.poll() or condition())

    def line(self, study):
        return self.node.actions.list_jobs(study.uid).lines[0]

    def cache(self, study):
        return self.node.storage.preparation(self.line(study).study.folder)

    def begun(self, study):
        return sorted(early_stand_in.begun(self.cache(study)))

    @property
    def running(self):
        return self.worker._early.running


@pytest.fixture
def polled(stepped, stack):
    return Polled(stepped(worker={"cores": 2}), stack)


def test_a_late_volume_stops_the_draft_but_not_the_t1_and_the_job_takes_over_a_running_draft(polled):
    study = TinyStudy("wait long-t1", slices=3)
    polled.arrive(study.t1)
    (t1,) = polled.running
    polled.arrive(study.diffusion[:-3])
    polled.until(lambda: polled.begun(study) == ["job 27", "t1 3"])
    polled.arrive(study.last_volume)
    polled.until(lambda: polled.begun(study) == ["job 27", "job 30", "t1 3"])
    assert len(polled.running) == 2 and t1.is_running

    polled.node.assemble(QUIET)
    polled.until(lambda: polled.line(study).step == "reading")
    assert t1.is_running
    (polled.cache(study).parent / "go").touch()
    polled.until(lambda: polled.line(study).job.state == "ok")
    assert polled.begun(study) == ["job 27", "job 30", "t1 3"]
    polled.until(lambda: not t1.is_running)


def test_early_work_yields_to_a_whole_study_and_then_to_one_that_is_due(polled):
    lone, whole, due = (TinyStudy("wait long-t1", slices=3) for _ in range(3))
    polled.arrive(lone.t1)
    (lone_t1,) = polled.running
    polled.arrive(whole.instances)
    assert lone_t1.outcome.end is End.CANCELLED and len(polled.running) == 2
    polled.node.receive(due.instances)
    polled.node.actions.retry(polled.line(due).job.id, "ann")
    polled.arrive([])
    assert not polled.running
    polled.until(lambda: polled.line(due).job.state == "running")


def test_publishing_a_finished_draft_takes_no_cores_from_another_study(polled, study):
    polled.arrive(study.instances)
    polled.until(lambda: not polled.running)
    polled.arrive(TinyStudy("wait long-t1", slices=3).instances)
    others = polled.running
    polled.node.assemble(QUIET - 2 * PAUSE)
    polled.until(lambda: polled.line(study).job.state == "ok")
    assert others and polled.running == others


def test_a_lone_t1_is_processed_once_and_its_cache_does_not_stay(polled, study):
    polled.arrive(study.t1[::2] + changed(study.t1[2:], SOPInstanceUID="2.25.1", ImagePositionPatient=[0, 0, 6]))
    assert not polled.running  # a slice is missing
    polled.arrive(study.t1[1:2])
    polled.until(lambda: not polled.running)
    polled.arrive(study.flair())
    assert not polled.running and polled.begun(study) == ["t1 4"]
    remove_lone_t1_caches(polled.node.ledger, polled.node.storage, give_up_seconds=3600)
    assert polled.cache(study).exists()
    remove_lone_t1_caches(polled.node.ledger, polled.node.storage, give_up_seconds=0)
    assert not polled.cache(study).exists()


def test_the_t1s_of_a_study_share_one_budget(polled, monkeypatch):
    monkeypatch.setattr(early, "T1_BUDGET_SECONDS", 1)
    study = TinyStudy("long-t1", slices=3)
    polled.arrive(study.t1)
    (t1,) = polled.running
    polled.until(lambda: not polled.running)
    assert t1.outcome.end is End.OUT_OF_TIME
    polled.arrive(changed(study.t1[:1], PixelData=b"\2\0" * 64))
    assert not polled.running


def test_a_purge_during_early_work_leaves_nothing(polled):
    study = TinyStudy("wait long-t1", slices=3)
    polled.arrive(study.instances)
    polled.until(lambda: len(polled.begun(study)) == 2)
    cache = polled.cache(study)
    polled.node.actions.purge(1, "ann", force=True)
    shutil.copytree(polled.node.storage.incoming, cache)  # as a child would write, before it is stopped
    polled.worker.poll()
    assert not polled.running and not list(polled.node.storage.studies.iterdir())


def test_early_work_can_be_turned_off(stepped, stack, study):
    polled = Polled(stepped(worker={"work_early": False}), stack)
    polled.arrive(study.instances)
    assert not polled.running


@pytest.mark.parametrize(("function", "called"), [(RUN_JOB, [PIPELINE.kernels]), (stand_in.JOB, [])])
def test_only_the_pipeline_has_kernels_compiled_and_the_start_does_not_wait(stepped, function, called):
    node, calls = stepped(), []

    def until_cancelled(function, *_, cancelled, **__):
        calls.append(function)
        until(cancelled)
        return Outcome(End.CANCELLED)

    with patch("consult_node.execute.task.run_in_child", until_cancelled):
        worker = Worker(node.config, node.ledger, node.storage, function)
        worker.start()
        worker.stop()
    assert calls == called
