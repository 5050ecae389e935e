"""Fluid-filled cavities, in template millimetres."""

from pipeline.simulation.geometry.bundles import Bundle, ball, tube
from pipeline.simulation.geometry.template import temporal_pole_surface
from pipeline.simulation.head import Cyst, Resection

# On the loop's outer limb, which every fibre of the loop passes.
CYST_MM = (38.5, -16.0, -13.0)
STEM_CAVITY = [(36, -14, -13), (36, -5, -18), (37, 4, -21)]
STEM_CAVITY_RADIUS_MM = 10.0
LOBE_CAVITY = [(48, -16, -28), (44, -2, -33), (41, 12, -36)]
LOBE_CAVITY_RADIUS_MM = 21.0


def cyst_cavity(cyst: Cyst) -> Bundle:
    return ball(CYST_MM, cyst.radius_mm).on_side(cyst.side)


def resection_cavities(resection: Resection) -> list[Bundle]:
    """Only what lies in front of `back_wall_y_mm` is removed."""
    lobe = [tube(LOBE_CAVITY, LOBE_CAVITY_RADIUS_MM)] if resection.lobectomy else []
    return [cavity.on_side(resection.side) for cavity in [tube(STEM_CAVITY, STEM_CAVITY_RADIUS_MM), *lobe]]


def back_wall_y_mm(resection: Resection) -> float:
    return float(temporal_pole_surface()[:, 1].max()) - resection.depth_mm
