"""The optic radiation: one sheet from the LGN to the calcarine, whose anterior edge is Meyer's loop.

Centre lines are in template millimetres, on the right, drawn over the template's white matter.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from pipeline.side import Side
from pipeline.simulation.geometry.bundles import Bundle, blend_centre_lines, mirrored, spline_bundle
from pipeline.simulation.geometry.placement import Shape
from pipeline.simulation.geometry.template import temporal_pole_surface
from pipeline.simulation.head import Head, Loop

LGN_MM = (23.0, -24.5, -6.5)
LGN_RADIUS_MM = 3.2

# Each line has two points to leave the LGN, five in the turn, one after it, and six in the stratum and occipital lobe.
# fmt: off
ANTERIOR_LINE_TAIL = [(41.5, -33, -11), (39.5, -45, -7), (36, -59, -4), (30, -73, -3), (20, -81, -2), (10, -81, 2)]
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
# Where the bundles end, as positions among the four centre lines from the most anterior (0) to the direct (3).
BUNDLE_ENDS = {"meyer": 1.3, "central": 2.3, "direct": np.inf}
STRATUM_RADII_MM = (2.2, 2.5, 2.8, 3.3, 3.8, 3.8)  # it fans out towards the cortex

# The turn follows the temporal stem. More anteriorly it lies lower, and its plane tips down around the horn's tip.
# Columns: y of the apex, its x and z, and the plane's slope in degrees.
STEM = np.array([(-18, 34, -9, 15), (-12, 35, -12.5, 32), (-6, 35.3, -16, 50), (0, 35, -17, 55), (10, 35, -17, 55)])
TURN_DEGREES = np.array([-65, -33, 0, 35, 72])
APEX_SEARCH_MM = (-23.0, 14.0)
# A loop that turns posterior to this y pushes the inner centre lines posteriorly, each point by this fraction.
CROWDING_Y_MM = -18.0
YIELDS_TO_LOOP = np.array([0, 0.4, 0.8, 1, 1, 1, 1, 0.6, 0.3, *np.zeros(5)])
# How much of an LGN's shift each point of a centre line follows.
FOLLOWS_LGN = np.array([1, 0.6, 0.2, *np.zeros(11)])[:, None]
LOOP_POSTERIOR_Y_MM = -30.0


@dataclass(frozen=True, eq=False)
class SimulatedRadiation:
    """The optic radiation of one side, in the template's space."""

    sheet: Bundle
    places: np.ndarray  # of each fibre across the sheet
    lgn_mm: np.ndarray

    @property
    def loop(self) -> Bundle:
        """The part in the temporal stem, without the LGN."""
        fibres = self.sheet.fibres
        clear_of_lgn = np.linalg.norm(fibres - self.lgn_mm, axis=-1) > LGN_RADIUS_MM + self.sheet.radii_mm
        return self.sheet.where((fibres[..., 1] > LOOP_POSTERIOR_Y_MM) & clear_of_lgn)

    def bundle(self, name: str) -> Bundle:
        """Return the fibres of the `meyer`, `central` or `direct` bundle."""
        index = np.searchsorted(list(BUNDLE_ENDS.values()), self.places)
        return self.sheet.select(index == list(BUNDLE_ENDS).index(name))

    def cut_at(self, y_mm: float) -> "SimulatedRadiation":
        """Return the radiation without the fibres that extend anterior to `y_mm`."""
        spared = self.sheet.max_y_mm <= y_mm
        return SimulatedRadiation(self.sheet.select(spared), self.places[spared], self.lgn_mm)


def lgn_centre(head: Head, side: Side) -> np.ndarray:
    """Return the centre of this head's LGN on one side."""
    return mirrored(LGN_MM, side) + head.lgn_shift_mm(side)


def build_radiation(head: Head, shape: Shape, side: Side) -> SimulatedRadiation:
    """Return the radiation whose anterior edge lies the loop's ML-TP posterior to this head's temporal pole.

    Raises `ValueError` if such a loop does not fit in the temporal stem.
    """
    loop, shift_mm = head.loop(side), head.lgn_shift_mm(side)
    tip_y_mm = shape.from_template(mirrored(temporal_pole_surface(), side))[:, 1].max() - loop.ml_tp_mm

    def overshoot_mm(apex_y_mm: float) -> float:
        anterior_fibre = spline_bundle(_centre_lines(loop, apex_y_mm, side, shift_mm)[:1], _radii(loop), loop.density)
        return anterior_fibre.mapped(shape.from_template).max_y_mm[0] - tip_y_mm

    if overshoot_mm(APEX_SEARCH_MM[0]) > 0 or overshoot_mm(APEX_SEARCH_MM[1]) < 0:
        raise ValueError(f"A {side} ML-TP of {loop.ml_tp_mm:g} mm does not fit in the temporal stem of this head")
    return radiation_with_apex(loop, brentq(overshoot_mm, *APEX_SEARCH_MM, xtol=0.01), side, shift_mm)


def radiation_with_apex(loop: Loop, apex_y_mm: float, side: Side, lgn_shift_mm: np.ndarray) -> SimulatedRadiation:
    """Return the radiation whose most anterior fibre turns at this y of the template."""
    centre_lines, places = blend_centre_lines(_centre_lines(loop, apex_y_mm, side, lgn_shift_mm), _radii(loop).min())
    return SimulatedRadiation(spline_bundle(centre_lines, _radii(loop), loop.density), places, centre_lines[0, 0])


def _radii(loop: Loop) -> np.ndarray:
    return np.array([loop.thickness_mm / 2] * 8 + list(STRATUM_RADII_MM))


def _centre_lines(loop: Loop, apex_y_mm: float, side: Side, lgn_shift_mm: np.ndarray) -> np.ndarray:
    centre_lines = np.array([_anterior_line(loop, apex_y_mm), INNER_MEYER, CENTRAL, DIRECT])
    centre_lines[1:, :, 1] += YIELDS_TO_LOOP * min(apex_y_mm - CROWDING_Y_MM, 0)
    return mirrored(centre_lines, side) + FOLLOWS_LGN * lgn_shift_mm


def _anterior_line(loop: Loop, apex_y_mm: float) -> np.ndarray:
    """Return the line that runs over the temporal horn's roof, round an arc, and back along its lateral wall."""
    x, z, slope = (np.interp(apex_y_mm, STEM[:, 0], column) for column in STEM.T[1:])
    lateral = np.array([np.cos(np.radians(slope)), 0, -np.sin(np.radians(slope))])
    angles = np.radians(TURN_DEGREES)[:, None]
    arc = np.sin(angles) * lateral + (np.cos(angles) - 1) * [0, 1, 0]
    turn = np.array([x, apex_y_mm, z + loop.height_mm]) + loop.turn_radius_mm * arc
    # Both limbs bow laterally and superiorly, more when long, to keep clear of the horn and the amygdala.
    approach, retreat = (
        _bowed_midpoint(LGN_MM, turn[0], (0.07, 0, 0.04)),
        _bowed_midpoint(turn[-1], ANTERIOR_LINE_TAIL[0], (0.07, 0, -0.02)),
    )
    return np.array([LGN_MM, approach, *turn, retreat, *ANTERIOR_LINE_TAIL])


def _bowed_midpoint(start: np.ndarray | tuple, end: np.ndarray | tuple, bow: tuple[float, ...]) -> np.ndarray:
    return np.add(start, end) / 2 + np.multiply(bow, abs(end[1] - start[1]))
