"""`consult-node compare`, on the real result and on copies of it that are moved, cut or another's."""

import json
import os
from dataclasses import replace

import numpy as np
import pytest
from nibabel.streamlines import TckFile
from pypdfium2 import PdfDocument

from pipeline.comparison.changes import tract_change
from pipeline.comparison.compare import compare
from pipeline.core.streamlines import Streamlines
from pipeline.findings import Refusal, UsageError
from pipeline.image import Image, transform
from pipeline.result_folder.reader import read_result
from pipeline.result_folder.writer import write_tck
from pipeline.simulation import Pose
from tests.consult_node.cohort.stand_in import REFUSAL
from tests.consult_node.rig.nodes import command


def copied(run, folder, motion=None, patient=None):
    """Copy the result as if the head had lain elsewhere. Its matrix to the aligned head is 2° and 2 mm out."""
    motion = np.eye(4) if motion is None else motion
    (folder / "images").mkdir(parents=True)
    (folder / "tracts").mkdir()
    content = json.loads((run.out / "result.json").read_text())
    for name in ("t1", "optic_radiation_left", "optic_radiation_right"):
        image = Image.load(run.out / "images" / f"{name}.nii.gz")
        Image(image.data.astype(np.int32), motion @ image.affine).save(folder / "images" / f"{name}.nii.gz")
    for path in run.out.glob("tracts/optic_radiation_*.tck"):
        lines = Streamlines.of(TckFile.load(path).streamlines)
        write_tck(replace(lines, points=transform(motion, lines.points)), folder / "tracts" / path.name)
    provenance = content["provenance"]
    to_head = Pose((2, 0, 1), (0, 2, 0)).matrix @ np.array(provenance["t1_to_head"]) @ np.linalg.inv(motion)
    provenance |= {"t1_to_head": to_head.tolist(), "patient": patient}
    return content


def save(content, folder):
    (folder / "result.json").write_text(json.dumps(content))
    return folder


def test_a_cut_loop_is_found_in_another_pose(philips_run, tmp_path):
    after = tmp_path / "after"
    content = copied(philips_run, after, Pose((12, -6, 9), (10, -20, 15)).matrix)
    path, to_head = after / "tracts" / "optic_radiation_left.tck", np.array(content["provenance"]["t1_to_head"])
    lines = Streamlines.of(TckFile.load(path).streamlines)
    anterior_mm = lines.max_along(transform(to_head, lines.points)[:, 1])
    write_tck(lines.select(anterior_mm < anterior_mm.max() - 6), path)
    finished = command("compare", philips_run.out, save(content, after), "--out", tmp_path / "out")
    assert finished.returncode == 0, finished.stderr

    summary = json.loads((tmp_path / "out" / "comparison.json").read_text())
    left, right = summary["tracts"].values()
    assert summary["changed"] == ["optic_radiation_left"]
    assert (left["tip_mm"]["change"], right["tip_mm"]["change"]) == pytest.approx((6, 0), abs=0.3)
    assert right["overlap"]["dice"] > 0.97
    assert "no_patient_id" in [finding["code"] for finding in summary["findings"]]
    assert (
        "Optic radiation left." in PdfDocument(tmp_path / "out" / "comparison.pdf")[0].get_textpage().get_text_range()
    )


def test_a_move_within_the_results_own_ranges_is_no_change(philips_run):
    before = read_result(philips_run.out)
    tract = replace(before.tracts["optic_radiation_left"], tip_uncertainty_mm=(3.0, 3.0))
    moved = replace(tract, tip=tract.tip - 4 * before.to_head[1, :3])
    assert tract_change(tract, moved, before.to_head).changed
    assert not tract_change(tract, replace(moved, tip_uncertainty_mm=(6.0, 3.0)), before.to_head).changed
    assert tract_change(tract, replace(moved, tip_uncertainty_mm=(3.0, 6.0)), before.to_head).changed


def test_a_profile_is_judged_by_its_own_spread(philips_run):
    before = read_result(philips_run.out)
    tract = before.tracts["optic_radiation_left"]
    lower = replace(tract, profiles={"fa": [fa - 0.15 * (n == 9) for n, fa in enumerate(tract.profiles["fa"])]})
    assert tract_change(tract, lower, before.to_head).profiles["fa"].points_beyond_repeat_error == [10]
    assert not tract_change(tract, replace(lower, spreads={"fa": [0.4] * 20}), before.to_head).changed


def test_a_result_that_states_no_uncertainty_is_compared_with_a_note(philips_run, tmp_path):
    content = copied(philips_run, tmp_path)
    for side in content["optic_radiation"].values():
        del side["volume_range_ml"], side["profile_spreads"]
    comparison = compare(save(content, tmp_path), philips_run.out)
    assert not comparison.changed
    assert "simulated_limits" in [finding.code for finding in comparison.findings]


def test_two_patient_ids_are_refused(philips_run, tmp_path):
    assert len(philips_run.summary["provenance"]["patient"]) == 32
    other = save(copied(philips_run, tmp_path, patient="0" * 32), tmp_path)
    with pytest.raises(Refusal, match="patient IDs differ"):
        compare(philips_run.out, other)


def test_two_brains_are_refused_under_one_id(philips_run, tmp_path):
    """The mirror image has the same size and contrast, and other folds."""
    content = copied(philips_run, tmp_path, patient=philips_run.summary["provenance"]["patient"])
    t1, to_head = Image.load(tmp_path / "images" / "t1.nii.gz"), np.array(content["provenance"]["t1_to_head"])
    mirror = np.linalg.inv(to_head) @ np.diag([-1, 1, 1, 1]) @ to_head
    Image(t1.data, mirror @ t1.affine).save(tmp_path / "images" / "t1.nii.gz")
    with pytest.raises(Refusal, match="T1s do not match"):
        compare(philips_run.out, save(content, tmp_path))


@pytest.mark.parametrize("kept_bytes", [0, 50, 128, 1000, 1004])
def test_cut_off_streamlines_are_named(philips_run, tmp_path, kept_bytes):
    save(copied(philips_run, tmp_path), tmp_path)
    os.truncate(tmp_path / "tracts" / "optic_radiation_left.tck", kept_bytes)
    with pytest.raises(UsageError, match="streamlines of optic_radiation_left"):
        compare(tmp_path, philips_run.out)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (None, "not a result folder"),
        ("{", "damaged"),
        ("[]", "damaged"),
        ('{"format": 2}', "newer release"),
        (json.dumps(REFUSAL.as_json()), "holds a refusal"),
    ],
)
def test_a_folder_without_a_result(tmp_path, text, cause):
    if text:
        (tmp_path / "result.json").write_text(text)
    with pytest.raises(UsageError, match=cause):
        compare(tmp_path, tmp_path)
