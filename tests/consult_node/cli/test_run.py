"""`consult-node run`, from the real study and from wrong calls."""

import json
import shutil

import nibabel
import numpy as np
import pytest

from consult_node.execute.out_folder import stage_folder
from dicom_profiles.synthetic import write_study
from pipeline.core.streamlines import Streamlines
from pipeline.image import Image, transform
from pipeline.side import Side
from tests.consult_node.rig.nodes import command
from tests.support.needs import shared
from tests.support.segmentations import delivered_mask
from tests.support.tiny_study import tiny_scans

PERICALCARINE = {Side.LEFT: 57, Side.RIGHT: 6}


@pytest.mark.parametrize("side", Side)
def test_the_real_study_gives_each_radiation(philips_run, side):
    found = philips_run.summary["optic_radiation"][side]
    assert 15 <= found["nml_tp_mm"] <= 34
    assert found["ml_tp_range_mm"][0] < found["ml_tp_mm"] < found["ml_tp_range_mm"][1]
    assert f"ML-TP {found['ml_tp_mm']} mm" in philips_run.printed
    streamlines = nibabel.streamlines.load(philips_run.out / "tracts" / f"optic_radiation_{side}.tck").streamlines
    assert len(streamlines) == found["streamlines"] >= 10_000

    mask = Image.load(philips_run.out / "images" / f"optic_radiation_{side}.nii.gz")
    assert mask.sample(Streamlines.of(streamlines[::50]).resampled(1.0).points, order=0).mean() > 0.9
    mni = philips_run.preparation.anatomy.mni.to_mni(mask.occupied_points())
    assert np.linalg.norm(mni - (22.7 * side.sign, -24.6, -6.8), axis=1).min() < 3  # the LGN
    labels = Image.load(shared("atlas/cerebra_labels.nii.gz")).sample(mni, order=0)
    assert np.count_nonzero(labels == PERICALCARINE[side]) * mask.grid.voxel_mm3 > 100


@pytest.mark.parametrize("side", Side)
def test_the_reported_distance_is_that_of_the_delivered_segment(philips_run, side):
    found, to_head = philips_run.summary["optic_radiation"][side], philips_run.summary["provenance"]["t1_to_head"]
    anterior_mm = transform(np.array(to_head), delivered_mask(philips_run.out, side).occupied_points())[:, 1]
    pole = transform(np.array(to_head), np.array(found["temporal_pole_ras_mm"]))[1]
    assert pole - anterior_mm.max() == pytest.approx(found["ml_tp_mm"], abs=0.07)


def test_the_real_study_is_marked_for_its_few_directions(philips_run):
    assert (philips_run.summary["format"], philips_run.summary["status"]) == (1, "review")
    assert "few_directions" in [finding["code"] for finding in philips_run.summary["findings"]]
    assert philips_run.summary["provenance"]["corrections"]["distortion"]["method"] == "reverse series"
    assert {path.name for path in philips_run.out.iterdir()} == {
        "result.json",
        "report.pdf",
        "dicom",
        "images",
        "tracts",
    }
    assert {path.name for path in (philips_run.out / "dicom").iterdir()} == {"pacs", "stealth"}


@pytest.mark.parametrize(("removed", "code"), [("t1", "no_t1"), ("diffusion", "no_diffusion")])
def test_a_refusal_writes_its_cause_and_nothing_else(tmp_path, removed, code):
    write_study(tiny_scans(), tmp_path / "study")
    shutil.rmtree(tmp_path / "study" / removed)
    finished = command("run", tmp_path / "study", "--out", tmp_path / "out")
    (written,) = (tmp_path / "out").iterdir()
    summary = json.loads(written.read_text())
    assert (finished.returncode, summary["status"]) == (3, "refused")
    assert next(f["message"] for f in summary["findings"] if f["code"] == code) in finished.stderr
    assert "Traceback" not in finished.stderr


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ([], "either DICOM inputs"),
        (["--t1", "t1.nii"], "both --t1 and --dwi"),
        (["absent"], "absent"),
        ([".", "--method", "guess"], "no method called 'guess'"),
        ([".", "--profile", "fax"], "fax"),
        ([".", "--region", "lgn"], "NAME=FILE"),
    ],
)
def test_a_wrong_call_names_its_cause_and_leaves_nothing(tmp_path, arguments, cause):
    finished = command("run", *arguments, "--out", "out", cwd=tmp_path)
    assert finished.returncode == 2
    assert cause in finished.stderr
    assert "Traceback" not in finished.stderr
    assert not list(tmp_path.iterdir())


def test_a_folder_of_other_files_is_not_overwritten(tmp_path):
    (tmp_path / "thesis.txt").write_text("mine")
    finished = command("run", tmp_path, "--out", tmp_path)
    assert finished.returncode == 2
    assert [path.name for path in tmp_path.iterdir()] == ["thesis.txt"]


def test_an_earlier_result_is_replaced_whole_or_not_at_all(tmp_path):
    out = tmp_path / "out"
    with stage_folder(out) as folder:
        (folder / "images").mkdir()
        (folder / "result.json").write_text("first")
    with pytest.raises(ZeroDivisionError), stage_folder(out) as folder:
        (folder / "result.json").write_text(str(1 / 0))
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["images", "out", "result.json"]
    with stage_folder(out) as folder:
        (folder / "result.json").write_text("second")
    assert [path.read_text() for path in out.iterdir()] == ["second"]
