"""Streamlines in three dimensions, lit and painted from back to front over the shadow of the white matter."""

import numpy as np
from PIL import Image as Pillow
from PIL import ImageDraw, ImageFilter
from PIL.Image import Image as Bitmap

from dicom_profiles.outputs.rendering.canvas import Canvas
from dicom_profiles.outputs.rendering.scene import Scene, Size
from dicom_profiles.outputs.rendering.view import AXIAL, View, ViewPlane
from dicom_profiles.outputs.segments import Segment

FROM_BELOW = ViewPlane("from below", AXIAL.right, AXIAL.down)
# Turned 30° up from each side, so that one radiation does not hide the other.
FROM_LEFT = ViewPlane("from the left and above", (0, -1, 0), (-0.5, 0, -0.866))
FROM_RIGHT = ViewPlane("from the right and above", (0, 1, 0), (0.5, 0, -0.866))

STREAMLINES_DRAWN = 500  # of each tract; more only hide one another
PIECE_POINTS = 5
PIECE_STEP_MM = 2.0
SUPERSAMPLING = 2
SHADOW_BRIGHTNESS = 85


def fibre_picture(scene: Scene, plane: ViewPlane, size: Size) -> Canvas:
    """Return a shaded 3D picture of a sample of each tract's streamlines, seen along the plane's normal."""
    view = scene.whole_brain(plane, scene.centre, size, surround_mm=6 if plane is FROM_BELOW else -10)
    tracts = [segment for segment in scene.segments if not segment.is_margin and len(segment.tract.streamlines)]
    bitmap = _shadow(scene, view).resize((size[0] * SUPERSAMPLING, size[1] * SUPERSAMPLING)).convert("RGB")
    draw = ImageDraw.Draw(bitmap)
    pieces = [piece for segment in tracts for piece in _pieces(scene, view, segment)]
    for _, path, colour in sorted(pieces, key=lambda piece: -piece[0]):
        draw.line(path, colour, width=2)
    canvas = Canvas(view, bitmap.reduce(SUPERSAMPLING), is_slice=False)
    canvas.mark_edges()
    canvas.title("Streamlines", plane.name)
    canvas.warn(scene.warnings)
    canvas.legend([(segment.label, segment.colour) for segment in tracts])
    return canvas


def _shadow(scene: Scene, view: View) -> Bitmap:
    width, height = view.size
    across, down, _ = view.project(scene.brain).T
    bins = [round(pixels / view.pixels_per_mm / 1.5) for pixels in (height, width)]
    depth = np.sqrt(np.histogram2d(down, across, bins, ((0, height), (0, width)))[0])
    shadow = Pillow.fromarray((depth * SHADOW_BRIGHTNESS / max(depth.max(), 1)).astype(np.uint8))
    return shadow.filter(ImageFilter.GaussianBlur(0.8)).resize(view.size, Pillow.Resampling.BICUBIC)


def _pieces(scene: Scene, view: View, segment: Segment) -> list[tuple[float, list[float], tuple[int, ...]]]:
    """Return short runs of streamline, each with its depth, its pixels and its colour."""
    streamlines = segment.tract.streamlines
    chosen = np.unique(np.linspace(0, len(streamlines) - 1, STREAMLINES_DRAWN).astype(int))
    runs = [_runs(streamlines[index]) for index in chosen]
    points = view.project(scene.in_head(np.concatenate(runs)))
    depth = points[:, :, 2].mean(axis=1)
    chord = points[:, -1] - points[:, 0]
    across_the_light = np.linalg.norm(chord[:, :2], axis=1) / (np.linalg.norm(chord, axis=1) + 1e-9)
    nearness = (depth.max() - depth) / (np.ptp(depth) + 1e-9)
    # Neighbours differ a little in brightness, or a bundle would be one flat patch.
    sheen = np.repeat(np.random.default_rng(0).uniform(0.7, 1.15, len(runs)), [len(run) for run in runs])
    light = (0.4 + 0.35 * across_the_light + 0.35 * nearness) * sheen
    colours = np.clip(light[:, None] * segment.colour, 0, 255).astype(int)
    paths = (points[:, :, :2] * SUPERSAMPLING).reshape(len(points), -1)
    return list(zip(depth.tolist(), paths.tolist(), map(tuple, colours.tolist()), strict=True))


def _runs(line: np.ndarray) -> np.ndarray:
    length_mm = float(np.linalg.norm(np.diff(line, axis=0), axis=1).sum())
    steps = PIECE_POINTS - 1
    count = max(round(length_mm / PIECE_STEP_MM / steps), 1)
    kept = line[np.linspace(0, len(line) - 1, count * steps + 1).round().astype(int)]
    return kept[np.arange(count)[:, None] * steps + np.arange(PIECE_POINTS)]
