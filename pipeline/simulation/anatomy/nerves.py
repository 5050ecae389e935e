"""The pathway from the eyes to the LGNs, and the olfactory tracts, in template millimetres on the right."""

import numpy as np

from pipeline.side import Side
from pipeline.simulation.anatomy.radiation import lgn_centre
from pipeline.simulation.geometry.bundles import Bundle, mirrored, tube
from pipeline.simulation.head import Head

EYE_MM = (32.0, 59.0, -37.0)
EYE_RADIUS_MM = 12.0
CHIASM_MM = (0.0, 3.5, -19.0)
NERVE = [(28.5, 46, -36.5), (23, 35, -35.5), (17, 23, -32.5), (12, 13.5, -27), (7.5, 8, -22.5)]
UNCROSSED_MM = (5.5, 3.5, -19.0)
TRACT = [(7.5, -0.5, -16), (12, -4.5, -13.5), (17, -9, -11.5), (21.5, -14, -10), (23.7, -19.5, -8.7)]
OPTIC_RADIUS_MM = 2.0
# A moved chiasm drags its nerves and tracts along, less and less out to this distance.
CHIASM_DRAG_MM = 28.0
# The chiasm's segment: the nerves lie anterior to it and the tracts posterior.
CHIASM_HALF_LENGTH_MM = 4.0

OLFACTORY = [(4.3, 49, -34.5), (4.3, 42, -34.5), (6.3, 33, -32.5), (9, 24, -28.5), (12, 16, -24), (14, 10, -19.5)]
OLFACTORY_RADII_MM = (2.2, 2.2, 1.5, 1.4, 1.4, 1.6)


def chiasm_centre(head: Head) -> np.ndarray:
    """Return the centre of this head's chiasm."""
    return np.add(CHIASM_MM, head.chiasm_shift_mm)


def optic_track(head: Head, eye: Side, lgn: Side) -> Bundle:
    """Return the fibres from one eye to one LGN."""
    through_chiasm = mirrored(UNCROSSED_MM, eye) if eye is lgn else CHIASM_MM
    centre_line = np.array([*mirrored(NERVE, eye), through_chiasm, *mirrored(TRACT, lgn), lgn_centre(head, lgn)])
    centre_line[-2] += head.lgn_shift_mm(lgn) / 2
    # The whole chiasm moves as one.
    drag = np.interp(np.linalg.norm(centre_line - CHIASM_MM, axis=1), [6, CHIASM_DRAG_MM], [1, 0])
    return tube(centre_line + np.outer(drag, head.chiasm_shift_mm), OPTIC_RADIUS_MM)


def olfactory_tract(side: Side) -> Bundle:
    """Return the olfactory tract of one side, from the bulb to the stria."""
    return tube(OLFACTORY, OLFACTORY_RADII_MM).on_side(side)


def optic_tracks(head: Head) -> dict[str, Bundle]:
    """Return the four bundles from each eye to each LGN, by name."""
    return {f"{eye}_eye_to_{lgn}_lgn": optic_track(head, eye, lgn) for eye in Side for lgn in Side}


def olfactory_tracts(head: Head) -> dict[str, Bundle]:
    """Return both olfactory tracts by name, or none if the head lacks them."""
    return {f"olfactory_{side}": olfactory_tract(side) for side in Side if head.olfactory_tracts}


def optic_segments(head: Head) -> dict[str, list[Bundle]]:
    """Return the four bundles from the eyes to the LGNs, cut into optic nerves, chiasm and optic tracts."""
    segments: dict[str, list[Bundle]] = {}
    for eye in Side:
        for lgn in Side:
            track = optic_track(head, eye, lgn)
            anterior_mm = track.fibres[..., 1] - chiasm_centre(head)[1]
            parts = {
                f"optic_nerve_{eye}": anterior_mm > CHIASM_HALF_LENGTH_MM,
                "optic_chiasm": np.abs(anterior_mm) <= CHIASM_HALF_LENGTH_MM,
                f"optic_tract_{lgn}": anterior_mm < -CHIASM_HALF_LENGTH_MM,
            }
            for name, keep in parts.items():
                segments.setdefault(name, []).append(track.where(keep))
    return segments
