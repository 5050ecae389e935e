import numpy as np
import pytest

from pipeline.anatomy import t1_processing
from pipeline.anatomy.brain import brain_mask
from pipeline.anatomy.poles import occipital_pole, temporal_pole
from pipeline.core.tissue import Tissue
from pipeline.findings import Refusal
from pipeline.image import Image
from pipeline.side import Side
from tests.support.needs import shared


@pytest.mark.parametrize("side", Side)
def test_the_poles_come_from_the_image_and_not_from_the_template(short_and_long, side):
    simulation, preparation = short_and_long
    anatomy, truth = preparation.anatomy, simulation.truth.side(side)
    for shift_mm in (0, -3):
        affine = anatomy.tissues.affine.copy()
        affine[1, 3] += shift_mm
        given = (
            Image(anatomy.tissues.data[..., [Tissue.GREY, Tissue.WHITE]].sum(axis=-1), affine),
            anatomy.mni,
            anatomy.to_head,
            side,
        )
        assert temporal_pole(*given)[1] == pytest.approx(truth.temporal_pole[1] + shift_mm, abs=0.8)
        assert occipital_pole(*given)[1] == pytest.approx(truth.occipital_pole[1] + shift_mm, abs=1.5)


def test_the_map_to_mni_goes_both_ways_and_keeps_the_sides(philips_run):
    anatomy = philips_run.preparation.anatomy
    points = np.random.default_rng(0).uniform((15, -90, -20), (45, 0, 20), (200, 3))
    patient = anatomy.mni.to_patient(points)
    assert np.abs(anatomy.mni.to_mni(patient) - points).max() < 1
    assert np.all(patient[:, 0] > anatomy.mni.to_patient(points * [-1, 1, 1])[:, 0])
    assert np.linalg.det(anatomy.to_head) == pytest.approx(1)


def test_the_atlas_lands_on_the_right_tissues(philips_run):
    anatomy, labels = philips_run.preparation.anatomy, Image.load(shared("atlas/allen_labels.nii.gz"))
    radiation, pole = (anatomy.mni.to_patient(labels.with_data(labels.data == n).occupied_points()) for n in (140, 90))
    assert anatomy.tissues.sample(radiation).mean(axis=0)[Tissue.WHITE] > 0.8
    assert anatomy.tissues.sample(pole).mean(axis=0)[Tissue.GREY] > 0.5


def test_a_blank_t1_is_refused():
    with pytest.raises(Refusal, match="blank"):
        brain_mask(Image(np.zeros((40, 40, 40), dtype=np.float32), np.eye(4)))


def test_a_t1_whose_brain_was_normalised_to_negative_values_is_refused(monkeypatch):
    t1 = Image(np.random.default_rng(0).normal(-0.3, 0.3, (40, 40, 40)).astype(np.float32), np.eye(4))
    monkeypatch.setattr(t1_processing, "brain_mask", lambda image: image.with_data(np.ones(image.data.shape, bool)))
    with pytest.raises(Refusal, match="negative"):
        t1_processing.process_t1(t1)
