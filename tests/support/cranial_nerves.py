"""What the tests and the validation of the cranial nerves share: recipes, a displaced chiasm and an error measure."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from pipeline.image import Image, grid_around
from pipeline.pathways.loading import load_recipes
from pipeline.simulation import Head, Truth

RECIPES = load_recipes(("optic-nerve", "olfactory"))
HEAD_WITH_MOVED_CHIASM = replace(Head.varied(41, 26, 28), chiasm_shift_mm=(0, 0, 8))


def centre_line_error_mm(mask: Image, truth: Truth, name: str) -> float:
    """Return the mean distance between the centres of the mask and of the true mask of the tract `name`.

    The centres are taken in sections 2 mm apart along the true centre line.
    """
    name = name.replace("olfactory_tract", "olfactory")
    found, true = mask.occupied_points(), truth.mask(name).occupied_points()
    if name == "optic_chiasm":  # it is wider than long, so it has no centre line
        return float(np.linalg.norm(found.mean(axis=0) - true.mean(axis=0)))
    line = truth.centre_line(name)
    along_mm = np.concatenate([[0], np.cumsum(np.linalg.norm(np.diff(line, axis=0), axis=1))])
    of_found, of_true = (along_mm[KDTree(line).query(points)[1]] // 2 for points in (found, true))
    sections = np.intersect1d(of_found, of_true)[1:-1]  # the end sections gather all that lies beyond
    offsets = [found[of_found == at].mean(axis=0) - true[of_true == at].mean(axis=0) for at in sections]
    return float(np.linalg.norm(offsets, axis=1).mean())


def drawn_chiasm(truth: Truth) -> Image:
    """Return a user ROI as rough as a person would draw it: an ellipsoid 1.7 mm off centre, on a grid of its own."""
    grid = grid_around(truth.chiasm, 0.8, pad_mm=10)
    return Image(np.linalg.norm((grid.points() - truth.chiasm - 1) / [7, 4, 3.5], axis=-1) <= 1, grid.affine)
