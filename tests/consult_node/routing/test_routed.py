"""What a running node does under routing rules."""

import pytest

from pipeline.findings import UsageError
from tests.consult_node.rig import stand_in
from tests.consult_node.rig.stepped import PACS, STATION
from tests.consult_node.rig.studies import TinyStudy, changed

LAB = {"name": "lab", "ae_title": "LAB", "host": "127.0.0.1", "port": 3}
TO_LAB = {"name": "trial", "station": "PRISMA", "destinations": ["lab"]}


def from_station(name, script="ok"):
    return changed(TinyStudy(script, slices=3).instances, StationName=name)


def test_a_rule_chooses_what_is_computed_and_where_it_goes(stepped):
    requests = []

    def job(request, progress):
        requests.append(request)
        stand_in.run_job(request, progress)

    node = stepped(PACS, STATION, LAB, job=job, rule=[TO_LAB | {"method": "thalamic", "pathways": ["olfactory"]}])
    node.run(from_station("Prisma"))
    assert node.states() == {"lab result": "delivered"} and not node.pacs.objects and not node.station.objects
    assert (requests[0].options.method, requests[0].options.pathways) == ("thalamic", ("olfactory",))
    assert requests[0].profiles == ("pacs",)
    node.run(from_station("Skyra"))
    assert set(node.states()) == {"pacs result", "nav result", "lab result"}
    assert [entry.detail for entry in node.events("started")] == ["method thalamic, rule 'trial'", "method consult"]


def test_refusals_and_releases_are_told_only_to_the_rules_destinations(stepped):
    node = stepped(PACS, STATION, LAB, rule=[TO_LAB | {"destinations": ["lab", "nav"]}])
    node.run(from_station("PRISMA", "refused"))
    assert node.states() == {"lab notice": "delivered"}
    node.run(from_station("PRISMA", "review"))
    assert node.states()["nav result"] == "held"
    node.actions.release(2, "ann")
    node.run()
    assert node.states() == dict.fromkeys(["lab result", "nav result", "lab release"], "delivered")
    assert not node.pacs.objects


def test_a_mended_rule_stops_what_waits_and_a_recall_still_follows_the_result(stepped):
    node = stepped(PACS, STATION, LAB)
    node.station.up = False
    node.run(from_station("PRISMA"))
    node.station.up = True
    node.start(rule=[TO_LAB])
    node.run()
    assert node.states()["nav result"] == "stranded" and not node.station.objects
    assert node.actions.attention().stranded[0].problem == "the rule 'trial' does not send this study to nav"
    node.actions.reject(1, "ann")
    node.run()
    assert node.states()["pacs recall"] == node.states()["lab recall"] == "delivered"


def test_resend_and_move_keep_to_the_rule(stepped):
    node = stepped(PACS, LAB, rule=[TO_LAB])
    node.peers[3].up = False
    node.run(from_station("PRISMA"))
    for action in (node.actions.resend, node.actions.move):
        with pytest.raises(UsageError, match="the rule 'trial' does not send this study to pacs"):
            action(1, "ann", "pacs")
    node.actions.resend(1, "ann")
    node.run()
    assert node.states() == {"lab result": "waiting"} and not node.pacs.objects


def test_a_rule_without_destinations_keeps_the_result_on_the_node(stepped):
    node = stepped(rule=[TO_LAB | {"destinations": []}])
    node.run(from_station("PRISMA"))
    assert node.latest().job.state == "ok" and node.states() == {}


@pytest.mark.parametrize(("station", "jobs"), [("PRISMA", 2), ("SKYRA", 1)])
def test_a_late_roi_counts_if_it_belongs_to_the_rules_pathways(stepped, station, jobs):
    node = stepped(rule=[{"name": "nerves", "station": "PRISMA", "pathways": ["optic-radiation", "optic-nerve"]}])
    study = TinyStudy(slices=3)
    node.run(changed(study.instances, StationName=station))
    node.run(changed(study.segmentation("chiasm"), StationName="WORKSTATION"))
    assert len(node.latest().history) == jobs
