"""Meyer's loop in one hemisphere: the sum over its paths, the edge that they give, and streamlines drawn from them."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.special import softmax

from pipeline.core.streamlines import Streamlines
from pipeline.image import Image, bounding_box
from pipeline.optic_radiation.hemisphere import Hemisphere, Untracked
from pipeline.optic_radiation.meyers_loop.anterior_edge import AnteriorEdge, find_anterior_edge
from pipeline.tracking.field import scaled_coefficients
from pipeline.tracking.path_sum import PathSum, sum_paths
from pipeline.tracking.recipe import EXCLUSION, TRACKING_MASK


@dataclass(frozen=True, eq=False)
class MeyersLoop:
    """The sum over one loop's paths, and its edge. Positions are millimetres anterior in the aligned head."""

    paths: PathSum
    anterior_edge: AnteriorEdge
    slices_mm: np.ndarray  # of each coronal slice of the sum
    lgn_mm: float
    in_stem: np.ndarray  # where a path may turn

    @property
    def edge_mm(self) -> float:
        """The position of the anterior edge."""
        return float(self.slices_mm[0]) + self.anterior_edge.edge

    @property
    def uncertainty_mm(self) -> tuple[float, float]:
        """How much further anterior, and posterior, the data could put the edge."""
        return (
            self.anterior_edge.possible - self.anterior_edge.edge,
            self.anterior_edge.edge - self.anterior_edge.certain,
        )

    def sample(self, from_mm: float, to_mm: float, count: int, seed: int = 0) -> Streamlines:
        """Draw paths to the sagittal stratum, as many turning in each slice between the two positions.

        Few fibres make the loop's edge, and a surgeon needs them as much as the many behind it.
        """
        wanted = np.clip(np.minimum(to_mm - self.slices_mm, self.slices_mm - from_mm) + 0.5, 0, 1)
        levels = np.where(self.in_stem & (self.paths.apexes > 0), self.anterior_edge.levels, -1e9)
        odds = softmax(levels, axis=(0, 2)) * wanted[:, None] * (levels > -1e9)
        return self.paths.sample(odds, count, seed) if odds.any() else Streamlines.of([])


def find_meyers_loop(hemisphere: Hemisphere, start: np.ndarray) -> MeyersLoop:
    """Sum the paths from the mask `start` through the temporal stem, and read their edge.

    Raises `Untracked` where the ROIs leave no room for a path.
    """
    rois, search = hemisphere.tracker.rois, hemisphere.tracker.recipe.searches["loop"]
    searched = rois.masks[search.within] & rois.masks[TRACKING_MASK]
    # Grown, because a step is longer than a thin exclusion ROI is thick.
    allowed = searched & ~ndimage.binary_dilation(rois.masks[EXCLUSION])
    if not all((allowed & rois.masks[name]).any() for name in search.roi_names):
        raise Untracked("the ROIs leave no way from the LGN through the temporal stem")
    box, sign = bounding_box(searched), hemisphere.side.sign

    def on_lattice(volume: np.ndarray) -> Image:
        part = Image(volume, rois.grid.affine).cropped(box)
        to_lateral = np.diag([sign, 1.0, 1.0, 1.0])
        to_lateral[0, 3] = 0 if sign > 0 else len(part.data) - 1
        return Image(part.data[::sign], part.affine @ to_lateral)

    def mask(name: str) -> np.ndarray:
        return on_lattice(rois.masks[name] & allowed).data

    # Fitted whatever is excluded, so that a rerun with another exclusion ROI finds them in the cache.
    fods = _fods(hemisphere, on_lattice(searched))
    fods.data[~on_lattice(allowed).data] = 0
    paths = sum_paths(search, fods, mask(search.typical), on_lattice(start & allowed).data, mask(search.end))
    slices_mm = hemisphere.preparation.anatomy.anterior_mm(fods.grid.points()[0, :, 0])
    gate = float(np.nonzero(mask(search.gate))[1].mean())
    # The ROI is carried on posteriorly: a sliver between its oblique face and the gate would read as a gap in the loop.
    in_stem = np.logical_or.accumulate(mask(search.turn_in)[:, ::-1], axis=1)[:, ::-1]
    in_stem |= (np.arange(len(slices_mm)) < gate)[:, None]
    outside_mm = ndimage.distance_transform_edt(~on_lattice(rois.masks[search.usual_turn]).data)
    anterior_edge = find_anterior_edge(paths.apexes * in_stem, outside_mm, gate)
    return MeyersLoop(
        paths, anterior_edge, slices_mm, float(hemisphere.preparation.anatomy.anterior_mm(hemisphere.lgn)), in_stem
    )


def _fods(hemisphere: Hemisphere, mask: Image) -> Image:
    """Fit FODs at the lattice's own voxels, in its axes. Interpolating the tracker's would blur the edge."""
    diffusion = hemisphere.preparation.diffusion
    signal, bvecs = diffusion.sample(mask.occupied_points()), diffusion.bvecs @ mask.affine[:3, :3]
    coefficients = scaled_coefficients(hemisphere.preparation.fods(f"{hemisphere.side}-loop", signal, bvecs))
    data = np.zeros((*mask.data.shape, coefficients.shape[1]), dtype=np.float32)
    data[mask.data] = coefficients
    return mask.with_data(data)
