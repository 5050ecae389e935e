"""After Renauld et al. 2016: seed the thalamus, keep what reaches the visual cortex, and reject the splenium."""

from functools import cache
from pathlib import Path

import numpy as np
from dipy.tracking.distances import bundles_distances_mdf
from dipy.tracking.streamline import set_number_of_points

from pipeline.io.text_files import read_toml
from pipeline.measures.centre_lines import resample_streamlines
from pipeline.measures.lgn import seeds_in_nucleus
from pipeline.optic_radiation.hemisphere import Hemisphere, Tracing, Untracked
from pipeline.optic_radiation.methods.shared import reads_short, support_by_density
from pipeline.tracking.recipe import EXCLUSION, Recipe
from pipeline.tracking.tracker import Starts

RECIPES = Path(__file__).parents[2] / "pathways" / "recipes"
# Published: 50. The tracker is quick, and with more the loop's few streamlines are not left to chance.
SEEDS_PER_VOXEL = 200
MIN_STREAMLINES = 200
MDF_POINTS = 12
SHORT_BY_MM = 15.0


def trace(hemisphere: Hemisphere) -> Tracing:
    """Return one side's radiation from thalamic seeds. Raises `Untracked` if too few streamlines reach the cortex."""
    preparation, side, given = hemisphere.preparation, hemisphere.side, hemisphere.tracker.rois
    shared = {name: given.image(name) for name in ("lgn", "near_visual_cortex", EXCLUSION)}
    tracker = preparation.tracker(Recipe.load(RECIPES / "thalamic.toml"), side, shared)
    thalamus = tracker.rois.masks["thalamus"] | tracker.rois.masks["lgn"]
    seeds = seeds_in_nucleus(tracker, preparation.anatomy, thalamus)
    attempts = SEEDS_PER_VOXEL * int(seeds.sum())
    found = tracker.track("radiation", Starts.within(seeds), attempts, attempts).streamlines
    in_mni = preparation.anatomy.mni.to_mni(resample_streamlines(found, MDF_POINTS)) * [side.sign, 1, 1]
    radiation = found.select(nearer_radiation_than_splenium(in_mni))
    radiation = radiation.from_first(tracker.rois.holds("outlet", radiation.points))
    if len(radiation) < MIN_STREAMLINES:
        raise Untracked("almost no streamlines run from the thalamus to the visual cortex")
    return Tracing(
        streamlines=radiation,
        support=support_by_density(hemisphere, radiation),
        uncertainty_mm=(SHORT_BY_MM, 0.0),
        findings=(reads_short("thalamic", SHORT_BY_MM),),
        fibres=tracker.field,
    )


def nearer_radiation_than_splenium(lines: np.ndarray) -> np.ndarray:
    """Return which streamlines are nearer to a model of the radiation than to any model of the splenium.

    `lines` has the shape (n, MDF_POINTS, 3), and is in MNI millimetres on the right side.
    """
    return _min_mdf_mm(lines, _models()["radiation"]) < _min_mdf_mm(lines, _models()["splenium"])


def _min_mdf_mm(lines: np.ndarray, models: list[np.ndarray]) -> np.ndarray:
    """Return each line's minimum average direct-flip (MDF) distance to the nearest model (Garyfallidis et al. 2012)."""
    return bundles_distances_mdf(list(lines), models).min(axis=1) if len(lines) else np.empty(0)


@cache
def _models() -> dict[str, list[np.ndarray]]:
    drawn = read_toml(RECIPES / "thalamic-models.toml")
    return {
        name: [set_number_of_points(np.array(line, dtype=float), MDF_POINTS) for line in lines]
        for name, lines in drawn.items()
    }
