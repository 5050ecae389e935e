"""The preprocessing steps that need the T1: registration, distortion correction and the bias field."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from pipeline.core.tissue import Tissue
from pipeline.findings import Finding
from pipeline.image import Image, transform
from pipeline.preprocessing.already_preprocessed import MAX_SNR, SKIPPED
from pipeline.preprocessing.before_t1 import MotionCorrected
from pipeline.preprocessing.checks import quality
from pipeline.preprocessing.corrected import Corrected
from pipeline.preprocessing.correction_selector import Candidate, CorrectionSelector, choose_correction
from pipeline.preprocessing.registration.bias_field import fit_bias_field
from pipeline.preprocessing.registration.distortion import Distortion, distort
from pipeline.preprocessing.registration.masks import points_in
from pipeline.preprocessing.registration.rigid import Target, register
from pipeline.preprocessing.registration.spline import Spline, inside
from pipeline.preprocessing.registration.t1_target import AnatomyTarget
from pipeline.preprocessing.t1_agreement import measure_agreement
from pipeline.runtime.threads import one_blas_thread

# Simulated data may have no noise at all, and JSON has no infinity.
MAX_RAW_SNR = 1000.0


@one_blas_thread()
def align_to_t1(
    motion_corrected: MotionCorrected, t1: Image, brain: Image, tissues: Image, progress: Callable[[str], None]
) -> Corrected:
    """Register the diffusion to the T1, choose its distortion correction, and return it ready to be sampled.

    `t1` is bias corrected, `brain` is boolean, and `tissues` holds fractions of CSF, grey and white matter. `progress`
    is called with the name of each step. Raises `Refusal` if registration fails, or if left and right are swapped in
    one of the images.
    """
    progress("diffusion to T1")
    selector = build_selector(motion_corrected, AnatomyTarget(t1, brain, tissues))

    if motion_corrected.preprocessed:
        chosen, distortion_findings = replace(selector.none, method=SKIPPED), list[Finding]()
    else:
        progress("distortion")
        chosen, distortion_findings = choose_correction(selector)
    agreement, mirrored = measure_agreement(selector, chosen)
    registration_findings = quality.registration_findings(agreement, mirrored)
    from_t1, b0 = chosen.fit.matrix, motion_corrected.channels[0]

    progress("diffusion bias")
    bias = _estimate_bias(b0, selector.tissues, from_t1, chosen.distortion)
    snr = _snr(motion_corrected, selector.tissues, chosen)
    head = transform(from_t1, selector.tissues.points)

    return Corrected(
        volumes=motion_corrected.volumes,
        slab=motion_corrected.slab,
        from_t1=from_t1,
        poses=motion_corrected.poses,
        distortion=chosen.distortion,
        bias=bias,
        bvals=motion_corrected.bvals,
        bvecs=motion_corrected.bvecs @ from_t1[:3, :3],
        kept=motion_corrected.kept,
        snr=snr,
        b0_uncorrected=Image(b0.data, np.linalg.inv(selector.none.fit.matrix) @ b0.affine),
        b0_corrected=Image(_correct_image(b0, bias, chosen.distortion).data, np.linalg.inv(from_t1) @ b0.affine),
        findings=(
            *motion_corrected.findings,
            *distortion_findings,
            *registration_findings,
            *quality.signal_findings(snr),
        ),
        applied={
            **motion_corrected.applied,
            "denoising": {**motion_corrected.applied["denoising"], "snr_before": round(snr, 1)},
            "distortion": _distortion_record(chosen, selector.none, head),
            "bias_field": {"range": [round(float(value), 2) for value in np.percentile(bias.at(head), [1, 99])]},
            "registration": {"method": "rigid", "correlation": round(agreement, 2), "if_mirrored": round(mirrored, 2)},
        },
    )


def build_selector(motion_corrected: MotionCorrected, anatomy: AnatomyTarget) -> CorrectionSelector:
    """Register the diffusion roughly to the T1, remove its bias field, and return the correction selector.

    Raises `Refusal` if the T1's brain is not found in the diffusion images.
    """
    coarse = anatomy.find_in(motion_corrected.channels, motion_corrected.brain.occupied_points().mean(axis=0))
    quality.require_fit(np.sqrt(max(coarse.explained, 0)))
    target = anatomy.target(points_in(anatomy.brain, 12000), 2.0)
    fit = register(target, [Spline.blurred(channel, 2.0) for channel in motion_corrected.channels], coarse.matrix)
    b0 = motion_corrected.channels[0]
    bias = _estimate_bias(b0, target, fit.matrix, None).at(b0.grid.points().reshape(-1, 3)).reshape(b0.data.shape)
    return CorrectionSelector(
        motion_corrected,
        [image.with_data(image.data / bias) for image in motion_corrected.channels],
        anatomy,
        fit.matrix,
    )


def _estimate_bias(b0: Image, target: Target, from_t1: np.ndarray, distortion: Distortion | None) -> Spline:
    head = transform(from_t1, target.points)
    displacement, jacobian = distort(distortion, head)
    signal = b0.sample(head + displacement) * jacobian * inside(b0.grid, head + displacement, 0.0)
    return fit_bias_field(head, signal, target.features, b0.grid)


def _correct_image(image: Image, bias: Spline, distortion: Distortion | None) -> Image:
    head = image.grid.points().reshape(-1, 3)
    displacement, jacobian = distort(distortion, head)
    values = np.maximum(Spline.through(image).at(head + displacement), 0) * jacobian / bias.at(head)
    return image.with_data(values.reshape(image.data.shape).astype(np.float32))


def _snr(motion_corrected: MotionCorrected, target: Target, chosen: Candidate) -> float:
    head = transform(chosen.fit.matrix, target.points)
    imaged = head + distort(chosen.distortion, head)[0]
    white = target.features[:, Tissue.WHITE] * inside(motion_corrected.brain.grid, imaged, 0.0)
    imaged = imaged[white >= np.percentile(white[white > 0], 80)]
    signal, noise = motion_corrected.channels[0].sample(imaged), motion_corrected.noise.sample(imaged)
    return min(
        float(np.median(signal / np.maximum(noise, 1e-12))), MAX_SNR if motion_corrected.preprocessed else MAX_RAW_SNR
    )


def _distortion_record(chosen: Candidate, none: Candidate, head: np.ndarray) -> dict[str, Any]:
    displacement = distort(chosen.distortion, head)[0]
    shifts_mm = np.linalg.norm(displacement - np.median(displacement, axis=0), axis=1)
    record = {
        "method": chosen.method,
        "shift_99th_percentile_mm": round(float(np.percentile(shifts_mm, 99)), 1),
        "explained_before": round(none.fit.explained, 3),
        "explained_after": round(chosen.fit.explained, 3),
    }
    return record | ({"signed_readout_s": round(float(chosen.readout_s), 4)} if chosen.readout_s else {})
