"""The optic radiation: one sheet from the LGN to the calcarine, whose front edge is Meyer's loop.

Courses are in template millimetres, on the right, drawn over the template's white matter.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from pipeline.side import Side
from pipeline.simulation.geometry.bundles import Bundle, blended, mirrored, splined
from pipeline.simulation.geometry.placement import Shape
from pipeline.simulation.geometry.template import temporal_pole_surface
from pipeline.simulation.head import Head, Loop

LGN_MM = (23.0, -24.5, -6.5)
LGN_RADIUS_MM = 3.2

# Each course: two points to leave the LGN, five in the turn, one after it, and six in the stratum and occipital lobe.
# fmt: off
FOREMOST_TAIL = [(41.5, -33, -11), (39.5, -45, -7), (36, -59, -4), (30, -73, -3), (20, -81, -2), (10, -81, 2)]
INNER_MEYER = [
    LGN_MM, (25.5, -22.6, -6.8),
    (28, -21, -7.2), (30.7, -19.7, -7.5), (33.5, -19.3, -7.8), (36.5, -20.2, -8.1), (39, -22.6, -8.2), (40.3, -28, -7),
    (40, -35, -4.5), (38.5, -45, -1.5), (35.5, -59, 1), (29, -75, 0), (20, -86, -1), (10, -89, 0),
]
CENTRAL = [
    LGN_MM, (25.3, -24, -5.5),
    (27.6, -23.7, -4.6), (30, -23.7, -3.8), (32.4, -24.3, -3), (34.6, -25.7, -2.2), (36.4, -28, -1.2), (37.5, -32, 0.4),
    (37.7, -37, 2.4), (37, -46, 5), (34.5, -59, 7), (28, -75, 7), (20, -88, 5), (12, -97, 2),
]
DIRECT = [
    LGN_MM, (24.3, -25, -4.3),
    (25.6, -25.7, -2.2), (27, -26.6, -0.1), (28.4, -27.8, 2), (29.8, -29.3, 4), (31.1, -31.2, 6), (32.4, -34.5, 8.6),
    (33.3, -39, 11), (33.6, -47, 13.5), (32, -59, 15), (26, -72, 16), (18, -79, 15), (9, -81, 12),
]
# fmt: on
# Where the bundles end, as places among the four courses from the foremost (0) to the direct (3).
BUNDLE_ENDS = {"meyer": 1.3, "central": 2.3, "direct": np.inf}
STRATUM_RADII_MM = (2.2, 2.5, 2.8, 3.3, 3.8, 3.8)  # it fans out towards the cortex

# The turn follows the temporal stem. Further forward it lies lower, and its plane tips down around the horn's tip.
# Columns: y of the apex, its x and z, and the plane's slope in degrees.
STEM = np.array([(-18, 34, -9, 15), (-12, 35, -12.5, 32), (-6, 35.3, -16, 50), (0, 35, -17, 55), (10, 35, -17, 55)])
TURN_DEGREES = np.array([-65, -33, 0, 35, 72])
APEX_SEARCH_MM = (-23.0, 14.0)
# A loop that turns behind this y pushes the inner courses back, each point by this share.
CROWDING_Y_MM = -18.0
YIELDS_TO_LOOP = np.array([0, 0.4, 0.8, 1, 1, 1, 1, 0.6, 0.3, *np.zeros(5)])
# How much of an LGN's shift each point of a course follows.
FOLLOWS_LGN = np.array([1, 0.6, 0.2, *np.zeros(11)])[:, None]
LOOP_BACK_Y_MM = -30.0


@dataclass(frozen=True, eq=False)
class SimulatedRadiation:
    """In the template's space."""

    sheet: Bundle
    places: np.ndarray  # of each fibre across the sheet
    lgn_mm: np.ndarray

    @property
    def loop(self) -> Bundle:
        """The part in the temporal stem, without the LGN."""
        fibres = self.sheet.fibres
        clear_of_lgn = np.linalg.norm(fibres - self.lgn_mm, axis=-1) > LGN_RADIUS_MM + self.sheet.radii_mm
        return self.sheet.where((fibres[..., 1] > LOOP_BACK_Y_MM) & clear_of_lgn)

    def bundle(self, name: str) -> Bundle:
        index = np.searchsorted(list(BUNDLE_ENDS.values()), self.places)
        return self.sheet.select(index == list(BUNDLE_ENDS).index(name))

    def cut_at(self, y_mm: float) -> "SimulatedRadiation":
        """Without the fibres that reach in front of `y_mm`."""
        spared = self.sheet.fronts_mm <= y_mm
        return SimulatedRadiation(self.sheet.select(spared), self.places[spared], self.lgn_mm)


def lgn_centre(head: Head, side: Side) -> np.ndarray:
    return mirrored(LGN_MM, side) + head.lgn_shift_mm(side)


def radiation_of(head: Head, shape: Shape, side: Side) -> SimulatedRadiation:
    """The radiation whose front edge lies the loop's ML-TP behind this head's temporal pole."""
    loop, shift_mm = head.loop(side), head.lgn_shift_mm(side)
    front_mm = shape.from_template(mirrored(temporal_pole_surface(), side))[:, 1].max() - loop.ml_tp_mm

    def overshoot_mm(apex_y_mm: float) -> float:
        foremost = splined(_courses(loop, apex_y_mm, side, shift_mm)[:1], _radii(loop), loop.density)
        return foremost.mapped(shape.from_template).fronts_mm[0] - front_mm

    if overshoot_mm(APEX_SEARCH_MM[0]) > 0 or overshoot_mm(APEX_SEARCH_MM[1]) < 0:
        raise ValueError(f"A {side} ML-TP of {loop.ml_tp_mm:g} mm does not fit in the temporal stem of this head")
    return radiation_to(loop, brentq(overshoot_mm, *APEX_SEARCH_MM, xtol=0.01), side, shift_mm)


def radiation_to(loop: Loop, apex_y_mm: float, side: Side, lgn_shift_mm: np.ndarray) -> SimulatedRadiation:
    """The radiation whose foremost fibre turns at this y of the template."""
    courses, places = blended(_courses(loop, apex_y_mm, side, lgn_shift_mm), _radii(loop).min())
    return SimulatedRadiation(splined(courses, _radii(loop), loop.density), places, courses[0, 0])


def _radii(loop: Loop) -> np.ndarray:
    return np.array([loop.thickness_mm / 2] * 8 + list(STRATUM_RADII_MM))


def _courses(loop: Loop, apex_y_mm: float, side: Side, lgn_shift_mm: np.ndarray) -> np.ndarray:
    courses = np.array([_foremost(loop, apex_y_mm), INNER_MEYER, CENTRAL, DIRECT])
    courses[1:, :, 1] += YIELDS_TO_LOOP * min(apex_y_mm - CROWDING_Y_MM, 0)
    return mirrored(courses, side) + FOLLOWS_LGN * lgn_shift_mm


def _foremost(loop: Loop, apex_y_mm: float) -> np.ndarray:
    """Forward over the roof of the temporal horn, round an arc, and back along the horn's outer wall."""
    x, z, slope = (np.interp(apex_y_mm, STEM[:, 0], column) for column in STEM.T[1:])
    outward = np.array([np.cos(np.radians(slope)), 0, -np.sin(np.radians(slope))])
    angles = np.radians(TURN_DEGREES)[:, None]
    arc = np.sin(angles) * outward + (np.cos(angles) - 1) * [0, 1, 0]
    turn = np.array([x, apex_y_mm, z + loop.height_mm]) + loop.turn_radius_mm * arc
    # Both limbs bow outward and upward, more when long, to keep clear of the horn and the amygdala.
    approach, retreat = _bowed(LGN_MM, turn[0], (0.07, 0, 0.04)), _bowed(turn[-1], FOREMOST_TAIL[0], (0.07, 0, -0.02))
    return np.array([LGN_MM, approach, *turn, retreat, *FOREMOST_TAIL])


def _bowed(start: np.ndarray | tuple, end: np.ndarray | tuple, bow: tuple[float, ...]) -> np.ndarray:
    return np.add(start, end) / 2 + np.multiply(bow, abs(end[1] - start[1]))
