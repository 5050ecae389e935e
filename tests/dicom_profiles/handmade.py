"""A small result made by hand, for tests of what is done with results. It takes a fraction of a second."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy import ndimage

from pipeline.core.streamlines import Streamlines
from pipeline.image import Grid, Image
from pipeline.result import Evidence, Measure, Opinion, Radiation, ResectionEffect, Result, RoiUse, Tract, TractProfile
from pipeline.side import Side

POLE_Y = 45.0
ML_TP_MM = {Side.LEFT: 33.4, Side.RIGHT: 24.1}
MARKER = np.array([-14.0, 17.0, 10.0])  # a bright ball, off centre along every axis


def centred_grid(shape=(36, 44, 28), spacing=(3.0, 3.0, 3.0), axes=None):
    """`axes` holds the RAS direction of each voxel axis as a column."""
    affine = np.eye(4)
    affine[:3, :3] = (np.eye(3) if axes is None else axes) * spacing
    affine[:3, 3] = affine[:3, :3] @ (1 - np.array(shape)) / 2
    return Grid(shape, affine)


def head(grid=None):
    grid = grid or centred_grid()
    points = grid.points()
    radius = np.linalg.norm(points / (50, 60, 38), axis=-1)
    marker = 3000 * np.exp(-np.sum((points - MARKER) ** 2, axis=-1) / 50)
    return Image(np.rint(300 * (radius < 1) + 300 * (radius < 0.8) + marker).astype(np.float32), grid.affine)


def tract_along(t1, structure, side, corners, **more):
    course = np.concatenate([np.linspace(a, b, 20) for a, b in pairwise(corners)])
    lines = Streamlines.of([course + shift for shift in np.random.default_rng(0).uniform(-2, 2, (30, 3))])
    mask = np.zeros(t1.data.shape, bool)
    mask[tuple(np.clip(np.rint(t1.grid.to_voxel(lines.points)).astype(int), 0, np.array(mask.shape) - 1).T)] = True
    return Tract(structure, side, t1.with_data(mask), lines, **more)


def radiation(t1, side):
    ml_tp = ML_TP_MM[side]
    tip = np.array([32.0 * side.sign, POLE_Y - ml_tp, -10.0])
    course = [(18 * side.sign, -8, -4), tip - (0, 2, 0), (38 * side.sign, -15, -4), (12 * side.sign, -48, 4)]
    tract = tract_along(t1, "optic_radiation", side, course)
    margin = t1.with_data(ndimage.binary_dilation(tract.mask.data, np.ones((3, 3, 3))))
    cuts = [ResectionEffect(n, n > ml_tp - 3, float(np.clip((n - ml_tp) / 20, 0, 1))) for n in range(20, 61, 5)]
    spread = (round(ml_tp - 2.6, 1), round(ml_tp + 2.2, 1))
    pole = np.array([30.0 * side.sign, POLE_Y, -14.0])
    return Radiation(tract, margin, 3.0, ml_tp, spread, round(ml_tp + 1.3, 1), tip, pole, tuple(cuts))


def small_result(t1=None, findings=(), sides=tuple(Side)):
    """Both radiations on `t1`, the left one short. A side that is not in `sides` is None."""
    t1 = t1 or head()
    white = t1.with_data((t1.data > 450).astype(np.float32))
    return Result(
        t1=t1,
        to_head=np.eye(4),
        radiations={side: radiation(t1, side) if side in sides else None for side in Side},
        findings=tuple(findings),
        evidence=Evidence(
            white, white, t1, t1, *(t1.with_data(np.multiply.outer(white.data, fa)) for fa in (0.5, (0, 0.5, 0)))
        ),
        provenance={"method": "consult", "corrections": {"motion": "rigid"}, "versions": {"numpy": np.__version__}},
        seconds={"anatomy": 1.0, "tracking": 2.0},
    )


def with_everything(result):
    """`result`, with something in each of its optional parts."""
    t1 = result.t1

    def measured(tract):
        fa = 0.4 if tract.side is Side.LEFT else 0.5
        measures = (Measure("fa", "Mean FA", fa, "1"), Measure("lgn_mm3", "LGN volume", fa * 300, "mm3"))
        profile = TractProfile("fa", "FA", "1", (None, fa, 0.31, 0.25, 0.36), (0.47, 0.47, 0.25, 0.33, 0.33))
        return replace(tract, measures=measures, profiles=(profile,))

    def further(structure, side, *corners):
        return measured(tract_along(t1, structure, side, corners))

    chiasm = further("optic_chiasm", None, (-5, 20, -12), (5, 20, -12))
    return replace(
        result,
        radiations={
            side: r and replace(r, tract=measured(r.tract), bundles={"meyer": r.tract})
            for side, r in result.radiations.items()
        },
        pathways={
            "optic_nerve": {
                "optic_tract_left": further("optic_tract", Side.LEFT, (-8, 16, -12), (-15, -2, -6)),
                "optic_chiasm": chiasm,
                "optic_nerve_right": None,
            },
            "own": {"right": further("frontal_aslant_bundle", Side.RIGHT, (25, 25, 5), (10, 20, 25))},
        },
        opinions=(Opinion("contrack", Side.LEFT, 29.7, np.array([-31.0, POLE_Y - 29.7, -10.0])),),
        rois=(RoiUse("chiasm", True, chiasm.mask), RoiUse("brain", False, t1.with_data(t1.data > 450))),
    )
