import json
import pickle
from dataclasses import replace

import numpy as np
import pytest

from pipeline.findings import Refusal
from pipeline.image import Image, transform
from pipeline.io.volume_checks.thumbnails import with_volumes
from pipeline.preprocessing import align_to_t1, preprocess_diffusion
from pipeline.preprocessing.extra_series import classify_extra_series
from pipeline.preprocessing.registration.masks import rough_brain_mask
from pipeline.preprocessing.registration.spline import Spline
from pipeline.preprocessing.series import DiffusionSeries
from pipeline.runtime import threads
from pipeline.simulation import Artefacts, Head, Pose, Protocol, simulate
from tests.support.known import known_anatomy


def quiet(step):
    pass


def codes(outcome):
    return {finding.code for finding in outcome.findings}


@pytest.fixture(scope="module")
def simulation():
    protocol = replace(Protocol.coarse(), shells=((1000, 18),), voxel_mm=3.5, snr=30, reverse_b0s=1, field_map=True)
    return simulate(Head(warp_mm=3), protocol, Artefacts.typical(1), diffusion_pose=Pose((20, -4, 10), (30, -40, 50)))


@pytest.fixture(scope="module")
def anatomy(simulation):
    known = known_anatomy(simulation)
    return known.t1, known.brain, known.tissues


@pytest.fixture(scope="module")
def points(anatomy):
    return anatomy[1].occupied_points()[::997]


@pytest.fixture(scope="module")
def motion_corrected(simulation):
    return preprocess_diffusion(simulation.scans, quiet)


@pytest.fixture(scope="module")
def corrected(motion_corrected, anatomy):
    return pickle.loads(pickle.dumps(align_to_t1(motion_corrected, *anatomy, quiet)))


def error_mm(corrected, simulation, points):
    still = transform(np.linalg.inv(simulation.truth.diffusion_to_t1), points)
    true = [still + simulation.truth.diffusion.displacement_mm(volume, still) for volume in corrected.kept]
    return np.mean([np.linalg.norm(corrected.imaged_at(points, v) - at, axis=1) for v, at in enumerate(true)])


def test_each_volume_is_read_where_the_tissue_shows_after_the_patient_left_the_table(corrected, simulation, points):
    assert error_mm(corrected, simulation, points) < 0.5
    assert corrected.applied["distortion"]["method"] == "reverse series"
    assert corrected.applied["spoilt_volumes"]["dropped"] == simulation.truth.diffusion.spoilt_volumes
    assert json.loads(json.dumps(corrected.applied, allow_nan=False)) == corrected.applied


def test_signal_and_gradients_are_those_of_the_motion_free_head(corrected, simulation, points):
    truth = simulation.truth
    clean = truth.diffusion.clean.sample(transform(np.linalg.inv(truth.diffusion_to_t1), points), order=3)
    signal = corrected.sample(points)
    assert signal.dtype == np.float32
    assert np.mean(np.abs(signal - clean[:, corrected.kept])) < 0.08 * clean.mean()
    assert corrected.bvecs == pytest.approx(
        (truth.diffusion.bvecs @ truth.diffusion_to_t1[:3, :3].T)[corrected.kept], abs=0.015
    )


def test_nothing_is_made_up_outside_the_slab(corrected, points):
    above = np.add(points, [0, 0, 300])
    assert corrected.covers(points).mean() > 0.99
    assert not corrected.covers(above).any()
    assert not corrected.sample(above).any()


def test_voxel_order_and_threads_change_nothing(motion_corrected, simulation, monkeypatch):
    def restored(scan):
        image = scan.image.ordered_like(np.array([[0, 0, -1, 0], [-1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 0, 1]]))
        return replace(scan, image=image, phase_axis=0, phase_sign=-scan.phase_sign)

    monkeypatch.setattr(threads.numba, "get_num_threads", lambda: 3)
    scans = simulation.scans
    other = preprocess_diffusion(
        replace(scans, diffusion=restored(scans.diffusion), companions=(restored(scans.companions[0]),)), quiet
    )
    assert other.phase_sign == motion_corrected.phase_sign
    assert np.array_equal(other.volumes[5].coefficients, motion_corrected.volumes[5].coefficients)
    assert other.poses == pytest.approx(motion_corrected.poses, abs=1e-4)
    shifts = [one.by_reverse_series.shift_mm.coefficients for one in (other, motion_corrected)]
    assert np.abs(shifts[0] - shifts[1]).max() < 0.02


def test_a_field_map_serves_without_polarity_or_readout_time(motion_corrected, anatomy, simulation, points):
    found = align_to_t1(
        replace(motion_corrected, by_reverse_series=None, phase_sign=None, mm_per_hz=None), *anatomy, quiet
    )
    assert found.applied["distortion"]["signed_readout_s"] == pytest.approx(0.04, rel=0.25)
    assert error_mm(found, simulation, points) < 0.6
    assert "no_measured_distortion" not in codes(found)


def test_corrections_that_fit_the_t1_worse_than_none_are_not_applied(motion_corrected, anatomy):
    right = motion_corrected.by_reverse_series
    wrong = replace(right, shift_mm=Spline(-right.shift_mm.coefficients, right.shift_mm.affine))
    found = align_to_t1(
        replace(motion_corrected, by_reverse_series=wrong, phase_sign=-motion_corrected.phase_sign), *anatomy, quiet
    )
    assert found.applied["distortion"]["method"] == "registration to the T1"
    assert [finding.code for finding in found.findings].count("distortion_correction_rejected") == 2
    assert "no_measured_distortion" in codes(found)


def test_a_t1_with_left_and_right_swapped_is_refused(motion_corrected, anatomy):
    with pytest.raises(Refusal, match="left and right are swapped"):
        align_to_t1(
            motion_corrected, *(Image(image.data, np.diag([-1, 1, 1, 1]) @ image.affine) for image in anatomy), quiet
        )


def test_a_negated_axis_is_corrected_and_reported(motion_corrected, simulation):
    scan = simulation.scans.diffusion
    scans = replace(simulation.scans, diffusion=replace(scan, bvecs=scan.bvecs * [-1, 1, 1]), companions=())
    repaired = preprocess_diffusion(scans, quiet)
    assert "gradients_mended" in codes(repaired) - codes(motion_corrected)
    assert repaired.bvecs == pytest.approx(motion_corrected.bvecs, abs=0.01)


def test_directions_in_the_wrong_order_and_blank_images_are_refused(simulation):
    scan = simulation.scans.diffusion
    for changed, code in (
        (replace(scan, bvecs=np.vstack([scan.bvecs[:1], scan.bvecs[:0:-1]])), "bad_gradients"),
        (replace(scan, image=scan.image.with_data(np.zeros_like(scan.image.data))), "unusable_diffusion"),
    ):
        with pytest.raises(Refusal) as refusal:
            preprocess_diffusion(replace(simulation.scans, diffusion=changed, companions=()), quiet)
        assert codes(refusal.value) == {code}


def test_extra_series_without_polarity_are_sorted_by_their_images(simulation):
    main, reverse = (replace(s, phase_sign=None) for s in (simulation.scans.diffusion, *simulation.scans.companions))
    noise = np.random.default_rng(0).normal(0, 0.01 * main.image.data.mean(), main.image.data.shape)
    shell = replace(main, image=main.image.with_data(0.5 * main.image.data + noise), name="shell")
    others = [
        reverse,
        shell,
        replace(shell, echo_time_s=0.11, name="later echo"),
        replace(main, name="copy"),
        replace(main, image=main.image.with_data(np.abs(noise)), name="noise"),
    ]
    series = DiffusionSeries.of(main)
    extra = classify_extra_series(
        series, [DiffusionSeries.of(scan) for scan in others], rough_brain_mask(series.mean(~main.is_b0))
    )
    assert extra.reverse.scan is reverse
    assert [(merged.scan.name, gain) for merged, gain in extra.merged] == [("shell", pytest.approx(2, rel=0.02))]
    assert [finding.code for finding in extra.findings] == ["series_unused"] * 3


def test_a_merged_series_adds_its_volumes_at_the_main_series_level(simulation, motion_corrected):
    scan = simulation.scans.diffusion
    first, second = (
        replace(
            scan, image=scan.image.with_data(scan.image.data[..., v] * gain), bvals=scan.bvals[v], bvecs=scan.bvecs[v]
        )
        for v, gain in ((np.r_[0:10], 1), (np.r_[0, 10:19], 3))
    )
    merged = preprocess_diffusion(replace(simulation.scans, diffusion=first, companions=(second,)), quiet)
    assert len(merged.bvals) == len(motion_corrected.bvals) + 1
    levels = [one.volumes[-1].coefficients.max() for one in (merged, motion_corrected)]
    assert levels[0] == pytest.approx(levels[1], rel=0.1)


@pytest.mark.validate
def test_a_field_map_of_unknown_sign_serves_either_way(motion_corrected, anatomy):
    negated = replace(motion_corrected.field_map.hz, data=-motion_corrected.field_map.hz.data)
    field_map = replace(motion_corrected.field_map, hz=negated, sign_is_known=False)
    distortion = align_to_t1(
        replace(motion_corrected, by_reverse_series=None, field_map=field_map), *anatomy, quiet
    ).applied["distortion"]
    assert distortion["method"] == "field map"
    assert distortion["signed_readout_s"] * motion_corrected.phase_sign < 0


def classify(main, *others):
    series = DiffusionSeries.of(main)
    return classify_extra_series(
        series, [DiffusionSeries.of(scan) for scan in others], rough_brain_mask(series.mean(~main.is_b0))
    )


def test_opposite_distortion_overrules_headers_that_give_one_polarity(simulation):
    main, reverse = simulation.scans.diffusion, simulation.scans.companions[0]
    extra = classify(main, mislabelled := replace(reverse, phase_sign=main.phase_sign))
    assert (extra.reverse.scan, extra.polarity_is_wrong) == (mislabelled, True)
    assert [(finding.code, finding.severity) for finding in extra.findings] == [("polarity_mismatch", "review")]


def test_both_polarities_under_one_header_are_split_or_marked(simulation):
    main, reverse = simulation.scans.diffusion, simulation.scans.companions[0]

    def with_reverse_b0(scan):
        image = scan.image.with_data(np.concatenate([scan.image.data, reverse.image.data], axis=3))
        return replace(scan, image=image, bvals=np.r_[scan.bvals, 0], bvecs=np.r_[scan.bvecs, np.zeros((1, 3))])

    extra = classify(main, with_reverse_b0(with_volumes(main, np.arange(len(main.bvals)) == 0)))
    np.testing.assert_array_equal(extra.reverse.scan.image.data, reverse.image.data)
    assert [(f.code, f.severity) for f in classify(with_reverse_b0(main)).findings] == [("polarity_mismatch", "review")]


def test_a_reverse_series_that_is_not_reversed_does_not_pass_for_a_correction(simulation, motion_corrected, anatomy):
    main = simulation.scans.diffusion
    assert classify(main, replace(main, phase_sign=-main.phase_sign)).reverse_looks_alike
    measured = motion_corrected.by_reverse_series
    none = replace(measured, shift_mm=Spline(0 * measured.shift_mm.coefficients, measured.shift_mm.affine))
    found = align_to_t1(replace(motion_corrected, by_reverse_series=none, reverse_looks_alike=True), *anatomy, quiet)
    assert found.applied["distortion"]["method"] == "field map"
    assert "polarity_mismatch" in codes(found)


def test_weighted_volumes_without_a_b0_are_merged_by_their_own_images(simulation):
    scan = simulation.scans.diffusion
    later = (np.arange(len(scan.bvals)) > 9) & ~scan.is_b0
    brighter = with_volumes(replace(scan, image=scan.image.with_data(2 * scan.image.data)), later)
    ((_, gain),) = classify(with_volumes(scan, ~later), brighter).merged
    assert gain == pytest.approx(0.5, rel=0.05)


def test_preprocessed_diffusion_is_only_registered(simulation, anatomy, points):
    truth = simulation.truth
    clean = truth.diffusion.clean  # without noise, motion or distortion, and zero outside the head
    scan = replace(simulation.scans.diffusion, image=clean, bvecs=truth.diffusion.bvecs)
    found = align_to_t1(
        preprocess_diffusion(replace(simulation.scans, diffusion=scan, preprocessed=True), quiet), *anatomy, quiet
    )
    still = transform(np.linalg.inv(truth.diffusion_to_t1), points)
    assert np.linalg.norm(found.imaged_at(points, 5) - still, axis=1).mean() < 0.5
    assert (found.distortion, found.snr) == (None, 20)
    assert (found.poses == np.eye(4)).all()
    signal = found.sample(points) * found.bias.at(transform(found.from_t1, points))[:, None]
    expected = clean.sample(transform(found.from_t1, points), order=3)
    assert np.median(np.abs(signal - expected)) < 1e-3 * expected.mean()
    steps = ("denoising", "spoilt_volumes", "motion_and_eddy_currents", "distortion")
    assert {found.applied[step]["method"] for step in steps} == {"skipped: already preprocessed"}
    assert codes(found) - {"few_directions", "large_voxels"} == {"preprocessed", "series_unused"}
