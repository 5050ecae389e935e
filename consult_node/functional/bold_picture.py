"""Draws a BOLD run's map and ROIs on slices of the T1, for checking by eye."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from pipeline.anatomy.t1_processing import Anatomy
from pipeline.functional.maps.rois import VisualMap
from pipeline.image import transform

COLOURS = {"lgn": "#00e5ff", "visual_cortex": "#00e060", "v1_dorsal": "#4d8dff", "v1_ventral": "#ff5ce1"}
# In the aligned head, each slice's axis and position: through the LGN and the calcarine.
SLICES = ((2, -7), (2, 6), (1, -24), (0, -9), (0, 9), (1, -82))
_SPANS_MM = ((-80, 80), (-115, 80), (-60, 85))
_ENDS = (("L", "R"), ("P", "A"))


def draw_map(found: VisualMap, anatomy: Anatomy, path: Path) -> None:
    """Write a PNG of the significant voxels and the outlines of the ROIs, with the patient's left on the left."""
    figure = Figure(figsize=(11, 7.5), facecolor="black", layout="constrained")
    panels, threshold = figure.subplots(2, 3).ravel(), found.measures["threshold_z"]
    peak = max(found.measures["peak_z"], threshold + 1)
    for panel, (axis, position_mm) in zip(panels, SLICES, strict=True):
        spans = [[position_mm] if other == axis else np.arange(*_SPANS_MM[other]) for other in range(3)]
        head = np.stack(np.meshgrid(*spans, indexing="ij"), axis=-1).squeeze(axis).swapaxes(0, 1)
        points = transform(np.linalg.inv(anatomy.to_head), head)
        panel.imshow(anatomy.t1.sample(points), cmap="gray", vmin=0, vmax=1.2, origin="lower")
        z = np.ma.masked_less(found.z.sample(points), threshold)
        overlay = panel.imshow(z, cmap="autumn", vmin=threshold, vmax=peak, origin="lower", alpha=0.8)
        for name, roi in found.rois.items():
            if (inside := roi.sample(points)).max() > 0.5:
                panel.contour(inside, [0.5], colors=COLOURS[name], linewidths=1)
        for x, letter in zip((0.01, 0.95), _ENDS[axis == 0], strict=True):
            panel.text(x, 0.5, letter, color="white", transform=panel.transAxes)
        panel.set_axis_off()
    bar = figure.colorbar(overlay, ax=list(panels), shrink=0.5)
    bar.ax.tick_params(colors="white")
    bar.ax.set_title("z", color="white")
    keys = [Line2D([], [], color=COLOURS[name], label=name) for name in found.rois]
    keys = keys or [Line2D([], [], color="black", label="no ROI was found")]
    figure.legend(handles=keys, loc="outside lower center", ncols=len(keys), labelcolor="white", frameon=False)
    figure.savefig(path, dpi=100)
