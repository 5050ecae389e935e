"""Draws a plan with the tracts and margins, in three planes through its closest approach."""

from io import BytesIO
from pathlib import Path

import numpy as np
from PIL import Image as Pillow
from PIL import ImageDraw

from dicom_profiles.outputs.rendering.canvas import BLACK, WARNING, WHITE, Canvas
from dicom_profiles.outputs.rendering.fonts import font
from dicom_profiles.outputs.rendering.view import AXIAL, CORONAL, SAGITTAL, View
from dicom_profiles.outputs.segments import MARGIN_COLOURS, SIDE_COLOURS
from pipeline.findings import Status
from pipeline.image import Image, grid_around, transform
from pipeline.planning import PlanCheck
from pipeline.planning.shapes import Cavity, Plan, Trajectory
from pipeline.planning.stored import read_radiations, read_t1, read_usable_document
from pipeline.side import Side

PLAN_COLOUR = (0, 220, 150)
PANEL_PIXELS = 480
PANEL_MM = 110.0
LINE_PIXELS = 26
TINT = 0.35
SLAB_PIXEL_MM = 0.25  # at which a path's cut through a slice is drawn


def draw_plan(folder: Path, check: PlanCheck) -> bytes:
    """Return the picture as a PNG, with each side's answer under it. Raises `UsageError` for an unreadable folder."""
    document, t1 = read_usable_document(folder), read_t1(folder)
    radiations = read_radiations(folder, document)
    to_head = np.array(document.provenance.t1_to_head) if document.provenance else np.eye(4)
    found = [clearance for clearance in check.sides.values() if clearance]
    nearest = min(found, key=lambda one: (one.margin_distance_mm, one.distance_mm, -one.overlap_ml), default=None)
    ends = (nearest.nearest_plan_ras_mm, nearest.nearest_tract_ras_mm) if nearest else [_middle(check.plan)] * 2
    on_plan, on_tract = transform(to_head, np.array(ends))
    white = max(float(np.percentile(t1.data[::4, ::4, ::4], 99.5)), 1e-6)
    height_mm = max(PANEL_MM, 2.4 * float(abs(on_tract - on_plan).max()))

    sheet = Pillow.new("RGB", (3 * PANEL_PIXELS, PANEL_PIXELS + 4 * LINE_PIXELS), BLACK)
    for column, plane in enumerate((AXIAL, CORONAL, SAGITTAL)):
        view = View(to_head, plane, on_plan, (PANEL_PIXELS, PANEL_PIXELS), height_mm)
        canvas = Canvas(view, view.grey(t1, white))
        for side, radiation in radiations.items():
            canvas.overlay(_as_bytes(radiation.margin), MARGIN_COLOURS[side])
            canvas.overlay(_as_bytes(radiation.tract), SIDE_COLOURS[side], TINT)
        _draw_shape(canvas, check.plan)
        if nearest:
            canvas.line(on_plan, on_tract)
            canvas.mark(on_tract, WHITE, 4)
        canvas.mark_edges()
        canvas.title(plane.name)
        sheet.paste(canvas.bitmap, (column * PANEL_PIXELS, 0))
    _write_answers(ImageDraw.Draw(sheet), check)
    png = BytesIO()
    sheet.save(png, "PNG", compress_level=3)
    return png.getvalue()


def _middle(plan: Plan) -> np.ndarray:
    return plan.target if isinstance(plan, Trajectory) else plan.nearest_to(plan.probes.mean(axis=0))


def _as_bytes(mask: Image) -> Image:
    return mask.with_data(mask.data.astype(np.uint8))


def _draw_shape(canvas: Canvas, plan: Plan) -> None:
    if isinstance(plan, Cavity):
        canvas.overlay(_as_bytes(plan.mask), PLAN_COLOUR, TINT)
        return
    view = canvas.view
    if plan.radius_mm:
        diagonal = (view.plane.axes[0] + view.plane.axes[1]) * view.height_mm / 2
        corners = transform(np.linalg.inv(view.to_head), view.centre + np.array([-diagonal, diagonal]))
        slab = grid_around(corners, SLAB_PIXEL_MM, SLAB_PIXEL_MM, view.to_head)
        canvas.overlay(_as_bytes(Image(plan.holds(slab.points()), slab.affine)), PLAN_COLOUR, TINT)
    entry, target = transform(view.to_head, np.array([plan.entry, plan.target]))
    canvas.dashed(entry, target, PLAN_COLOUR)
    canvas.mark(target, PLAN_COLOUR, 12)


def _write_answers(draw: ImageDraw.ImageDraw, check: PlanCheck) -> None:
    shape = (
        "the cavity" if isinstance(check.plan, Cavity) else "the path (dashed: its axis, projected; dot: its target)"
    )
    key = f"Green: {shape}. White: the nearest point of the tract, projected. Pale outline: the safety margin."
    lines = [(f"{side.capitalize()}: {check.verdict(side)}", SIDE_COLOURS[side], True) for side in Side]
    for row, (text, colour, bold) in enumerate([*lines, (f"{key} Not a certified medical device.", WHITE, False)]):
        draw.text((10, PANEL_PIXELS + LINE_PIXELS * (row + 0.6)), text, colour, font(18 if bold else 14, bold))
    if check.status is Status.REVIEW:
        at = (3 * PANEL_PIXELS - 10, PANEL_PIXELS + LINE_PIXELS * 0.6)
        draw.text(at, "REVIEW: read the findings", WARNING, font(18, True), "ra")
