"""Sources that match loosely, give no counts, cut their answers short, or send less than they say."""

from contextlib import closing

import pytest

from consult_node.config.peers import SourceSettings
from consult_node.retrieve import catalogue
from consult_node.retrieve.archives import open_archive
from consult_node.retrieve.archives.interface import Level
from pipeline.findings import UsageError
from tests.consult_node.rig.peers import until
from tests.consult_node.rig.sources import Orthanc, desk, pull
from tests.consult_node.rig.studies import TinyStudy


def test_loose_matches_are_dropped_at_every_level(scripted, start_node):
    study, other = TinyStudy(slices=2), TinyStudy(patient_id="p1", slices=2)
    archive = scripted(other.instances + study.instances)
    archive.matches_everything, archive.gives_counts = True, False
    node = start_node(source=[archive.source()])
    assert [one.uid for one in desk(node).search("pacs", "patient", " P1 ", "tester").entries] == [study.uid]
    for by, value in [("patient", "P*"), ("patient", ""), ("accession", "a\\b"), ("study", "1.2/../3")]:
        with pytest.raises(UsageError, match="Give one whole"):
            desk(node).search("pacs", by, value, "tester")
    state = pull(node, "pacs", study.uid)
    until(lambda: state().state == "fetched")
    assert set(archive.sent) == {one.SOPInstanceUID for one in study.instances}


@pytest.mark.parametrize(("gives_counts", "status"), [(True, 0x0000), (False, 0xFE00)])
def test_a_list_of_series_that_is_cut_short_brings_the_whole_study(gives_counts, status, scripted, start_node):
    study = TinyStudy(slices=2)
    archive = scripted(study.instances + study.reverse())
    archive.longest_answer, archive.gives_counts, archive.cut_status = {Level.SERIES: 2}, gives_counts, status
    node = start_node(source=[archive.source()])
    state = pull(node, "pacs", study.uid)
    until(lambda: state().state == "fetched")
    assert node.line(study).study.instances == len(archive.instances)


@pytest.mark.parametrize("told_by", [pytest.param("count", marks=pytest.mark.validate), "list"])
def test_a_short_retrieval_is_refused_and_a_second_pull_mends_it(told_by, scripted, start_node):
    study = TinyStudy(slices=2)
    reverse = study.reverse()
    archive = scripted(study.instances + reverse)
    archive.gives_counts = archive.refuses_image_level = told_by == "count"
    archive.sends = lambda one: one not in reverse[2:]  # a whole volume, which the geometry cannot miss
    node = start_node(source=[archive.source(give_up_seconds=1)])
    state = pull(node, "pacs", study.uid)
    until(lambda: state().state == "failed")
    assert "2 of the 4 instances of series 4" in state().problem
    assert (
        archive.sent.count(study.diffusion[1].SOPInstanceUID) == 1
    )  # the second attempt went on where the first ended
    refused = node.reaches(study, "refused").job
    assert [finding.code for finding in refused.findings] == ["incomplete_retrieval"]
    node.actions.retry(refused.id, "tester")
    assert node.reaches(study, "refused").job.id > refused.id
    archive.sends = lambda one: True
    pull(node, "pacs", study.uid)
    node.reaches(study, "ok")


def test_a_study_that_grows_meanwhile_is_fetched_to_its_end(scripted, start_node):
    study = TinyStudy(slices=2)
    archive, late = scripted(study.instances), study.reverse()

    def sends(one):
        archive.instances = study.instances + late
        return True

    archive.sends = sends
    node = start_node(source=[archive.source()])
    state = pull(node, "pacs", study.uid)
    until(lambda: state().state == "fetched")
    assert node.line(study).study.instances == len(study.instances + late)


def test_no_answer_is_lost_if_pynetdicoms_reactor_fails_to_pause(scripted):
    archive = scripted(image for _ in range(20) for image in TinyStudy(slices=1).t1)
    with open_archive(SourceSettings(**archive.source(timeout_seconds=30)), "CONSULT") as opened:
        catalogue.list_studies(opened, "PatientID", "nobody")
        association = opened._association
        association._reactor_checkpoint.clear = lambda: None
        association.__class__ = type(
            "NeverPauses", (type(association),), {"_is_paused": property(bool, lambda *_: None)}
        )
        assert len(catalogue.list_studies(opened, "PatientID", "P1").entries) == 20


def test_orthancs_limit_on_answers_loses_no_series(tmp_path, stack, start_node):
    """It marks a C-FIND that it has cut short, but not a QIDO-RS search."""
    orthanc, study = (
        stack.enter_context(closing(Orthanc(tmp_path / "pacs", LimitFindResults=1))).start(),
        TinyStudy(slices=1),
    )
    instances = study.t1 + study.flair() + study.reverse() + study.segmentation("Tumour")
    orthanc.add(instances + TinyStudy(slices=1).t1)
    node = start_node(source=[orthanc.source("get"), orthanc.source("web")])
    assert desk(node).search("get", "patient", "P1", "tester").is_cut_short
    state = pull(node, "web", study.uid)
    until(lambda: state().state == "fetched")
    assert node.line(study).study.instances == len(instances)
