"""Checks each preprocessing step on simulated studies, and that two measurements of a real distortion agree."""

import time
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.support.real import philips_preparation, real_study
from benchmarks.support.targets import Targets
from dicom_profiles.intake import load_study
from pipeline.anatomy.t1_processing import Anatomy
from pipeline.core.scans import Scans
from pipeline.findings import Refusal, Status, status_of
from pipeline.image import bounding_box, transform
from pipeline.preprocessing import Corrected, MotionCorrected, align_to_t1, preprocess_diffusion
from pipeline.preprocessing.correction_selector import Candidate
from pipeline.preprocessing.denoise import denoise
from pipeline.preprocessing.registration.distortion import distort
from pipeline.preprocessing.registration.t1_target import AnatomyTarget
from pipeline.preprocessing.with_t1 import build_selector
from pipeline.side import Side
from pipeline.simulation import Artefacts, Head, Pose, Protocol, Simulation, simulate
from tests.support.known import known_anatomy

HEAD = Head.varied(11, 24, 30)
OFF_THE_TABLE = Pose((12, -4, 8), (10, -25, 30))
ONE_SHELL = replace(Protocol.single_shell(), reverse_b0s=2, field_map=True)
THREE_SHELLS = replace(Protocol.clinical(), reverse_b0s=2)
GRADIENT_ERRORS = {
    "x negated": np.diag([-1, 1, 1]),
    "y negated": np.diag([1, -1, 1]),
    "z negated": np.diag([1, 1, -1]),
    "x and y swapped": np.eye(3)[[1, 0, 2]],
}
# A tenth of the 2 mm within which the tip must be right, and of the contrast that shows the loop.
MAX_ADDED_MM = 0.2
MIN_CONTRAST_KEPT = 0.9
MIN_CORRELATION = 0.7


def _quiet(_: str) -> None:
    pass


def _align(motion_corrected: MotionCorrected, anatomy: Anatomy) -> Corrected:
    return align_to_t1(motion_corrected, anatomy.t1, anatomy.brain, anatomy.tissues, _quiet)


def _rms(vectors: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.sum(np.square(vectors), axis=-1))))


def _temporal_points(anatomy: Anatomy) -> np.ndarray:
    """Return points in the temporal lobes anterior to the splenium: MNI |x| over 20, y -40 to 25, z -45 to -4."""
    points = anatomy.brain.occupied_points()[::23]
    x, y, z = anatomy.mni.to_mni(points).T
    return points[(np.abs(x) > 20) & (y > -40) & (y < 25) & (z > -45) & (z < -4)]


def _error_mm(corrected: Corrected, simulation: Simulation, points: np.ndarray) -> float:
    """Return the RMS distance between where each volume is sampled and where the tissue is, registration included."""
    still = transform(np.linalg.inv(simulation.truth.diffusion_to_t1), points)
    true = [still + simulation.truth.diffusion.displacement_mm(volume, still) for volume in corrected.kept]
    return _rms(np.array([corrected.imaged_at(points, place) - at for place, at in enumerate(true)]))


def _displacements_mm(simulation: Simulation, points: np.ndarray) -> dict[str, float]:
    """Return the displacement by each cause alone, without the part that a rigid registration would remove."""
    series = simulation.truth.diffusion
    still = transform(np.linalg.inv(simulation.truth.diffusion_to_t1), points)
    moved = np.array([transform(matrix, still) for matrix in series.motion])
    return {
        "motion": _rms(moved - moved.mean(axis=0)),
        "eddy currents": _rms((still @ series.eddy[:, :3].T + series.eddy[:, 3])[..., None]),
        "distortion": float(series.susceptibility_mm.sample(still).std()),
    }


def check_artefacts(targets: Targets, name: str, protocol: Protocol, seed: int) -> None:
    """Simulate all artefacts at once, and check that the residual error is at most half of each one's size."""
    simulation = simulate(HEAD, protocol, Artefacts.typical(seed), diffusion_pose=OFF_THE_TABLE)
    anatomy, series = known_anatomy(simulation), simulation.truth.diffusion
    started = time.process_time()
    motion_corrected = preprocess_diffusion(simulation.scans, _quiet)
    corrected = _align(motion_corrected, anatomy)
    print(f"{name}: {len(series.bvals)} volumes in {time.process_time() - started:.0f} s of CPU time")

    points = _temporal_points(anatomy)
    before, after = _displacements_mm(simulation, points), _error_mm(corrected, simulation, points)
    method = corrected.applied["distortion"]["method"]
    targets.check(f"{name}: the reverse series is used", method, method == "reverse series")
    for cause, size in before.items():
        targets.check(f"{name}: {cause} at least halved", f"{size:.2f} to {after:.2f} mm", after <= size / 2)

    dropped = corrected.applied["spoilt_volumes"]["dropped"]
    targets.check(f"{name}: just {series.spoilt_volumes} dropped", str(dropped), dropped == series.spoilt_volumes)

    brain = anatomy.brain.occupied_points()[::101]
    gain = np.log(series.gain.sample(transform(np.linalg.inv(simulation.truth.diffusion_to_t1), brain), outside=None))
    residual = gain - np.log(corrected.bias.at(transform(corrected.from_t1, brain)))
    targets.check(
        f"{name}: bias field reduced", f"{gain.std():.1%} to {residual.std():.1%}", residual.std() < gain.std()
    )

    if protocol.field_map:
        mapped = replace(motion_corrected, by_reverse_series=None)
        for way, variant, fraction in (
            ("field map", mapped, 0.5),
            ("field map without polarity or readout time", replace(mapped, phase_sign=None, mm_per_hz=None), 0.5),
            ("registration to the T1", replace(mapped, field_map=None), 1.0),
        ):
            other = _align(variant, anatomy)
            after, size = _error_mm(other, simulation, points), before["distortion"]
            met = after <= fraction * size and way.startswith(other.applied["distortion"]["method"])
            targets.check(f"{name}: distortion by {way}", f"{size:.2f} to {after:.2f} mm", met)


def check_clean(targets: Targets) -> None:
    """Check that preprocessing adds no displacement and no warning to a study without artefacts."""
    simulation = simulate(HEAD, ONE_SHELL)
    anatomy, motion_corrected = known_anatomy(simulation), preprocess_diffusion(simulation.scans, _quiet)
    for way, variant in (
        ("reverse series", motion_corrected),
        ("field map", replace(motion_corrected, by_reverse_series=None)),
    ):
        corrected = _align(variant, anatomy)
        added = _error_mm(corrected, simulation, _temporal_points(anatomy))
        targets.check(f"no artefacts, {way}: displacement added", f"{added:.2f} mm", added <= MAX_ADDED_MM)
        status = status_of(corrected.findings)
        targets.check(f"no artefacts, {way}: status", status, status is Status.OK)
    true_snr = ONE_SHELL.snr
    targets.check(f"SNR of {true_snr:.0f} read", f"{corrected.snr:.1f}", abs(corrected.snr / true_snr - 1) < 0.2)


def check_denoising(targets: Targets, directions: int) -> None:
    """Check that denoising lowers the error in Meyer's loop, and keeps the contrast between directions."""
    simulation = simulate(HEAD, Protocol.single_shell(directions))
    scan, truth = simulation.scans.diffusion, simulation.truth
    loops = np.any([truth.mask(f"meyer_{side}", scan.image.grid).data for side in Side], axis=0)
    box = bounding_box(loops, pad=6)
    raw, clean = (np.moveaxis(image.data[box], 3, 0) for image in (scan.image, truth.diffusion.clean))
    denoised = denoise(np.ascontiguousarray(raw), np.ones(raw.shape[1:], bool))[0]
    raw, clean, denoised = (volumes[~scan.is_b0][:, loops[box]] for volumes in (raw, clean, denoised))
    before, after = np.std(raw - clean), np.std(denoised - clean)
    pattern = clean - clean.mean(axis=0)
    retained = np.vdot(pattern, denoised) / np.vdot(pattern, raw)
    name = f"denoising {len(scan.bvals)} volumes, in Meyer's loop"
    targets.check(f"{name}: error", f"{after / before:.0%} of what it was", after < before)
    targets.check(f"{name}: contrast between directions kept", f"{retained:.0%}", retained >= MIN_CONTRAST_KEPT)


def _preprocess_with(scans: Scans, bvecs: np.ndarray) -> MotionCorrected | Refusal:
    try:
        return preprocess_diffusion(replace(scans, diffusion=replace(scans.diffusion, bvecs=bvecs)), _quiet)
    except Refusal as refusal:
        return refusal


def check_gradient_tables(targets: Targets) -> None:
    """Check that a flipped, swapped or shuffled gradient table is either repaired or refused."""
    protocol = replace(Protocol.single_shell(20), voxel_mm=2.5, t1_voxel_mm=2.0)
    scans = simulate(HEAD, protocol, pose=Pose((10, 3, -5))).scans
    true = scans.diffusion.bvecs
    weighted = np.flatnonzero(true.any(axis=1))
    shuffled = true.copy()
    shuffled[weighted] = true[np.random.default_rng(0).permutation(weighted)]
    for name, bvecs in {
        **{name: true @ change for name, change in GRADIENT_ERRORS.items()},
        "shuffled": shuffled,
    }.items():
        outcome = _preprocess_with(scans, bvecs)
        codes = [finding.code for finding in outcome.findings]
        if isinstance(outcome, Refusal):
            targets.check(f"gradients, {name}", "refused", codes == ["bad_gradients"])
            continue
        worst_deg = np.degrees(np.arccos(np.abs(np.sum(outcome.bvecs * true, axis=1))[weighted].min().clip(max=1)))
        measured = f"repaired to {worst_deg:.1f}°, with a lead of {outcome.applied['gradient_table']['lead']}"
        targets.check(f"gradients, {name}", measured, worst_deg < 2 and "gradients_mended" in codes)


def _shift_mm(points: np.ndarray, direction: np.ndarray, candidate: Candidate) -> np.ndarray:
    return distort(candidate.distortion, transform(candidate.fit.matrix, points))[0] @ direction


def check_philips(targets: Targets) -> None:
    """Check that on philips-2mm the gradient table is left alone, and the field map and reverse series agree."""
    anatomy = philips_preparation().anatomy
    with TemporaryDirectory() as workdir:
        motion_corrected = preprocess_diffusion(load_study([real_study("philips-2mm")], Path(workdir)).scans, _quiet)
    table = motion_corrected.applied["gradient_table"]
    targets.check("philips-2mm: gradient table left alone", f"lead {table['lead']}", table["change"] == "no change")
    selector = build_selector(motion_corrected, AnatomyTarget(anatomy.t1, anatomy.brain, anatomy.tissues))
    reverse, mapped, registered = selector.by_reverse_series(), selector.by_field_map(), selector.by_t1()
    if not (reverse and mapped):
        targets.check("philips-2mm: both measured corrections can be made", "no", False)
        return
    shift_of = partial(_shift_mm, _temporal_points(anatomy), selector.direction)
    correlation = np.corrcoef(shift_of(reverse), shift_of(mapped))[0, 1]
    what = "philips-2mm: field map and reverse series agree in the temporal lobes"
    targets.check(what, f"r = {correlation:.2f}", correlation >= MIN_CORRELATION)
    for candidate in (selector.none, reverse, mapped, registered):
        apart_mm = np.std(shift_of(candidate) - shift_of(reverse))
        print(
            f"  {candidate.method}: explains {candidate.fit.explained:.3f}, {apart_mm:.2f} mm from the reverse series"
        )


def main() -> None:
    """Run the checks, and exit with status 1 if a target is missed."""
    targets = Targets()
    check_clean(targets)
    check_artefacts(targets, "one shell", ONE_SHELL, seed=3)
    check_denoising(targets, 16)
    check_denoising(targets, 30)
    check_gradient_tables(targets)
    check_philips(targets)
    check_artefacts(targets, "three shells", THREE_SHELLS, seed=4)
    targets.exit()


if __name__ == "__main__":
    main()
