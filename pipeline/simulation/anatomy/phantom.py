"""The tissues of a whole head in the template's space: the template's brain, with a skull and a face drawn round it.

Nothing here depends on the loops, so neither does the T1.
"""

from enum import IntEnum
from functools import cache

import numpy as np
from scipy import ndimage

from pipeline.image import Grid, Image
from pipeline.side import Side
from pipeline.simulation.anatomy import lesions, nerves
from pipeline.simulation.anatomy.radiation import LGN_RADIUS_MM, lgn_centre, radiation_with_apex
from pipeline.simulation.geometry.bundles import Bundle, ball, tube
from pipeline.simulation.geometry.placement import resample
from pipeline.simulation.geometry.template import template_images
from pipeline.simulation.head import Head, Loop


class PhantomChannel(IntEnum):
    """An index on a phantom's last axis: four volume fractions (the rest is bone, fat or air), and T1 brightness.

    The order is not that of `pipeline.core.tissue.Tissue`, which indexes the tissue fractions of a segmented T1.
    """

    WHITE = 0
    GREY = 1
    CSF = 2
    MUSCLE = 3
    T1 = 4


FULL = 255  # the byte that stands for 1
WHITE_T1 = 0.81
T1_GAMMA = 1.5  # averaging has flattened the template: this gives back an MPRAGE's contrast

Material = tuple[float, float, float, float, float]  # a value for each PhantomChannel
WHITE_MATTER: Material = (0.95, 0.05, 0, 0, 0.79)
NUCLEUS: Material = (0.45, 0.55, 0, 0, 0.65)
OLFACTORY_TISSUE: Material = (0.7, 0.3, 0, 0, 0.65)
CSF: Material = (0, 0, 1, 0, 0.13)
BONE: Material = (0, 0, 0, 0, 0.04)
MARROW: Material = (0, 0, 0, 0.1, 0.3)
FLESH: Material = (0, 0, 0, 1, 0.42)
FAT: Material = (0, 0, 0, 0.3, 1)
AIR: Material = (0, 0, 0, 0, 0)

# From the brain outwards, each with the distance at which it ends.
LAYERS_MM = ((1.5, CSF), (3.5, BONE), (5.5, MARROW), (7.5, BONE), (9.0, FLESH), (11.5, FAT), (13.0, FLESH))
SKULL_MM = 7.5
CRANIUM_ROUNDING_MM = 16.0  # the skull bridges hollows narrower than a ball of this radius
BOX_MM = ((-98, -134, -110), (98, 110, 104))

SINUSES = tube([(0, 20, -46), (0, 60, -50)], 11)
HORN = [(36.5, -17, -18), (34.5, -10.5, -23), (31.5, -5.5, -26)]
HORN_RADIUS_MM = 1.5
# The template's temporal stem is blurred by averaging. It is whitened along loops of all these lengths, in every head.
STEM_APEXES_Y_MM = (-10.0, -5.0, 0.0, 5.0)
OPTIC_SHEATH_MM = 1.0
# The template's own nucleus is wiped out, or a head whose LGN has moved would have two.
TEMPLATE_LGN = tube([(23.3, -23.3, -5.6), (22, -27, -4.3)], 3.8)


def build_phantom(head: Head, voxel_mm: int) -> Image:
    """Return the head's phantom, as bytes with a `PhantomChannel` on the last axis."""
    common = _common_phantom(voxel_mm)
    phantom = common.with_data(common.data.copy())
    _draw_nerves(phantom, head)
    for side in Side:
        _paint(phantom, ball(lgn_centre(head, side), LGN_RADIUS_MM), NUCLEUS)
    if head.cyst:
        _paint(phantom, lesions.cyst_cavity(head.cyst), CSF)
    if head.resection:
        for cavity in lesions.resection_cavities(head.resection):
            _paint(phantom, cavity, CSF, only_brain=True, from_y_mm=lesions.posterior_wall_y_mm(head.resection))
    return phantom


def horn(side: Side) -> Bundle:
    """Return the anterior end of the temporal horn, which the template shows only faintly."""
    return tube(HORN, HORN_RADIUS_MM).on_side(side)


@cache
def head_points() -> np.ndarray:
    """Return a lattice of points through the whole head, down to the jaw."""
    phantom = _common_phantom(2)
    return phantom.grid.to_world(3 * np.argwhere(phantom.data[::3, ::3, ::3, PhantomChannel.T1]))


@cache
def _common_phantom(voxel_mm: int) -> Image:
    grid = _box_grid(voxel_mm)
    phantom = Image(np.zeros((*grid.shape, len(PhantomChannel)), np.uint8), grid.affine)
    _draw_face(phantom)
    _draw_cranium(phantom)
    _paint(phantom, SINUSES, AIR)
    for side in Side:
        _draw_orbit(phantom, side)
    _insert_brain(phantom, voxel_mm)
    for side in Side:
        for apex_y_mm in STEM_APEXES_Y_MM:
            _paint(
                phantom, radiation_with_apex(Loop(), apex_y_mm, side, np.zeros(3)).loop, WHITE_MATTER, only_brain=True
            )
        _paint(phantom, horn(side), CSF)
        _paint(phantom, TEMPLATE_LGN.on_side(side), WHITE_MATTER, only_brain=True)
    return phantom


def _box_grid(voxel_mm: int) -> Grid:
    low, high = np.array(BOX_MM)
    affine = np.diag([voxel_mm, voxel_mm, voxel_mm, 1.0])
    affine[:3, 3] = low
    return Grid(tuple(((high - low) // voxel_mm + 1).tolist()), affine)


def _paint(
    phantom: Image, shape: Bundle, material: Material, only_brain: bool = False, from_y_mm: float = -np.inf
) -> None:
    voxels, fraction, _ = shape.cover(phantom.grid)
    old = phantom.data[voxels].astype(np.float32)
    if only_brain:
        fraction = fraction * np.minimum((old[:, PhantomChannel.WHITE] + old[:, PhantomChannel.GREY]) / (FULL / 2), 1)
    if np.isfinite(from_y_mm):
        anterior_mm = phantom.grid.to_world(np.transpose(voxels))[:, 1] - from_y_mm
        fraction = fraction * np.clip(0.5 + anterior_mm / phantom.grid.spacing_mm[1], 0, 1)
    phantom.data[voxels] = old + fraction[:, None] * (FULL * np.array(material, np.float32) - old) + 0.5


def _draw_face(phantom: Image) -> None:
    _paint(phantom, tube([(0, -30, -60), (0, -30, -110)], 58), FLESH)  # the neck
    _paint(phantom, tube([(0, 79, -28), (0, 90, -62)], (6, 12)), FLESH)  # the nose
    for side in Side:
        _paint(phantom, tube([(24, 30, -42), (12, 32, -85)], 46).on_side(side), FLESH)  # cheek and jaw
        _paint(phantom, tube([(81, -28, -22), (77, -22, -50)], (9, 7)).on_side(side), FLESH)  # the ear


def _draw_cranium(phantom: Image) -> None:
    """Draw the layers of skull and scalp by their distance from the brain, in tenths of a millimetre."""
    distance_mm = resample(_distance_from_brain(), phantom.grid, lambda points: points)[..., 0]
    tenths = (10 * np.maximum(distance_mm, 0)).astype(np.int16)
    ends_mm, materials = zip(*LAYERS_MM, strict=True)
    layer = np.searchsorted(ends_mm, np.arange(tenths.max() + 1) / 10)
    profile = ndimage.uniform_filter1d(FULL * np.array([*materials, AIR])[layer], 10, axis=0).astype(np.uint8)
    drawn = (tenths < 10 * SKULL_MM) | ((tenths < 10 * (ends_mm[-1] + 1)) & (phantom.data[..., PhantomChannel.T1] == 0))
    phantom.data[drawn] = profile[tenths[drawn]]


@cache
def _distance_from_brain() -> Image:
    """Return the distance from the brain's rounded outline. It is accurate as far as the outside of the scalp."""
    grid = _box_grid(2)
    brain = np.zeros(grid.shape, bool)
    brain[_template_part(grid)] = _crop_to_box(template_images().t1.data, 2) > 0
    swollen = ndimage.distance_transform_edt(~brain, 2) <= CRANIUM_ROUNDING_MM
    distance_mm = CRANIUM_ROUNDING_MM + 0.5 - ndimage.distance_transform_edt(swollen, 2)
    return Image(ndimage.gaussian_filter(distance_mm, 1, output=np.float32)[..., None], grid.affine)


def _draw_orbit(phantom: Image, side: Side) -> None:
    _paint(phantom, tube([nerves.NERVE[2], nerves.NERVE[1], nerves.EYE_MM], (3.5, 9, 15.5)).on_side(side), FAT)
    _paint(phantom, ball(nerves.EYE_MM, nerves.EYE_RADIUS_MM + 1).on_side(side), FLESH)
    _paint(phantom, ball(nerves.EYE_MM, nerves.EYE_RADIUS_MM).on_side(side), CSF)


def _insert_brain(phantom: Image, voxel_mm: int) -> None:
    t1, grey, white = (_crop_to_box(image.data, voxel_mm) for image in template_images())
    inside = t1 > 0
    t1, grey, white = t1[inside], grey[inside], white[inside]
    channels = [white, grey, np.maximum(1 - grey - white, 0), np.zeros_like(t1), t1**T1_GAMMA]
    phantom.data[_template_part(phantom.grid)][inside] = FULL * np.stack(channels, axis=-1) + 0.5


def _crop_to_box(data: np.ndarray, voxel_mm: int) -> np.ndarray:
    """Return the template's voxels that lie in the box, which shares its left, posterior and right faces."""
    top = int(template_images().t1.grid.to_voxel(np.array(BOX_MM[1]))[2])
    return data[::voxel_mm, ::voxel_mm, : top + 1 : voxel_mm]


def _template_part(grid: Grid) -> tuple[slice, ...]:
    t1 = template_images().t1
    start = np.rint(grid.to_voxel(t1.affine[:3, 3])).astype(int)
    return tuple(map(slice, start, start + _crop_to_box(t1.data, int(grid.spacing_mm[0])).shape))


def _draw_nerves(phantom: Image, head: Head) -> None:
    """Draw the cranial nerves. CSF comes first: it sheathes them, and erases the template's own chiasm."""
    for track in [*nerves.optic_tracks(Head()).values(), *nerves.optic_tracks(head).values()]:
        in_cistern_or_orbit = track.fibres[..., 1] > nerves.TRACT[0][1] - 2
        _paint(phantom, track.widened(OPTIC_SHEATH_MM).where(in_cistern_or_orbit), CSF)
    for side in Side:
        groove = nerves.olfactory_tract(side)
        _paint(phantom, groove.widened(0.5).where(groove.fibres[..., 1] > nerves.OLFACTORY[-2][1]), CSF)
    for track in nerves.optic_tracks(head).values():
        _paint(phantom, track, WHITE_MATTER)
    for tract in nerves.olfactory_tracts(head).values():
        _paint(phantom, tract, OLFACTORY_TISSUE)
