"""Chooses the correction of susceptibility distortion, by how well each candidate makes the diffusion fit the T1."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from pipeline.core.tissue import Tissue
from pipeline.findings import NO_MEASURED_DISTORTION, Finding, note, review
from pipeline.image import Image, transform
from pipeline.preprocessing.before_t1 import MotionCorrected
from pipeline.preprocessing.registration.bias_field import smooth_terms
from pipeline.preprocessing.registration.distortion import Distortion, distort
from pipeline.preprocessing.registration.masks import dilate, points_in
from pipeline.preprocessing.registration.rigid import Fit, Target, register, regress, robust_weights
from pipeline.preprocessing.registration.spline import Spline, inside
from pipeline.preprocessing.registration.t1_target import AnatomyTarget
from pipeline.preprocessing.susceptibility.field_fit import FieldFitter
from pipeline.preprocessing.susceptibility.field_map import field_in_t1
from pipeline.preprocessing.susceptibility.unwarp import ImagePair, Level, Warp, refine

POINTS = 24000
BLUR_MM = 1.0
# Where there is no distortion, a valid correction still fits worse than none by up to this fraction of the variance.
FIT_TOLERANCE = 0.01
# Registration to the T1 explains this much more of the variance only where there is distortion to correct.
MISSED_DISTORTION_FIT = 0.015
REVERSE_NOT_REVERSED = review(
    "polarity_mismatch",
    "The series that is recorded as reversed is distorted just as the main series is, and was not used. "
    "Check its phase encoding on the scanner.",
)
# Where the headers give no readout time, the fit starts from these. No echo-planar readout is below the minimum.
LIKELY_READOUTS_S = (0.025, 0.06)
MIN_READOUT_S = 0.008
# The b0 and the anisotropy. The mean weighted image would follow the dura, which a T1 shows like cortex.
T1_CHANNELS = slice(0, 3, 2)
# Stiff, since the T1 predicts a diffusion image only roughly.
T1_LEVELS = (
    Level(knots_mm=24, points_mm=6, blur_mm=3.0, stiffness=0.12, iterations=4),
    Level(knots_mm=12, points_mm=4, blur_mm=1.0, stiffness=0.12, iterations=5),
)


@dataclass(frozen=True, eq=False)
class Candidate:
    """One distortion correction, and the registration to the T1 that it gives."""

    method: str
    distortion: Distortion | None
    fit: Fit  # from the T1 to the undistorted head
    readout_s: float | None = None  # of a field map, with the sign of the polarity


class CorrectionSelector:
    """Builds the candidate corrections from the T1 and the bias-corrected diffusion channels.

    `none` is the candidate without any correction, against which the others are compared.
    """

    def __init__(
        self, motion_corrected: MotionCorrected, channels: Sequence[Image], anatomy: AnatomyTarget, start: np.ndarray
    ) -> None:
        self.motion_corrected, self.channels, self.anatomy = motion_corrected, channels, anatomy
        self.splines = [Spline.blurred(channel, BLUR_MM) for channel in channels]
        self.tissues = anatomy.target(points_in(anatomy.brain, POINTS), BLUR_MM)
        # A correction also changes the bias field, which is no evidence for or against it.
        points, features = self.tissues.points, self.tissues.features
        bias_terms = smooth_terms(points, points) * features[:, : len(Tissue)].sum(axis=1, keepdims=True)
        self.target = Target(points, np.hstack([features, bias_terms]))
        self.direction = (
            motion_corrected.slab.affine[:3, motion_corrected.phase_axis]
            / motion_corrected.slab.spacing_mm[motion_corrected.phase_axis]
        )
        self.none = Candidate("none", None, register(self.target, self.splines, start))

    def by_reverse_series(self) -> Candidate | None:
        """Return the correction from the reverse phase-encoding series, or None if there is none."""
        distortion = self.motion_corrected.by_reverse_series
        if not distortion:
            return None
        # The shift's mean belongs to the pose.
        start = self.none.fit.matrix.copy()
        start[:3, 3] -= distortion.at(transform(start, self.target.points))[0].mean(axis=0)
        return Candidate("reverse series", distortion, register(self.target, self.splines, start, distortion))

    def by_field_map(self) -> Candidate | None:
        """Return the correction from the field map, or None if there is no map or it does not fit the T1."""
        motion_corrected = self.motion_corrected
        hz = motion_corrected.field_map and field_in_t1(motion_corrected.field_map, self.anatomy)
        if not hz:
            return None
        voxel_mm = motion_corrected.slab.spacing_mm[motion_corrected.phase_axis]
        subsample = Target(self.target.points[::3], self.target.features[::3])
        fitter = FieldFitter(hz, subsample, self.splines, self.none.fit.matrix, self.direction)
        sizes = [motion_corrected.mm_per_hz] if motion_corrected.mm_per_hz else voxel_mm * np.array(LIKELY_READOUTS_S)
        sign_is_known = motion_corrected.field_map and motion_corrected.field_map.sign_is_known
        signs = [motion_corrected.phase_sign] if motion_corrected.phase_sign and sign_is_known else [1, -1]
        fits = [
            fitter.solve(sign * size, free_factor=not motion_corrected.mm_per_hz) for sign in signs for size in sizes
        ]
        best = max(fits, key=lambda fitted: fitted.fit.explained)
        if not motion_corrected.phase_sign:
            # Scanners that record no polarity record no readout time either, and what stands for it is an estimate.
            refitted = fitter.solve(best.mm_per_hz, free_factor=True)
            best = refitted if _is_worse(best.fit, refitted.fit) else best
        readout_s = float(best.mm_per_hz / voxel_mm)
        # The map must fit no worse than a fitted shim alone, which already improves the fit.
        if abs(readout_s) < MIN_READOUT_S or _is_worse(best.fit, fitter.solve(0.0).fit):
            return None
        if not _is_worse((as_measured := fitter.solve(best.mm_per_hz, free_shim=False)).fit, best.fit):
            best = as_measured
        fit = register(self.target, self.splines, best.fit.matrix, best.distortion)
        return Candidate("field map", best.distortion, fit, readout_s)

    def by_t1(self) -> Candidate:
        """Return the correction that registers each channel to the T1's prediction, along the phase encoding."""
        brain, images = self.anatomy.brain, self.channels[T1_CHANNELS]
        features = self.anatomy.features(brain.grid.points().reshape(-1, 3), 0.0)
        warp = Warp(None, np.linalg.inv(self.none.fit.matrix))
        for level in T1_LEVELS:
            from_t1 = np.linalg.inv(warp.to_partner)
            models = [self._model(spline, from_t1, warp.distortion) for spline in self.splines[T1_CHANNELS]]
            mask = Image(dilate(brain, 2.0).data, from_t1 @ brain.affine).on(self.motion_corrected.brain.grid, order=0)
            comparison = ImagePair(
                [image.with_data(image.data / scale) for image, (_, scale) in zip(images, models, strict=True)],
                [brain.with_data((features @ model / scale).reshape(brain.grid.shape)) for model, scale in models],
                mask,
                self.motion_corrected.phase_axis,
                np.zeros(3),
            )
            warp = refine(warp, comparison, level)
        fit = register(self.target, self.splines, np.linalg.inv(warp.to_partner), warp.distortion)
        return Candidate("registration to the T1", warp.distortion, fit)

    def _model(self, channel: Spline, from_t1: np.ndarray, distortion: Distortion | None) -> tuple[np.ndarray, float]:
        """Return a channel's regression on the T1's features, and a scale that equalises the channels' residuals."""
        head = transform(from_t1, self.target.points)
        displacement, jacobian = distort(distortion, head)
        seen = inside(channel.grid, head + displacement)
        values, features = (channel.at(head + displacement) * jacobian)[seen], self.tissues.features[seen]
        misfit = values - features @ regress(features, values, np.ones(len(values)))
        return regress(features, values, robust_weights(misfit)), 5 * float(misfit.std())


def _is_worse(one: Fit, other: Fit) -> bool:
    return not one.explained >= other.explained - FIT_TOLERANCE


def _misses_distortion(selector: CorrectionSelector, by_reverse: Candidate) -> bool:
    """Return whether the reverse series shows no distortion although registration to the T1 finds some."""
    if not selector.motion_corrected.reverse_looks_alike:
        return False
    return selector.by_t1().fit.explained > by_reverse.fit.explained + MISSED_DISTORTION_FIT


def choose_correction(selector: CorrectionSelector) -> tuple[Candidate, list[Finding]]:
    """Return the correction to apply, and findings on those that were rejected or missing.

    The reverse series is tried first and then the field map. The first that fits the T1 no worse than no correction is
    taken. Failing both, registration to the T1 is used, with a warning.
    """
    motion_corrected = selector.motion_corrected
    findings: list[Finding] = []
    measured: list[tuple[str, object, Callable[[], Candidate | None]]] = [
        ("reverse series", motion_corrected.by_reverse_series, selector.by_reverse_series),
        ("field map", motion_corrected.field_map, selector.by_field_map),
    ]
    for name, given, make in measured:
        if not given:
            continue
        candidate = make()
        if candidate and given is motion_corrected.by_reverse_series and _misses_distortion(selector, candidate):
            findings.append(REVERSE_NOT_REVERSED)
            continue
        if candidate and not _is_worse(candidate.fit, selector.none.fit):
            return candidate, findings
        message = (
            f"The distortion correction from the {name} did not fit the T1, and was not applied. Check that series."
        )
        findings.append(note("distortion_correction_rejected", message))

    candidate = selector.by_t1()
    done = "It was estimated by registration to the T1"
    if not motion_corrected.phase_axis_known:
        done += ", taking the phase encoding to be anterior-posterior"
    if candidate.fit.explained < selector.none.fit.explained:
        candidate, done = selector.none, "Registration to the T1 fitted worse than no correction, so none was applied"
    message = (
        f"No usable reverse phase-encoding series or field map measured the distortion. {done}. The temporal lobes may "
        "be off by some millimetres: check the b0 under the T1's outline, and add a reversed b0 to the protocol."
    )
    return candidate, [*findings, review(NO_MEASURED_DISTORTION, message)]
