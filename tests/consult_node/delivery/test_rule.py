"""Nothing leaves on an old decision: the rule is asked when an object is sent."""

import pytest

from consult_node.actions import Actions, NoSuchJob
from pipeline.findings import UsageError
from tests.consult_node.rig.stepped import GIVE_UP, PACS, STATION
from tests.consult_node.rig.studies import TinyStudy


@pytest.fixture
def study():
    return TinyStudy(name="Doeman^Jane", patient_id="ID4711", slices=3)


def waiting_for_the_station(stepped, study, *destinations):
    node = stepped(*destinations)
    node.station.up = False
    node.run(study.instances)
    node.station.up = True
    return node


def test_rejecting_an_earlier_result_holds_the_later_one_that_waits(stepped, study):
    node = stepped()
    node.station.up = False
    node.run(study.instances)
    node.actions.retry(1, "ann")
    node.run()
    assert node.states(2)["nav result"] == "waiting"
    node.actions.reject(1, "ann")
    node.station.up = True
    node.run()
    assert node.states(2)["nav result"] == "held" and not node.station.objects
    assert node.actions.release(2, "bea") == ["nav"]
    node.run()
    assert len(node.station.objects) == 3


@pytest.mark.parametrize("removal", ["retention", "purge"])
def test_a_rejection_outlives_the_study_and_keeps_nothing_of_the_patient(stepped, study, removal):
    node = waiting_for_the_station(stepped, study)
    node.actions.reject(1, "ann", "Mrs Doeman moved")
    node.run()
    node.expire() if removal == "retention" else node.actions.purge(1, "ann")
    with pytest.raises(NoSuchJob):
        node.actions.detail(1)
    node.start()
    left = b"".join(path.read_bytes() for path in node.storage.root.rglob("*") if path.is_file())
    assert b"doeman" not in left.lower() and b"id4711" not in left.lower()

    node.run(study.instances)
    assert node.states() == {"pacs result": "delivered", "nav result": "held"} and not node.station.objects
    assert node.edition()["number"] == 2 and "rejected by ann" in node.edition()["replaces"]


def test_a_new_warning_holds_a_result_and_an_earlier_release_does_not_cover_it(stepped, study):
    node, reverse = waiting_for_the_station(stepped, study, PACS, STATION | {"hold": "always"}), study.reverse()
    node.actions.release(1, "ann")
    node.run(reverse[:-1], seconds=GIVE_UP)
    assert node.states(1)["nav result"] == "held" and not node.station.objects
    assert [warning.code for warning in node.latest().new_doubts] == ["incomplete_series"]
    node.actions.release(1, "bea")
    node.run()
    assert len(node.station.objects) == 3 and not node.latest().new_doubts
    record = node.pacs.received[-1]
    assert record.VerifyingObserverSequence[0].VerifyingObserverName == "bea"
    assert any(item.get("TextValue", "").startswith("Released despite") for item in record.ContentSequence)


def test_half_a_reverse_series_holds_an_ok_result_until_the_rest_replaces_it(stepped, study):
    node, reverse = waiting_for_the_station(stepped, study), study.reverse()
    node.run(reverse[:-1], seconds=GIVE_UP)
    assert node.states(1)["nav result"] == "held" and not node.station.objects
    node.run(reverse[-1:])
    assert node.states(2)["nav result"] == "delivered"
    assert {int(one.ImageComments) for one in node.station.received} == {len(study.instances + reverse)}


def test_a_segmentation_that_names_no_roi_changes_nothing(stepped, study):
    node = waiting_for_the_station(stepped, study, PACS, STATION | {"hold": "always"})
    node.actions.release(1, "ann")
    node.run(study.segmentation("Tumour"))
    assert len(node.station.objects) == 3 and len(node.latest().history) == 1
    assert "name no ROI" in node.latest().assessment.series[-1].reason


def test_another_pathway_makes_no_old_segmentation_news(stepped, study):
    node = stepped()
    node.run(study.instances, study.segmentation("Bulb left"))
    before = node.latest().assessment.fingerprint
    node.start(analysis={"pathways": ["optic-radiation", "optic-nerve", "olfactory"]})
    node.run(study.flair())
    assert node.latest().assessment.fingerprint != before
    assert node.latest().job.id == 1 and not node.events("recalled")


def test_an_unrelated_slice_does_not_split_a_series(stepped, study):
    node, late = waiting_for_the_station(stepped, study), iter([study.flair()[:1]])
    node.station.before_store = lambda item: node.receive(next(late, []))
    node.deliver()
    assert (len(node.station.objects), node.station.associations) == (3, 1)


def test_the_part_that_left_before_an_outdating_slice_is_recalled(stepped):
    study, node = TinyStudy(slices=3), stepped()
    node.receive(study.instances[:-3])

    def outdate(item):
        node.receive(study.last_volume)
        node.assemble(1)

    node.station.before_store = outdate
    node.run()
    assert len(node.station.objects) == 1
    assert [(one.job, one.instruction) for one in node.actions.attention().deletions] == [
        (1, "delete this at the station")
    ]


def test_a_part_that_is_left_at_a_station_by_a_hold_is_recalled_until_the_whole_has_gone(stepped, study):
    node = stepped()
    node.station.hang_up_after(1)
    node.run(study.instances)
    node.start(PACS, STATION | {"hold": "always"})
    assert [one.because for one in node.actions.attention().deletions] == ["only part of it was sent"]
    node.actions.release(1, "ann")
    node.run()
    assert len(node.station.objects) == 1 + 3 and not node.actions.attention().deletions


def test_a_hold_that_is_turned_on_or_off_applies_to_what_waits(stepped, study):
    node = waiting_for_the_station(stepped, study)
    node.start(PACS, STATION | {"hold": "always"})
    node.run()
    assert node.states()["nav result"] == "held" and not node.station.objects
    node.start(PACS, STATION)
    node.run()
    assert len(node.station.objects) == 3


def test_a_command_shows_what_its_own_configuration_rules(stepped, study):
    node = waiting_for_the_station(stepped, study)
    (pacs, station), config = node.config.destinations, node.config
    edited = config.model_copy(update={"destinations": (pacs, station.model_copy(update={"hold": "always"}))})
    detail = Actions(edited, node.ledger).detail(1)
    assert detail.deliveries[1].state == "held" and "release" in detail.possible


@pytest.mark.parametrize("mend", ["move", "drop"])
def test_a_delivery_to_a_renamed_destination_is_shown_and_can_be_moved_or_dropped(stepped, study, mend):
    node = waiting_for_the_station(stepped, study)
    node.start(PACS, STATION | {"name": "theatre", "hold": "always"})
    assert [one.destination for one in node.actions.attention().stranded] == ["nav"]
    node.expire()
    if mend == "move":
        with pytest.raises(UsageError, match="no destination named"):
            node.actions.move(1, "ann", "typo")
        node.actions.move(1, "ann", "theatre")
        assert node.states()["theatre result"] == "held"
        node.actions.release(1, "ann")
    else:
        node.actions.drop(1, "ann")
    node.run()
    assert len(node.station.objects) == (3 if mend == "move" else 0)
    assert [entry.actor for entry in node.events("moved" if mend == "move" else "dropped")] == ["ann"]
    node.expire()
    assert not node.actions.list_jobs().total


def test_an_archive_that_becomes_a_station_gets_nothing_that_was_meant_for_the_archive(stepped, study):
    node = stepped(PACS)
    node.pacs.up = False
    node.run(study.instances, TinyStudy("refused", slices=3).instances)
    node.pacs.up = True
    node.start(PACS | {"profile": "stealth"})
    node.run()
    assert not node.pacs.objects and {one.kind for one in node.actions.attention().stranded} == {"result", "notice"}


def test_a_station_at_a_new_address_gets_the_whole_result(stepped, study):
    node = stepped()
    node.station.hang_up_after(1)
    node.run(study.instances)
    node.start(PACS, STATION | {"port": 3})
    node.run()
    assert len(node.peers[3].objects) == 3
    assert [one.address[-2:] for one in node.actions.attention().deletions] == [":2"]
