"""Checks that a plan can belong to a result's head, and measures it against both optic radiations."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from pipeline.core.head_hull import head_hull, share_outside
from pipeline.findings import Finding, Severity, UsageError, review
from pipeline.image import Image, Space, bounding_box
from pipeline.planning.approach import approach_to
from pipeline.planning.outcome import Clearance, PlanCheck, plan_refusal
from pipeline.planning.shapes import Cavity, Plan, Trajectory
from pipeline.planning.stored import StoredRadiation, read_radiations, read_t1, read_usable_document
from pipeline.result_folder.document import ResultDocument
from pipeline.side import Side

# An entry may be given on a stereotactic arc, outside the head, but no instrument is longer.
MAX_LENGTH_MM = 400.0
# Wider than any ablation or retractor, so a larger figure is in another unit.
MAX_RADIUS_MM = 50.0
# A cavity that is drawn as a block reaches into the air, so only one that lies mostly there is refused.
REVIEW_SHARE_OUTSIDE, REFUSED_SHARE_OUTSIDE = 0.1, 0.75
# A label image has a few values. More are a scan or a dose map, whose threshold we must not guess.
MAX_LABELS = 32

Point = Sequence[float] | np.ndarray


def check_trajectory(result_folder: Path, entry: Point, target: Point, radius_mm: float = 0.0) -> PlanCheck:
    """Return how near a straight path comes to each optic radiation. Its ends are in the T1's RAS millimetres.

    Raises `Refusal` if the path is not in the head, and `UsageError` for a wrong figure or result folder.
    """
    ends = [np.asarray(end, dtype=float) for end in (entry, target)]
    if not all(end.shape == (3,) and np.isfinite(end).all() for end in ends):
        raise UsageError("The entry and the target must each be three numbers: X, Y and Z.")
    if not 0 <= radius_mm <= MAX_RADIUS_MM:
        raise UsageError(f"The radius must be from 0 to {MAX_RADIUS_MM:g} mm.")
    document, path = read_usable_document(result_folder), Trajectory(ends[0], ends[1], float(radius_mm))
    advice = "Give the entry and then the target, in this T1's RAS millimetres: not LPS, voxels or frame coordinates."
    if share_outside(_hull(result_folder), path.target[None]):
        raise plan_refusal("outside_head", f"The target lies outside the head. {advice}")
    if path.length_mm > MAX_LENGTH_MM:
        message = f"The entry lies far outside the head, more than {MAX_LENGTH_MM:g} mm from the target. {advice}"
        raise plan_refusal("outside_head", message)
    return _check(result_folder, document, path, [])


def check_resection(result_folder: Path, cavity: Image, structures: Sequence[str] = ()) -> PlanCheck:
    """Return how near a cavity comes to each optic radiation. The cavity is a mask on any grid in the T1's coordinates.

    `structures` are the labels that it was joined from. Raises `Refusal` if it is no mask, is empty, is in another
    space or is not in the head, and `UsageError` for a wrong result folder.
    """
    document = read_usable_document(result_folder)
    if cavity.space is not Space.PATIENT:
        message = "The plan is in a template's space, not in the T1's frame of reference. Draw it on this study's T1."
        raise plan_refusal("other_frame_of_reference", message)
    plan, findings = Cavity(_as_mask(cavity), tuple(structures)), []
    outside = share_outside(_hull(result_folder), plan.mask.occupied_points())
    message = f"{outside:.0%} of the cavity lies outside the head."
    if outside > REFUSED_SHARE_OUTSIDE:
        raise plan_refusal("outside_head", f"{message} Draw it on this study's T1.")
    if outside > REVIEW_SHARE_OUTSIDE:
        findings.append(review("partly_outside_head", f"{message} Check in the picture that it lies where you meant."))
    return _check(result_folder, document, plan, findings)


def _check(folder: Path, document: ResultDocument, plan: Plan, findings: list[Finding]) -> PlanCheck:
    radiations = read_radiations(folder, document)
    for side in Side:
        if side not in radiations:
            message = f"The result has no {side} optic radiation, so the plan's distance from it is unknown."
            findings.append(review("side_unknown", f"{message} Do not take that side as clear."))
        elif radiations[side].lgn is None:
            findings.append(review("lgn_unknown", f"The result has no {side} LGN, so the distance from it is unknown."))
    # The figures are no surer than the tracts that they are measured from.
    findings += [finding for finding in document.findings if finding.severity is Severity.REVIEW]
    sides = {side: _clearance(plan, radiations[side]) if side in radiations else None for side in Side}
    return PlanCheck(plan, sides, tuple(findings))


def _clearance(plan: Plan, radiation: StoredRadiation) -> Clearance:
    lgn_mm = None if radiation.lgn is None else float(plan.distances_mm(radiation.lgn[None])[0])
    return Clearance.of(approach_to(plan, radiation.tract), approach_to(plan, radiation.margin), lgn_mm)


def _hull(folder: Path) -> np.ndarray:
    if (hull := head_hull(read_t1(folder))) is None:
        raise UsageError(f"The T1 in {folder} shows no head, so the folder has been changed.")
    return hull


def _as_mask(image: Image) -> Image:
    """Return a cropped boolean mask of every label. Fractions, as in a resampled mask, count from half the maximum."""
    if image.data.ndim != 3:
        raise plan_refusal("not_a_mask", "The plan holds several volumes. Give one mask.")
    if not image.data.any():
        raise plan_refusal("empty_plan", "The plan's mask is empty. Export the cavity again.")
    image = image.cropped(bounding_box(image.data != 0))
    if image.data.dtype == bool:
        return image.with_data(np.ascontiguousarray(image.data))
    values = np.unique(image.data).astype(float)
    # A spline overshoots a little on both sides when it resamples a mask.
    if values[0] > -0.3 and 0 < values[-1] < 1.3:
        return image.with_data(np.ascontiguousarray(image.data >= values[-1] / 2))
    if values[0] < 0 or len(values) > MAX_LABELS:
        raise plan_refusal("not_a_mask", "The plan is a scan or a map, not a mask. Threshold it first.")
    return image.with_data(np.ascontiguousarray(image.data > 0))
