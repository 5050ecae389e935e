"""Assembly on a real spool and ledger, with a clock that the tests turn."""

import random
from contextlib import closing
from copy import deepcopy

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydicom.uid import ImplicitVRLittleEndian, SegmentationStorage

from consult_node.actions import Actions
from consult_node.config.model import Config
from consult_node.receive import assembly
from consult_node.receive.assembly import Assembler
from consult_node.receive.spool import Caller, Declined, Spool
from consult_node.store.ledger import Ledger, jobs
from consult_node.store.storage import Storage
from dicom_profiles.source import PRODUCT
from tests.consult_node.rig.studies import TinyStudy, encoded

QUIET, GIVE_UP = 60, 900


class Bench:
    def __init__(self, folder, **listener):
        self.config = Config(storage={"path": folder}, listener=listener, limits={"free_disk_gib": 0})
        storage = Storage(folder)
        storage.prepare()
        self.ledger, self.now = Ledger(storage.ledger), 0
        self.spool, self.actions = Spool(self.ledger, storage, self.config.limits), Actions(self.config, self.ledger)
        self.restart()

    def restart(self):
        self.assembler = Assembler(self.ledger, self.config.listener, lambda: self.now)

    def receive(self, datasets):
        for dataset in datasets:
            incoming = self.spool.begin()
            incoming.write(dataset if isinstance(dataset, bytes) else encoded(dataset))
            self.spool.accept(incoming, Caller("MR", "test"))
        self.assembler.poll()

    def after(self, seconds):
        self.now += seconds
        self.assembler.poll()
        return [line.job.state for line in reversed(self.actions.list_jobs(outdated=True).lines)]

    def compute(self, datasets):
        self.receive(datasets)
        assert self.after(QUIET) == ["queued"]
        with self.ledger.write() as db:
            jobs.finish(db, 1, jobs.State.OK, [])

    def close(self):
        self.ledger.close()


@pytest.fixture
def bench(tmp_path):
    with closing(Bench(tmp_path)) as opened:
        yield opened


def test_every_instance_restarts_the_quiet_timer_even_a_duplicate(bench):
    study = TinyStudy()
    bench.receive(study.instances)
    assert bench.after(QUIET - 1) == ["receiving"]
    bench.receive(study.t1[:1])
    assert bench.after(QUIET - 1) == ["receiving"]
    assert bench.after(1) == ["queued"]


def test_time_that_the_node_was_down_is_no_quiet_period(bench):
    bench.receive(TinyStudy().t1)
    bench.restart()
    assert bench.after(10 * GIVE_UP) == ["receiving"]
    assert bench.after(GIVE_UP) == ["refused"]


def test_a_gap_is_awaited_whatever_the_count_of_files_and_then_refused(bench):
    study = TinyStudy()
    bench.receive([*study.t1, *study.diffusion[:5], *study.diffusion[6:], *study.flair(), study.diffusion[0]])
    assert bench.after(GIVE_UP - 1) == ["receiving"]
    assert bench.actions.detail(1).assessment.awaited == ("the rest of series 2",)
    assert bench.after(1) == ["refused"]
    assert [finding.code for finding in bench.actions.progress(1).job.findings] == ["incomplete_series"]
    bench.receive(study.diffusion[5:6])
    assert bench.after(QUIET) == ["refused", "queued"]


def test_a_late_volume_runs_the_study_again(bench):
    study = TinyStudy()
    bench.compute(study.instances[: -len(study.last_volume)])
    bench.receive(study.last_volume)
    assert bench.after(QUIET) == ["ok", "queued"]
    assert bench.actions.progress(1).job.outdated


def test_a_pushed_segmentation_runs_the_study_again(bench):
    study = TinyStudy()
    bench.compute(study.instances)
    segment = type(study.t1[0])()
    segment.SegmentLabel = "LGN left"
    bench.receive(study.series(7, "Regions", 1, SOPClassUID=SegmentationStorage, SegmentSequence=[segment]))
    assert bench.after(QUIET) == ["ok", "queued"]


def test_duplicates_unrelated_series_and_our_own_results_do_not(bench):
    study = TinyStudy()
    bench.compute(study.instances)
    recoded = deepcopy(study.diffusion)
    for image in recoded:  # as an archive forwards them
        image.file_meta.TransferSyntaxUID = ImplicitVRLittleEndian
        image.pop("DiffusionGradientOrientation", None)
    ours = study.series(9000, "MPRAGE", 4, ManufacturerModelName=PRODUCT)
    for late in (study.instances, recoded, study.flair(), ours):
        bench.receive(late)
        assert bench.after(GIVE_UP) == ["ok"]
    assert [series.role for series in bench.actions.detail(1).assessment.series][2:] == ["set_aside"] * 2


def test_a_resend_with_the_gradients_mends_a_stripped_series(bench):
    study = TinyStudy()
    stripped = deepcopy(study.diffusion)
    for image in stripped:
        image.pop("DiffusionGradientOrientation", None)
    bench.receive(study.t1 + stripped)
    assert bench.after(QUIET) == ["refused"]
    bench.receive(study.diffusion)
    assert bench.after(QUIET) == ["refused", "queued"]


def test_our_own_results_alone_raise_no_refusal(bench):
    bench.receive(TinyStudy().series(9000, "Notice", 1, ManufacturerModelName=PRODUCT))
    assert bench.after(GIVE_UP) == ["ignored"]


def test_unrelated_studies_can_be_ignored_until_diffusion_comes(tmp_path):
    with closing(Bench(tmp_path, unrelated_studies="ignore")) as bench:
        study, without_t1 = TinyStudy(), TinyStudy()
        bench.receive(study.t1 + without_t1.diffusion)
        assert bench.after(GIVE_UP) == ["ignored", "refused"]
        bench.receive(study.diffusion)
        assert bench.after(QUIET) == ["queued", "refused"]


def test_retry_skips_the_quiet_period(bench):
    bench.receive(TinyStudy().instances)
    assert bench.actions.retry(1, "ann") == 1
    assert bench.after(assembly.PAUSE_SECONDS) == ["queued"]


def test_a_study_that_breaks_the_header_summary_is_refused_and_stops_no_other(bench, monkeypatch):
    bad, good, summarise = TinyStudy(), TinyStudy(), assembly.summarise_headers

    def fragile(headers):
        headers = list(headers)
        return 1 / 0 if headers[0].study_uid == bad.uid else summarise(headers)

    monkeypatch.setattr(assembly, "summarise_headers", fragile)
    bench.receive(bad.instances + good.instances)
    assert bench.after(QUIET) == ["refused", "queued"]


FILES = [encoded(image) for image in TinyStudy(slices=3).instances]


@settings(max_examples=10)
@given(st.permutations(FILES), st.lists(st.sampled_from(FILES), max_size=4), st.integers(1, len(FILES)))
def test_a_study_starts_once_in_any_order_and_any_split(tmp_path_factory, order, duplicates, split):
    with closing(Bench(tmp_path_factory.mktemp("order"))) as bench:
        for part in (order[:split], duplicates, order[split:]):
            bench.receive(part)
            bench.after(QUIET / 4)
        assert bench.after(QUIET) == ["queued"]
        assert [entry.event for entry in bench.actions.audit_trail()].count("queued") == 1


@settings(max_examples=25)
@given(st.integers(0, 2**32))
def test_lost_and_garbled_instances_end_in_a_start_or_a_named_refusal(tmp_path_factory, seed):
    chance = random.Random(seed)
    with closing(Bench(tmp_path_factory.mktemp("garbled"))) as bench:
        for file in chance.sample(FILES, chance.choice([len(FILES), chance.randint(1, len(FILES))])):
            data = bytearray(file)
            if chance.random() < 0.1:
                data[chance.randrange(132, len(data))] = chance.randrange(256)
            try:
                bench.receive([bytes(data)])
            except Declined as declined:
                assert "Unreadable" in str(declined)
        bench.after(GIVE_UP)
        for line in bench.actions.list_jobs().lines:
            assert line.job.state == ("refused" if line.job.findings else "queued")
            assert assembly.UNREADABLE_STUDY not in line.job.findings
