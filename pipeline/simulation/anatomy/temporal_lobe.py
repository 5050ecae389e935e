"""What misleads a search for Meyer's loop in real brains: the temporal pole's fibres, and dispersion in the stem.

Centre lines are in template millimetres, on the right. None of these fibres belongs to the radiation, but end to end
they offer a path from the LGN round the pole and back to the sagittal stratum.
"""

from functools import cache

import numpy as np

from pipeline.side import Side
from pipeline.simulation.anatomy.neighbours import DENSITY
from pipeline.simulation.geometry.bundles import Bundle, sheet
from pipeline.simulation.head import Vector

# Fibres are fully dispersed anterior to the second y and inferior to the first z, and not at all beyond the others.
DISPERSED_Y_MM = (-40.0, -25.0)
DISPERSED_Z_MM = (-4.0, 6.0)
DISPERSED_X_MM = (20.0, 28.0)  # the optic tract and the peduncle stay coherent


@cache
def polar_bundles() -> dict[str, Bundle]:
    """Return the fans into the pole's gyri, the U-fibres between them, and the fibres under the temporal horn."""
    # fmt: off
    roof: list[Vector] = [(19, -29, -1), (25, -23, -6), (30.5, -17, -9.5), (35, -10, -15)]
    thalamic_fan = [
        [*roof, (35.5, -3, -23), (33, 4, -30), (28, 12, -36)],
        [*roof, (37, -3, -22.5), (37, 5, -29), (35, 16, -36)],
        [*roof, (39, -3, -22), (42, 5, -26), (43, 18, -28)],
    ]
    wall: list[Vector] = [(40, -45, -6), (43, -30, -11), (44.5, -17, -16)]
    longitudinal_fan = [
        [*wall, (43, -6, -27), (41, 3, -35), (42, 12, -41)],
        [*wall, (46, -6, -24), (46, 4, -27), (46, 16, -24)],
        [*wall, (47, -6, -20), (49, 3, -19), (52, 13, -13)],
    ]
    u_fibres: list[list[Vector]] = [
        [(35.5, -3, -24), (34.5, 3, -29), (36, 8, -31), (40, 10, -30), (44, 8, -28), (46, 3, -26), (46, -5, -24)],
        [(35, -3, -25), (33.5, 4, -31), (35, 10.5, -33), (40, 13.5, -30.5), (45, 10.5, -26), (47.5, 4, -24),
         (47, -5, -22)],
    ]
    under_horn = [
        [(24, -24, -23), (26, -14, -28), (30, -7, -30), (35, -5, -29), (40, -9, -27), (42, -18, -21), (42, -32, -14)],
        [(23, -22, -25), (24, -11, -31), (28, -1, -32), (35, 2, -32), (41, -3, -30), (44, -15, -23), (44, -32, -15)],
    ]
    # fmt: on
    on_right = {
        "polar_thalamic_fan": sheet(thalamic_fan, 2.0, DENSITY),
        "polar_longitudinal_fan": sheet(longitudinal_fan, 2.2, DENSITY),
        "polar_u_fibres": sheet(u_fibres, 2.0, 2.0),
        "under_horn": sheet(under_horn, 1.8, 1.0),
    }
    return {f"{name}_{side}": bundle.on_side(side) for name, bundle in on_right.items() for side in Side}


def dispersed_fraction(template_points: np.ndarray) -> np.ndarray:
    """Return the fraction of the fibres at each point that is widely dispersed."""
    x, y, z = template_points.T
    lateral, anterior = np.interp(np.abs(x), DISPERSED_X_MM, (0, 1)), np.interp(y, DISPERSED_Y_MM, (0, 1))
    return (lateral * anterior * np.interp(z, DISPERSED_Z_MM, (1, 0))).astype(np.float32)
