"""Makes a BOLD run's map into ROIs on the T1, with their measures and findings."""

from dataclasses import dataclass, field

import numpy as np
from scipy import ndimage

from pipeline.anatomy.t1_processing import Anatomy
from pipeline.findings import Finding, note, review
from pipeline.functional.events import BLOCKS, HEMIFIELD, WEDGE, Timing
from pipeline.functional.maps import regions
from pipeline.functional.maps.model import Response, threshold_z
from pipeline.functional.maps.regions import VoxelMap
from pipeline.functional.maps.retinotopy import upper_meridian
from pipeline.image import Grid, Image
from pipeline.side import Side

ROI_NAMES = ("lgn", "visual_cortex", "v1_dorsal", "v1_ventral")
UNUSUAL_LGN = "unusual_lgn"
TOP_FRACTION = 0.04  # of the brain, as in Renauld et al.
# How much of an LGN is significant depends on the signal, so its ROI is a ball as large as the recipe's.
LGN_ROI_MM = 5.0
# Further than this from the template's LGN lie the pulvinar and the hippocampus, which respond to pictures too.
USUAL_LGN_MM = 6.0
NO_ACTIVATION = review(
    "no_activation",
    "Nothing in the visual cortex or the LGN responded significantly, so there are no functional ROIs, and anatomy "
    "serves. That does not show a loss of vision. Check the events, and that the patient saw the stimulus.",
)
SWAPPED = review(
    "hemifields_swapped",
    "The visual cortex responded to the hemifield on its own side. Left and right are swapped in the events, on the "
    "screen or in the images, or the onsets are one block out. No ROIs are given.",
)


@dataclass(eq=False)
class VisualMap:
    """The result of one BOLD run. The images lie in the T1's space, and the ROIs on the grid of its processing."""

    z: Image
    mean: Image
    rois: dict[str, Image] = field(default_factory=dict)  # those of `ROI_NAMES` that were found
    measures: dict[str, float] = field(default_factory=dict)
    findings: list[Finding] = field(default_factory=list)


def on_grid(image: Image, grid: Grid) -> Image:
    """Return a map interpolated onto a grid, or a mask where it fills half of a voxel. It needs little memory."""
    to_source = np.linalg.inv(image.affine) @ grid.affine
    data = image.data.astype(np.float32)
    values = ndimage.affine_transform(data, to_source, output_shape=grid.shape, order=1, mode="grid-constant")
    return Image(values >= 0.5 if image.data.dtype == bool else values, grid.affine)


def add_rois(result: VisualMap, found: VoxelMap, response: Response, timing: Timing, anatomy: Anatomy) -> None:
    """Add the ROIs that the paradigm can show to `result`, with their measures and a finding for those it lacks."""
    paradigm, z = timing.paradigm, found.z.data
    significant, outline = threshold_z(int(found.tested.sum()), regions.BRAIN_LEVEL), regions.OUTLINE_Z
    if paradigm == BLOCKS:
        top = round(TOP_FRACTION * anatomy.brain.data.sum() * anatomy.brain.grid.voxel_mm3 / found.z.grid.voxel_mm3)
        outline = max(outline, float(np.sort(z, axis=None)[-min(top, z.size)]))
    result.measures |= {
        "threshold_z": round(significant, 2),
        "outline_z": round(outline, 2),
        "peak_z": round(float(z.max()), 1),
        "significant_ml": round(int((z >= significant).sum()) * found.voxel_ml, 2),
    }
    cortex = {side: regions.find_cortex(found, significant, outline, side) for side in Side}
    both = cortex[Side.LEFT] | cortex[Side.RIGHT]
    if paradigm == HEMIFIELD and _is_swapped(found, significant, both):
        result.findings.append(SWAPPED)
        return
    _add_cortex(result, "visual_cortex", _in_brain(both, found, anatomy), anatomy)
    missing = [f"the {side} visual cortex" for side in Side if not cortex[side].any()]
    if paradigm != WEDGE:
        missing += [f"the {side} LGN" for side in Side if not _add_lgn(result, found, side, anatomy)]
    elif response.preferred is not None:
        missing += _add_v1(result, found, both, response.preferred, timing.angles_are_known, anatomy)
    if not result.rois:
        result.findings.append(NO_ACTIVATION)
    elif missing:
        message = f"The BOLD series does not show {', '.join(missing)}. That does not show a loss of vision."
        result.findings.append(note("not_activated", message))


def _is_swapped(found: VoxelMap, threshold: float, cortex: np.ndarray) -> bool:
    reverse = VoxelMap(found.z.with_data(-found.z.data), found.tested, found.mni)
    return sum(regions.find_cortex(reverse, threshold, regions.OUTLINE_Z, side).sum() for side in Side) > cortex.sum()


def _in_brain(voxels: np.ndarray, found: VoxelMap, anatomy: Anatomy) -> np.ndarray:
    return on_grid(found.z.with_data(voxels), anatomy.brain.grid).data & anatomy.brain.data


def _add_cortex(result: VisualMap, name: str, mask: np.ndarray, anatomy: Anatomy) -> None:
    roi = anatomy.brain.with_data(mask)
    x_mm = anatomy.mni.to_mni(roi.occupied_points())[:, 0]
    for side in Side:
        result.measures[f"{name}_{side}_ml"] = round(int((x_mm * side.sign > 0).sum()) * roi.grid.voxel_mm3 / 1000, 2)
    if mask.any():
        result.rois[name] = roi


def _add_lgn(result: VisualMap, found: VoxelMap, side: Side, anatomy: Anatomy) -> bool:
    if (lgn := regions.find_lgn(found, side)) is None:
        return False
    mask = result.rois.setdefault("lgn", anatomy.brain.with_data(np.zeros_like(anatomy.brain.data)))
    reach = np.ceil(LGN_ROI_MM / mask.grid.spacing_mm).astype(int) + 1
    voxels = np.argwhere(np.ones(2 * reach + 1)) - reach + np.rint(mask.grid.to_voxel(lgn.centre)).astype(int)
    mask.data[tuple(voxels[np.linalg.norm(mask.grid.to_world(voxels) - lgn.centre, axis=1) <= LGN_ROI_MM].T)] = True
    mni = {f"mni_{axis}_mm": value for axis, value in zip("xyz", anatomy.mni.to_mni(lgn.centre), strict=True)}
    values = {"peak_z": lgn.peak_z, "mm3": lgn.volume_mm3, **mni}
    result.measures |= {f"lgn_{side}_{key}": round(float(value), 1) for key, value in values.items()}
    if lgn.away_mm > USUAL_LGN_MM:
        message = (
            f"The response taken for the {side} LGN lies {lgn.away_mm:.0f} mm from its usual place, and may be the "
            "pulvinar's or the hippocampus's. Check it on the T1 before tracking from it."
        )
        result.findings.append(review(UNUSUAL_LGN, message))
    return True


def _add_v1(
    result: VisualMap, found: VoxelMap, cortex: np.ndarray, of_tested: np.ndarray, known: bool, anatomy: Anatomy
) -> list[str]:
    """Add dorsal and ventral V1, and return the names of the quarters that are missing."""
    v1 = cortex & (found.within(regions.CALCARINE, Side.LEFT) | found.within(regions.CALCARINE, Side.RIGHT))
    if not v1.any():
        return ["V1"]
    preferred = np.zeros(v1.shape, complex)
    preferred[found.tested] = of_tested
    up, findings = upper_meridian(preferred[v1], found.mni[v1], known)
    result.findings += findings
    if up is None:
        return []
    mask = _in_brain(v1, found, anatomy)
    sees_upper_field = on_grid(found.z.with_data((preferred / up).real), anatomy.brain.grid).data > 0
    _add_cortex(result, "v1_dorsal", mask & ~sees_upper_field, anatomy)
    _add_cortex(result, "v1_ventral", mask & sees_upper_field, anatomy)
    least_ml = regions.MIN_CLUSTER_ML
    quarters = [(side, bank) for side in Side for bank in ("dorsal", "ventral")]
    return [f"the {side} {bank} V1" for side, bank in quarters if result.measures[f"v1_{bank}_{side}_ml"] < least_ml]
