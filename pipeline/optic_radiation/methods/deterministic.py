"""After Gorczewski et al.: track all white matter along the tensors, and keep what passes both the LGN and V1."""

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from pipeline.core.streamlines import Streamlines
from pipeline.diffusion.tensor import fit_tensors
from pipeline.findings import note
from pipeline.image import Space
from pipeline.optic_radiation.hemisphere import Hemisphere, Tracing, Untracked
from pipeline.optic_radiation.methods.shared import calcarine, reads_short, support_by_density, tissues_on_roi_grid
from pipeline.optic_radiation.tensor_paths.principal import DirectionField, connecting_fibres
from pipeline.runtime.threads import in_threads
from pipeline.tracking.rois import ROI_VOXEL_MM, Rois

# As published: 27 seeds in a diffusion voxel, and how near a fibre must pass.
MIN_FA = 0.15
SEEDS_ALONG_VOXEL = 3
LGN_WITHIN_MM, V1_WITHIN_MM = 3.0, 8.0
SEEDS_PER_TASK = 4000
MIN_FIBRES = 50
# The calcarine sulcus parts dorsal from ventral V1. Its height in MNI space, at these y.
CALCARINE_Y_MM, CALCARINE_Z_MM = (-94, -86, -78), (1, 4, 10)
SHORT_BY_MM = 20.0


def trace(hemisphere: Hemisphere) -> Tracing:
    """Return one side's radiation by deterministic tracking. Raises `Untracked` if too few fibres pass both ROIs."""
    rois = hemisphere.tracker.rois
    v1 = calcarine(hemisphere, tissues_on_roi_grid(hemisphere))
    if not v1.any() or not rois.masks["lgn"].any():
        raise Untracked("the LGN or the visual cortex lies outside the imaged grey matter")
    fibres = _fibres_between(hemisphere, rois.masks["lgn"], v1)
    if len(fibres) < MIN_FIBRES:
        raise Untracked("almost no fibres along the tensors' principal direction pass both the LGN and V1")
    findings = [reads_short("deterministic", SHORT_BY_MM)]
    dorsal = _ends_dorsally(fibres, rois, v1)
    halves = {"dorsal": dorsal, "ventral": ~dorsal}
    if min(dorsal.sum(), (~dorsal).sum()) < MIN_FIBRES:
        message = f"The {hemisphere.side} fibres reach one bank of the calcarine only, and are not split by bank."
        findings.append(note("not_split", message))
        halves = {}
    support = support_by_density(hemisphere, fibres)
    return Tracing(fibres, support, (SHORT_BY_MM, 0.0), tuple(findings), parts=halves)


def _fibres_between(hemisphere: Hemisphere, lgn: np.ndarray, v1: np.ndarray) -> Streamlines:
    directions = _principal_directions(hemisphere)
    to_lgn_mm, to_v1_mm = (ndimage.distance_transform_edt(~mask, ROI_VOXEL_MM) for mask in (lgn, v1))
    field = DirectionField(directions, to_lgn_mm, to_v1_mm, LGN_WITHIN_MM, V1_WITHIN_MM)
    spacing = hemisphere.preparation.diffusion.voxel_mm / SEEDS_ALONG_VOXEL / ROI_VOXEL_MM
    seeds = _lattice_within(np.abs(directions).sum(axis=-1) > 0, spacing)
    tasks = np.array_split(seeds, len(seeds) // SEEDS_PER_TASK + 1)
    found = in_threads(lambda part: connecting_fibres(field, part), tasks)
    parts = [Streamlines.packed(points, counts, Space.VOXEL) for points, counts in found]
    return Streamlines.joined(parts).to_patient(hemisphere.tracker.rois.grid.affine)


def _principal_directions(hemisphere: Hemisphere) -> np.ndarray:
    """Return the principal directions on the ROIs' grid, which is fine enough to need no interpolation."""
    rois, diffusion = hemisphere.tracker.rois, hemisphere.preparation.diffusion
    allowed = rois.open & ~rois.masks["medial_temporal"]
    signal = diffusion.sample(rois.grid.to_world(np.argwhere(allowed)))
    tensors = fit_tensors(signal, diffusion.bvals, diffusion.bvecs @ hemisphere.preparation.anatomy.to_head[:3, :3].T)
    directions = np.zeros((*allowed.shape, 3), dtype=np.float32)
    directions[allowed] = tensors.principal * ((tensors.fa > MIN_FA) & signal.any(axis=1))[:, None]
    return directions


def _lattice_within(mask: np.ndarray, spacing: float) -> np.ndarray:
    places = [np.arange(0, size - 1, spacing) for size in mask.shape]
    inside = np.nonzero(mask[np.ix_(*(np.rint(along).astype(int) for along in places))])
    return np.column_stack([along[index] for along, index in zip(places, inside, strict=True)]).astype(np.float32)


def _ends_dorsally(fibres: Streamlines, rois: Rois, v1: np.ndarray) -> np.ndarray:
    _, y, z = rois.mni[v1].T
    nearest = KDTree(rois.grid.to_world(np.argwhere(v1))).query(fibres.points[fibres.offsets[1:] - 1])[1]
    return (z > np.interp(y, CALCARINE_Y_MM, CALCARINE_Z_MM))[nearest]
