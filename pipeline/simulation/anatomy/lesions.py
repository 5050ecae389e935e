"""The CSF-filled cavities of cysts and resections, in template millimetres."""

from pipeline.simulation.geometry.bundles import Bundle, ball, tube
from pipeline.simulation.geometry.template import temporal_pole_surface
from pipeline.simulation.head import Cyst, Resection

# On the loop's lateral limb, which every fibre of the loop passes.
CYST_MM = (38.5, -16.0, -13.0)
STEM_CAVITY = [(36, -14, -13), (36, -5, -18), (37, 4, -21)]
STEM_CAVITY_RADIUS_MM = 10.0
LOBE_CAVITY = [(48, -16, -28), (44, -2, -33), (41, 12, -36)]
LOBE_CAVITY_RADIUS_MM = 21.0


def cyst_cavity(cyst: Cyst) -> Bundle:
    """Return the ball that the cyst fills."""
    return ball(CYST_MM, cyst.radius_mm).on_side(cyst.side)


def resection_cavities(resection: Resection) -> list[Bundle]:
    """Return the shapes of the resection. Only their parts anterior to `posterior_wall_y_mm` are removed."""
    lobe = [tube(LOBE_CAVITY, LOBE_CAVITY_RADIUS_MM)] if resection.lobectomy else []
    return [cavity.on_side(resection.side) for cavity in [tube(STEM_CAVITY, STEM_CAVITY_RADIUS_MM), *lobe]]


def posterior_wall_y_mm(resection: Resection) -> float:
    """Return the template y of the resection's posterior wall."""
    return float(temporal_pole_surface()[:, 1].max()) - resection.depth_mm
