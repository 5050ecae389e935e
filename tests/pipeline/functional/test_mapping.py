"""From a simulated BOLD run to its ROIs, and the statistics on the way."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

from pipeline.findings import Refusal
from pipeline.functional.events import Event, Timing
from pipeline.functional.mapping import align, map_response
from pipeline.functional.maps.noise import autocorrelations
from pipeline.functional.maps.retinotopy import upper_meridian
from pipeline.functional.series.registration import register_to_t1
from pipeline.image import Image
from pipeline.simulation import Pose
from pipeline.simulation.bold import BoldProtocol, simulate_bold, true_v1
from tests.support.bold import WEDGE, simulated_head

POSE = Pose((3, 2, -2), (2, -4, 3))


@pytest.fixture(scope="module")
def wedge_run():
    simulation, anatomy = simulated_head()
    scan = simulate_bold(simulation.truth, WEDGE, BoldProtocol(64, slab_mm=(-24, 27), motion_mm=1.2), POSE)
    scan.image.data[..., 0] *= 1.2  # before the steady state
    return align(scan, anatomy)


def test_a_thin_slab_is_realigned_and_registered(wedge_run):
    centre = wedge_run.series.mean.grid.points().mean(axis=(0, 1, 2))
    to_t1 = wedge_run.mean.affine @ np.linalg.inv(wedge_run.series.mean.affine)
    assert np.linalg.norm((to_t1 @ POSE.matrix - np.eye(4)) @ [*centre, 1]) < 1.5
    assert wedge_run.series.max_motion_mm == pytest.approx(1.2, abs=0.3)
    assert np.flatnonzero(wedge_run.series.censored).tolist() == [0] and not wedge_run.findings


def test_a_wedge_tells_dorsal_from_ventral(wedge_run):
    simulation, anatomy = simulated_head()
    found = map_response(wedge_run, WEDGE, anatomy)
    points, degrees = true_v1(simulation.truth)
    dorsal, ventral = (found.rois[name].sample(points, order=0) for name in ("v1_dorsal", "v1_ventral"))
    labelled, right = dorsal | ventral, np.where(degrees > 180, dorsal, ventral)
    assert labelled.mean() > 0.8 and right[labelled].mean() > 0.9
    assert not found.findings


def test_events_at_other_times_find_nothing(wedge_run):
    timing = Timing("blocks", tuple(Event(onset_s, 10.0) for onset_s in (4, 24, 54, 76, 98)))
    found = map_response(wedge_run, timing, simulated_head()[1])
    assert not found.rois and [finding.code for finding in found.findings] == ["no_activation"]


def test_an_image_of_no_brain_is_refused(wedge_run):
    anatomy = simulated_head()[1]
    rough = np.random.default_rng(0).uniform(500, 1000, wedge_run.mean.data.shape).astype(np.float32)
    with pytest.raises(Refusal, match="not found in the BOLD series"):
        register_to_t1(Image(rough, wedge_run.mean.affine), anatomy)


def test_much_motion_asks_for_review(wedge_run):
    shaken = replace(wedge_run.series, motion_mm=4 * wedge_run.series.motion_mm)
    assert [finding.code for finding in shaken.findings] == ["bold_motion"]


def test_the_autocorrelation_of_a_short_run_is_not_biased_by_its_model():
    noise = lfilter([1], [1, -0.3], np.random.default_rng(0).normal(size=(80, 4000)), axis=0)[20:]
    design = np.cos(np.outer(np.arange(60) + 0.5, np.arange(8)) * np.pi / 60)
    assert autocorrelations(noise, design)[0].mean() == pytest.approx(0.3, abs=0.06)


@pytest.mark.parametrize(
    ("way", "turned", "known", "codes"),
    [
        (1, 0, True, []),
        (1, 35, True, []),  # a late response
        (-1, 0, True, ["wedge_angles"]),
        (-1, 90, True, ["wedge_angles"]),  # angles as on a clock
        (-1, 200, False, ["wedge_inferred"]),
    ],
)
def test_the_upper_field_is_found_whatever_the_events_say(way, turned, known, codes):
    random = np.random.default_rng(0)
    mni = random.uniform((-15, -100, -10), (15, -70, 6), (500, 3))  # more of the lower bank than of the upper
    seen = np.exp(1j * np.radians(np.where(mni[:, 0] < 0, -9 * mni[:, 2], 180 + 9 * mni[:, 2])))
    preferred = seen**way * np.exp(1j * np.radians(turned))
    up, findings = upper_meridian(preferred, mni, known)
    assert np.mean(((preferred / up).real > 0) == (seen.imag > 0)) > 0.95
    assert [finding.code for finding in findings] == codes


def test_angles_without_order_give_no_halves():
    random = np.random.default_rng(0)
    up, findings = upper_meridian(np.exp(7j * random.normal(size=500)), random.normal(size=(500, 3)), True)
    assert up is None and findings[0].code == "no_retinotopy"
