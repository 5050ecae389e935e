import shutil

import pytest

from consult_node.cli.study.train import train
from pipeline.findings import Refusal, UsageError
from pipeline.optic_radiation.seed_network.seed import segment_optic_tract
from pipeline.optic_radiation.seed_network.weights import SHIPPED
from pipeline.side import Side


def test_a_real_study_trains_weights_that_mark_its_tracts(philips_run, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("consult_node.cohort.site_training.prepare", lambda scans, step: philips_run.preparation)
    (tmp_path / "cohort" / "empty").mkdir(parents=True)
    (tmp_path / "cohort" / "philips").symlink_to(philips_run.study)
    weights = shutil.copyfile(SHIPPED, tmp_path / "site.pt")
    train(tmp_path / "cohort", weights, steps=10)
    assert "empty: left out" in capsys.readouterr().out
    assert weights.read_bytes() != SHIPPED.read_bytes()
    for side in Side:
        points = segment_optic_tract(philips_run.preparation, side, weights).occupied_points()
        assert (philips_run.preparation.anatomy.mni.to_mni(points)[:, 0] * side.sign > 5).all()


def test_without_a_label_nothing_is_written(tmp_path):
    (tmp_path / "cohort" / "empty").mkdir(parents=True)
    with pytest.raises(Refusal, match="No study gave a label"):
        train(tmp_path / "cohort", tmp_path / "site.pt")
    assert not (tmp_path / "site.pt").exists()


def test_another_file_is_not_written_over(tmp_path):
    (tmp_path / "cohort" / "a").mkdir(parents=True)
    (tmp_path / "notes").write_text("mine")
    with pytest.raises(UsageError, match="does not hold earlier weights"):
        train(tmp_path / "cohort", tmp_path / "notes")
