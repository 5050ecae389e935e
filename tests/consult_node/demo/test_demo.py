import json
import re

import pytest

from consult_node.demo import site
from consult_node.demo.returned import read_returned
from pipeline.findings import UsageError
from tests.consult_node.rig import stand_in
from tests.consult_node.rig.nodes import command
from tests.consult_node.rig.studies import TinyStudy, write


def test_the_site_follows_a_study_to_its_archive_and_replaces_only_its_own_ended_run(tmp_path):
    site.clear_folder(tmp_path)
    files, steps = write(TinyStudy("slow").instances, tmp_path / site.SCANNER), []
    with site.running_site(tmp_path, stand_in.JOB) as actions:
        assert site.push_and_follow(files, actions, tmp_path, steps.append).job.state == "ok"
        with pytest.raises(UsageError, match="Another node"):
            site.clear_folder(tmp_path)
    assert steps[-3:] == ["reading", "writing", "delivering"]
    assert read_returned(tmp_path / site.ARCHIVE).series == {"pacs": 3}
    assert (tmp_path / site.RESULT / "result.json").exists()

    site.clear_folder(tmp_path)
    assert [entry.name for entry in tmp_path.iterdir()] == [site.CONFIG_FILE]
    (tmp_path / site.CONFIG_FILE).write_text("# A hospital's own")
    with pytest.raises(UsageError, match="not an earlier demo's"):
        site.clear_folder(tmp_path)


@pytest.mark.validate
def test_the_demo_shows_what_came_back_beside_the_truth(tmp_path):
    ran = command("demo", "--out", tmp_path, timeout=3600)
    assert ran.returncode == 0, ran.stderr
    result = json.loads((tmp_path / site.RESULT / "result.json").read_text())["optic_radiation"]
    rows = re.findall(r"^  (left|right) +([\d.]+) +[\d.]+ to [\d.]+ +([\d.]+)", ran.stdout, re.MULTILINE)
    assert {side: float(returned) for side, returned, _ in rows} == {side: result[side]["ml_tp_mm"] for side in result}
    (_, left, true_left), (_, right, true_right) = rows
    assert float(true_left) < float(true_right) and float(left) < float(right)
