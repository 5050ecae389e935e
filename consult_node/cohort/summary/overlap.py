"""Builds maps in MNI space of the fraction of people whose tract includes each voxel."""

import shutil
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from pipeline.anatomy.template import template
from pipeline.image import Image, Space
from pipeline.result_folder.writer import MNI_IMAGES

# The slices lie where a structure's tracts are densest, at these quantiles of their height.
HEIGHT_QUANTILES = (0.05, 0.2, 0.45, 0.75)


@dataclass(frozen=True, eq=False)
class OverlapMap:
    """The fraction of people whose tract includes each voxel."""

    fraction: Image  # on the template's grid
    people: int  # in whom the tract was found


def overlap_maps(results: Iterable[tuple[str, Path]]) -> dict[str, OverlapMap]:
    """Return a map for each tract, from pairs of a person and a result folder.

    A person's sessions together have the weight of one.
    """
    masks: dict[str, list[tuple[str, Path]]] = defaultdict(list)
    for person, folder in results:
        for file in (folder / MNI_IMAGES).glob("*.nii.gz"):
            masks[file.name.removesuffix(".nii.gz")].append((person, file))
    return {name: _overlap(masks[name]) for name in sorted(masks)}


def write_maps(maps: Mapping[str, OverlapMap], folder: Path) -> None:
    """Replace `folder` with one that holds a NIfTI file for each map."""
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    for name, overlap in maps.items():
        overlap.fraction.save(folder / f"{name}.nii.gz")


def draw_maps(maps: Mapping[str, OverlapMap], path: Path) -> None:
    """Save a picture with a row of axial slices for each structure. The patient's right is on the left, as in PACS."""
    structures: dict[str, dict[str, OverlapMap]] = defaultdict(dict)
    for name, overlap in maps.items():
        structure = name.removesuffix("_left").removesuffix("_right")
        structures[structure][name.removeprefix(structure).strip("_")] = overlap
    t1 = template("t1")
    figure = Figure(figsize=(12, 3.6 * len(structures)), layout="constrained")
    rows = figure.subfigures(len(structures), squeeze=False)[:, 0]
    for row, (structure, sides) in zip(rows, structures.items(), strict=True):
        fraction = np.max([overlap.fraction.data for overlap in sides.values()], axis=0)
        counts = ", ".join(f"{side} n = {overlap.people}".strip() for side, overlap in sides.items())
        row.suptitle(f"{structure.replace('_', ' ').capitalize()} ({counts})", parse_math=False)
        heights = np.searchsorted(fraction.sum(axis=(0, 1)).cumsum(), np.multiply(HEIGHT_QUANTILES, fraction.sum()))
        for axes, k in zip(row.subplots(1, len(heights)), heights, strict=True):
            axes.imshow(t1.data[::-1, :, k].T, "gray", origin="lower", vmin=0, vmax=1)
            shown = axes.imshow(np.ma.masked_equal(fraction[::-1, :, k].T, 0), "plasma", origin="lower", vmin=0, vmax=1)
            axes.set_title(f"z = {t1.grid.to_world(np.array([0, 0, k]))[2]:.0f} mm", size=10)
            for letter, x in (("R", 0.03), ("L", 0.93)):
                axes.text(x, 0.93, letter, color="white", transform=axes.transAxes)
            axes.set_axis_off()
        row.colorbar(shown, ax=row.axes, label="Fraction of people", shrink=0.8)
    figure.savefig(path, dpi=110)


def _overlap(masks: list[tuple[str, Path]]) -> OverlapMap:
    grid, sessions = template("t1").grid, Counter(person for person, _ in masks)
    total = np.zeros(grid.shape, dtype=np.float32)
    for person, file in masks:
        voxels = np.rint(grid.to_voxel(Image.load(file).occupied_points())).astype(int)
        inside = np.all((voxels >= 0) & (voxels < grid.shape), axis=1)
        total[tuple(voxels[inside].T)] += 1 / sessions[person]
    return OverlapMap(Image(np.minimum(total / len(sessions), 1), grid.affine, Space.MNI), len(sessions))
