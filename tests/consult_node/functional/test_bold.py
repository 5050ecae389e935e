"""The job of `fmri`, on a simulated hemifield run with its true anatomy."""

import json

import numpy as np
import pytest

from consult_node.cli.research.fmri import fmri
from consult_node.functional import bold
from pipeline.findings import Refusal, UsageError
from pipeline.image import Image
from pipeline.pathways.loading import load_recipes
from pipeline.side import Side
from pipeline.simulation.bold import BoldProtocol, simulate_bold
from pipeline.user_rois.reading import read_user_rois
from tests.support.bold import HEMIFIELDS, simulated_head


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder, simulation = tmp_path_factory.mktemp("fmri"), simulated_head()[0]
    scan = simulate_bold(simulation.truth, HEMIFIELDS, BoldProtocol(64, slab_mm=(-27, 21), lgn_percent=3))
    simulation.scans.t1.save(folder / "t1.nii")
    scan.image.save(folder / "bold.nii")
    (folder / "bold.json").write_text(json.dumps({"RepetitionTime": 2, "SliceTiming": scan.slice_times_s.tolist()}))
    for name, sides in {"events": ("right", "left"), "swapped": ("left", "right")}.items():
        lines = [f"{16 * block}\t16\t{sides[block % 2]}\n" for block in range(8)]
        (folder / f"{name}.tsv").write_text("".join(["onset\tduration\ttrial_type\n", *lines]))
    return folder


@pytest.fixture
def run(files, tmp_path, monkeypatch):
    monkeypatch.setattr(bold, "load_anatomy", lambda t1, cache: simulated_head()[1])
    return lambda events="events.tsv", series="bold.nii": bold.run_fmri(
        files / "t1.nii", files / series, files / events, "hemifield", tmp_path
    )


def test_each_lgn_is_found_on_the_t1s_grid_and_is_a_user_roi(run, tmp_path):
    document, (simulation, anatomy) = run(), simulated_head()
    assert document == json.loads((tmp_path / "fmri.json").read_text())
    assert (document["status"], document["regions"]) == ("ok", ["lgn", "visual_cortex"])
    z = Image.load(tmp_path / "z.nii.gz")
    assert z.data.shape == simulation.scans.t1.data.shape and np.allclose(z.affine, simulation.scans.t1.affine)
    recipe = load_recipes(["optic-radiation"])["optic_radiation"]
    regions = {name: tmp_path / f"{name}.nii.gz" for name in document["regions"]}
    for side, masks in read_user_rois(regions, [recipe]).by_side(recipe, anatomy).items():
        true = simulation.truth.side(Side(side)).lgn
        assert np.linalg.norm(masks["lgn"].occupied_points().mean(axis=0) - true) < 3
        assert z.sample(true) > 4 and document["measures"][f"visual_cortex_{side}_ml"] > 3


def test_swapped_hemifields_give_no_roi_and_leave_none_of_an_earlier_run(run, tmp_path):
    for name in ("fmri.json", "lgn.nii.gz"):
        (tmp_path / name).touch()
    assert [finding["code"] for finding in run("swapped.tsv")["findings"]] == ["hemifields_swapped"]
    assert {path.name for path in tmp_path.iterdir()} == {"fmri.json", "fmri.png", "z.nii.gz", "bold_mean.nii.gz"}


def test_a_refusal_writes_its_cause_alone(run, tmp_path):
    with pytest.raises(Refusal, match="one volume"):
        run(series="t1.nii")
    assert [path.name for path in tmp_path.iterdir()] == ["fmri.json"]
    assert json.loads((tmp_path / "fmri.json").read_text())["status"] == "refused"


def test_somebodys_own_roi_is_not_overwritten(run, tmp_path):
    (tmp_path / "lgn.nii.gz").touch()
    with pytest.raises(UsageError, match="not from an earlier run"):
        run()


def test_the_command_offers_the_halves_of_v1_in_place_of_the_whole(tmp_path, monkeypatch, capsys):
    document = {"status": "ok", "findings": [], "regions": ["v1_dorsal", "v1_ventral", "visual_cortex"]}
    monkeypatch.setattr(bold, "run_fmri", lambda *_: document)
    (tmp_path / "events.tsv").write_text("onset,duration,period\n0,96,24")
    fmri(tmp_path / "t1.nii", tmp_path / "bold.nii", tmp_path / "events.tsv", "wedge", tmp_path)
    printed = capsys.readouterr().out
    assert f"--region v1_ventral={tmp_path}/v1_ventral.nii.gz" in printed and "visual_cortex" not in printed
