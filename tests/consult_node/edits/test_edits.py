"""An edit recalls a result and makes a numbered one, which says what changed and waits for its own release."""

from dataclasses import replace

import numpy as np
import pytest

from consult_node.edits.effect import with_edit_findings
from consult_node.edits.model import Edit
from consult_node.edits.options import with_edits
from consult_node.edits.proposal import BadEdit, propose
from pipeline.findings import UsageError
from pipeline.options import Options
from pipeline.result_folder.document import write_document
from pipeline.result_folder.writer import build_document
from tests.consult_node.console import pictured
from tests.consult_node.rig import stand_in
from tests.consult_node.rig.studies import TinyStudy
from tests.dicom_profiles.handmade import head, small_result

AT_LEFT_TIP = Edit(kind="exclusion", centre_ras_mm=(-32, 12, -10), radius_mm=4)
ELSEWHERE = Edit(kind="exclusion", centre_ras_mm=(20, -30, 20), radius_mm=3)


@pytest.fixture
def node(stepped):
    """Its result #1 is `ok`, and has gone to PACS and to the station."""
    started = stepped(job=pictured.run_job)
    started.study = TinyStudy(slices=3)
    started.run(started.study.instances)
    return started


def messages(node):
    return {finding.code: finding.message for finding in node.latest().job.findings}


def test_an_edit_recalls_the_result_and_the_next_waits_for_its_own_release(node):
    assert node.states() == {"pacs result": "delivered", "nav result": "delivered"}
    assert node.actions.edit(1, "ann", [AT_LEFT_TIP]) == 2
    assert node.actions.progress(1).job.recalled == "edited"
    node.run(seconds=0)
    assert node.states(1)["pacs recall"] == "delivered"
    assert [one.destination for one in node.actions.attention().deletions] == ["nav"]
    assert (node.latest().job.edition, node.states()) == (2, {"pacs result": "delivered", "nav result": "held"})
    assert "a reviewer has edited it" in node.latest().replaces

    said = messages(node)
    assert said["result_edited"] == (
        "ann edited result #1: placed the left exclusion ROI of radius 4 mm at RAS (-32.0, 12.0, -10.0). The left tip "
        "moved 4.0 mm back (ML-TP 33.4 mm before, 37.4 mm now). The right tip did not move (ML-TP 24.1 mm before, "
        "24.1 mm now)."
    )
    assert "left loop 4.0 mm shorter than in result #1" in said["loop_shortened"]
    assert [(one.actor, one.job_id) for one in node.events("edited")] == [("ann", 1)]
    assert [one.detail for one in node.events("result_edited")] == [said["result_edited"]]
    node.actions.release(2, "bob")
    node.run()
    assert node.states()["nav result"] == "delivered"


def test_a_second_edit_does_not_hide_that_the_first_shortened_the_loop(node):
    for job, edits in enumerate([[AT_LEFT_TIP], [AT_LEFT_TIP, ELSEWHERE]], 1):
        node.actions.edit(job, "ann", edits)
        node.run()
    assert "left tip did not move" in messages(node)["result_edited"]
    assert "stay in force: left exclusion ROI" in messages(node)["result_edited"]
    assert "shorter than in result #1" in messages(node)["loop_shortened"]
    node.actions.edit(3, "bob", [])
    node.run()
    assert list(messages(node)) == ["result_edited"] and node.states()["nav result"] == "held"
    assert "left tip moved 4.0 mm forward" in messages(node)["result_edited"]


def test_a_pole_set_further_forward_warns_though_the_tip_stays(node):
    node.actions.edit(1, "ann", [Edit(kind="temporal_pole", centre_ras_mm=(30, 48, -14))])
    node.run()
    assert "right ML-TP 3.0 mm longer" in messages(node)["loop_shortened"]


def test_a_margin_that_shrinks_warns_though_the_tip_and_the_pole_stay():
    result = small_result()
    edit_set = propose([ELSEWHERE], "ann", build_document(result), None, 1, "")
    assert [finding.code for finding in with_edit_findings(result, edit_set).findings] == ["result_edited"]
    left = result.radiations["left"]
    narrowed = replace(result, radiations={**result.radiations, "left": replace(left, margin=left.tract.mask)})
    assert "left margin's front 3.0 mm back" in with_edit_findings(narrowed, edit_set).findings[0].message


def test_a_retry_keeps_the_edits_and_new_images_drop_them_aloud(node):
    node.actions.edit(1, "ann", [AT_LEFT_TIP])
    node.run()
    node.actions.retry(2, "bob")
    node.run()
    assert node.latest().job.ml_tp_mm["left"] == 37.4 and "loop_shortened" in messages(node)
    node.run(node.study.reverse())
    assert (node.latest().job.id, node.latest().job.ml_tp_mm["left"]) == (4, 33.4)
    assert list(messages(node)) == ["edits_dropped"] and node.states()["nav result"] == "held"


def test_after_edits_that_are_refused_a_retry_goes_back(node):
    node.actions.edit(1, "ann", [AT_LEFT_TIP])

    def refuse(request, progress):
        request.out.mkdir()
        write_document(stand_in.document("refused"), request.out)

    node.job = refuse
    node.run()
    node.job = pictured.run_job
    node.actions.retry(2, "ann")
    node.run()
    assert node.latest().job.ml_tp_mm["left"] == 33.4 and not messages(node)


@pytest.mark.parametrize(
    ("edits", "cause"),
    [
        ([], "nothing to run"),
        ([("exclusion", (0, 300, 0))], "outside the head"),
        ([("lgn", (-40, 30, 20))], "from where the LGN is expected"),
        ([("chiasm", (0, 3, -20))], "no use for the chiasm"),
        ([("lgn", (-23, -23, -7)), ("lgn", (-22, -23, -7))], "left LGN is placed 2 times"),
        ([("exclusion", (x, 0, 0)) for x in range(21)], "at most 20"),
    ],
)
def test_edits_that_cannot_be_used_leave_the_result_in_use(node, edits, cause):
    with pytest.raises(BadEdit, match=cause):
        node.actions.edit(1, "ann", [Edit(kind=kind, centre_ras_mm=centre) for kind, centre in edits])
    assert node.latest().job.is_usable


def test_only_the_present_result_can_be_edited_and_a_purge_forgets_edits(node):
    node.actions.edit(1, "ann", [AT_LEFT_TIP])
    for job, cause in ((1, "job 2 has taken its place"), (2, "it has no result")):
        with pytest.raises(UsageError, match=cause):
            node.actions.edit(job, "bob", [ELSEWHERE])
    node.run()
    node.actions.purge(2, "ann", force=True)
    with node.ledger.read() as db:
        assert [row[0] for row in db.execute("SELECT edit_set FROM jobs")] == ["", ""]


def test_edits_join_the_studys_own_rois_on_the_patients_side_however_the_head_lay():
    to_head = np.eye(4)
    to_head[0, 3] = -40.0  # the midline is at x = 40 in the scanner
    edits = [Edit(kind="lgn", centre_ras_mm=(17, -23, -7)), ELSEWHERE]
    edit_set = propose(edits, "ann", build_document(replace(small_result(), to_head=to_head)), None, 1, "")
    t1 = head()

    def own(*centres):
        return t1.with_data(np.any([np.linalg.norm(t1.grid.points() - one, axis=-1) < 5 for one in centres], axis=0))

    study_rois = {"lgn": own((10, -20, 0), (48, -20, 0)), "exclusion": own((-20, 10, 0))}
    regions = with_edits(Options(regions=study_rois), edit_set).regions
    assert set(regions) == {"lgn_left", "lgn_right", "exclusion"}
    assert regions["lgn_left"].occupied_points().mean(axis=0) == pytest.approx((17, -23, -7), abs=0.1)
    assert regions["lgn_right"].occupied_points().mean(axis=0) == pytest.approx((48, -20, 0), abs=1)
    probes = np.array([(-20.0, 10, 0), ELSEWHERE.centre_ras_mm, (20, -30, 24.0)])
    assert regions["exclusion"].sample(probes, order=0).tolist() == [True, True, False]
