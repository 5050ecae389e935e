"""Runs the steps of T1 processing, and holds their results."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from pipeline.anatomy.brain import brain_mask, tissue_fractions, tissue_levels, unusable_t1
from pipeline.anatomy.mni import MniMap, register_to_mni, template_fit
from pipeline.anatomy.n4 import bias_field
from pipeline.anatomy.poles import occipital_pole, temporal_pole
from pipeline.anatomy.template import TEMPORAL_POLE_Y
from pipeline.core.tissue import Tissue
from pipeline.findings import Finding, review
from pipeline.image import Image, bounding_box, grid_around, transform
from pipeline.side import Side

# Finer or coarser T1s are resampled to this, so that time and memory do not depend on the protocol.
WORKING_MM = 1.0
# Takes the noise out of a 1 mm T1 and leaves the cortex's edge in place.
TISSUE_SMOOTHING_MM = 0.6
# Past this the pole's position is uncertain by more than a millimetre.
COARSE_T1_MM = 1.5
# Correlations with the template: good registrations give about 0.8, and an image of another contrast next to none.
POOR_FIT, NO_FIT = 0.62, 0.4
# After an affine alignment healthy poles lie within a few millimetres of the template's.
POLE_TOLERANCE_MM = 6.0


@dataclass(frozen=True, eq=False)
class Segmentation:
    """The T1 with its brain mask and tissues, on one grid around the brain."""

    t1: Image  # bias corrected, with white matter at 1
    brain: Image
    tissues: Image  # fractions of CSF, grey and white matter


@dataclass(frozen=True, eq=False)
class Anatomy(Segmentation):
    """The results of T1 processing: its segmentation, its map to MNI space and its landmarks."""

    mni: MniMap
    to_head: np.ndarray
    temporal_poles: Mapping[Side, np.ndarray | None]
    occipital_poles: Mapping[Side, np.ndarray | None]
    template_fit: float
    findings: tuple[Finding, ...]

    def anterior_mm(self, points: np.ndarray) -> np.ndarray:
        """Return each point's anterior coordinate along the rigidly aligned head's axis."""
        return points @ self.to_head[1, :3] + self.to_head[1, 3]


def process_t1(given: Image, on_segmented: Callable[[Segmentation], None] = lambda _: None) -> Anatomy:
    """Mask, bias-correct and segment the T1, register it to MNI space, and find the temporal and occipital poles.

    `on_segmented` gets the segmentation before the slow registration starts. Raises `Refusal` if the image is not a
    usable T1 of a whole brain.
    """
    t1 = _on_working_grid(given)
    brain = brain_mask(t1)
    box = bounding_box(brain.data, pad=12)
    t1, brain = (image.cropped(box).with_data(image.data[box].copy()) for image in (t1, brain))
    if t1.data[brain.data].mean() <= 0:
        raise unusable_t1("The T1 is negative in much of the brain, as after a normalisation of its intensities.")
    t1 = t1.with_data(t1.data / bias_field(t1.data, brain.data))
    smooth = t1.smoothed(TISSUE_SMOOTHING_MM)
    levels = tissue_levels(smooth, brain)
    tissues = tissue_fractions(smooth, brain, levels)
    t1 = t1.with_data(t1.data / levels[Tissue.WHITE])
    on_segmented(Segmentation(t1, brain, tissues))
    brain_t1 = t1.with_data(np.minimum(t1.data, 1.2) * brain.data)  # bright vessels would stretch the histogram
    mni = register_to_mni(brain_t1)
    fit = template_fit(brain_t1, mni)
    if not fit >= NO_FIT:
        raise unusable_t1(f"The T1 does not look like a T1-weighted brain (correlation {fit:.2f} with the template).")
    to_head = mni.to_head()
    tissue = t1.with_data(tissues.data[..., Tissue.GREY] + tissues.data[..., Tissue.WHITE])
    temporal = {side: temporal_pole(tissue, mni, to_head, side) for side in Side}
    occipital = {side: occipital_pole(tissue, mni, to_head, side) for side in Side}
    findings = (*_quality_findings(given, fit), *_pole_findings(temporal, mni))
    return Anatomy(t1, brain, tissues, mni, to_head, temporal, occipital, fit, findings)


def _on_working_grid(given: Image) -> Image:
    t1 = given.canonical()
    t1 = t1.with_data(np.where(np.isfinite(t1.data), t1.data, 0).astype(np.float32, copy=False))
    spacing = t1.grid.spacing_mm
    if np.allclose(spacing, WORKING_MM, atol=0.21):
        return t1
    axes = t1.affine @ np.diag([*1 / spacing, 1])
    corners = t1.grid.to_world(np.array([[0, 0, 0], np.array(t1.grid.shape) - 1]))
    if spacing.max() < WORKING_MM:
        t1 = t1.smoothed(0.3 * WORKING_MM)
    return t1.on(grid_around(corners, WORKING_MM, axes=np.linalg.inv(axes)))


def _quality_findings(given: Image, fit: float) -> list[Finding]:
    findings = []
    if (coarsest := given.grid.spacing_mm.max()) > COARSE_T1_MM:
        message = f"The T1 has voxels of {coarsest:.1f} mm, which blurs the temporal pole. Acquire it at 1 mm."
        findings.append(review("coarse_t1", message))
    if fit < POOR_FIT:
        message = (
            f"The T1 fits the template poorly (correlation {fit:.2f}), so the tracking ROIs may be misplaced. "
            "Check the registration pictures in the report."
        )
        findings.append(review("poor_registration", message))
    return findings


def _pole_findings(poles: Mapping[Side, np.ndarray | None], mni: MniMap) -> list[Finding]:
    findings = []
    for side, pole in poles.items():
        if pole is None:
            continue
        offset_mm = transform(np.linalg.inv(mni.affine), pole)[1] - TEMPORAL_POLE_Y
        if abs(offset_mm) > POLE_TOLERANCE_MM:
            message = (
                f"The {side} temporal pole lies {abs(offset_mm):.0f} mm {'anterior' if offset_mm > 0 else 'posterior'} "
                "to its usual place, as after surgery or with a lesion. Check where the ruler starts in the report."
            )
            findings.append(review("unusual_temporal_pole", message))
    return findings
