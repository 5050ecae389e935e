"""The bundles that touch or cross the optic radiation, and the brain's other large ones.

Centre lines are in template millimetres, on the right. A bundle has fibres only where the head has white matter.
"""

from functools import cache

from pipeline.side import Side
from pipeline.simulation.geometry.bundles import Bundle, sheet, tube
from pipeline.simulation.head import Vector

# Less than the radiation's 1, which is among the most tightly packed and myelinated bundles of the temporal lobe.
DENSITY = 0.6


@cache
def neighbours() -> dict[str, Bundle]:
    """Return the bundles of both sides by name, such as `uncinate_left`."""
    on_right = _temporal_stem() | _commissures() | _projections() | _far_associations()
    return {f"{name}_{side}": bundle.on_side(side) for name, bundle in on_right.items() for side in Side}


# fmt: off
def _temporal_stem() -> dict[str, Bundle]:
    uncinate = [
        [(34, 16, -35), (34, 6, -32), (35, 1, -24), (34, 2, -15), (28, 9, -12), (20, 20, -13), (14, 40, -17)],
        [(47, 15, -24), (42, 4, -27), (38, -3, -22), (36, -1, -13), (31, 9, -9), (24, 24, -7), (24, 44, -6)],
    ]
    fronto_occipital: list[list[Vector]] = [
        [(20, 52, -4), (23, 28, -4), (30, 10, -8), (35, -2, -11), (39, -12, -13), (43, -24, -10), (43, -38, -6),
         (39, -58, -3), (32, -78, -3), (24, -93, -5)],
        [(28, 46, 8), (26, 28, 4), (31, 10, -2), (34, -2, -7), (35.5, -13, -7), (39, -24, -3), (40.5, -38, 4),
         (37.5, -58, 12), (30, -76, 18), (22, -88, 22)],
    ]
    inferior_longitudinal = [
        [(38, 12, -36), (40, -2, -30), (42, -12, -22), (44, -25, -16), (43, -40, -12), (38, -58, -9), (28, -80, -9)],
        [(48, 10, -24), (46, -3, -23), (46, -14, -16), (46, -27, -9), (45, -41, -4), (41, -60, 1), (33, -84, 3)],
    ]
    return {
        "uncinate": sheet(uncinate, 2.8, DENSITY),
        "ifof": sheet(fronto_occipital, 2.4, DENSITY),
        "ilf": sheet(inferior_longitudinal, 3.0, DENSITY),
    }


def _commissures() -> dict[str, Bundle]:
    """Return the right halves. Each ends at the midline, where it meets its mirror image."""
    stem: list[Vector] = [
        (0, 1.5, -5), (5, 1.8, -5.5), (13, 3, -7.5), (20, 1.5, -9), (26, -2.5, -10.5), (31, -6.5, -12.5),
    ]
    anterior = [[*stem, (37, -7, -18), (42, -3, -28)], [*stem, (38, -13, -14), (43, -26, -13)]]
    tapetum: list[list[Vector]] = [
        [(0, -33, 20), (6, -34, 21), (17, -37, 25), (27, -38, 20), (32, -38, 9), (37, -35, -2), (39.5, -27, -11)],
        [(0, -38, 17), (6, -39, 18), (17, -46, 22), (26, -52, 19), (31, -55, 11), (33.5, -55, 2), (33, -54, -5)],
    ]
    splenium: list[list[Vector]] = [
        [(0, -36, 10), (6, -37, 10.5), (15, -44, 12), (23, -55, 14), (26, -68, 11), (22, -82, 7), (14, -95, 5)],
        [(0, -38, 17), (6, -39, 18), (14, -46, 21), (20, -56, 23), (21, -68, 25), (17, -80, 27), (12, -90, 27)],
    ]
    callosum = [
        [(0, 24, 1), (6, 25, 1), (14, 33, -1), (17, 45, -4), (14, 60, -6)],
        [(0, 24, 11), (6, 25, 12), (14, 31, 16), (17, 42, 22), (14, 54, 28)],
        [(0, 8, 22), (6, 8, 23), (14, 11, 30), (17, 16, 43), (13, 20, 58)],
        [(0, -12, 26), (6, -12, 27), (15, -13, 33), (18, -15, 49), (13, -16, 68)],
        [(0, -32, 22), (6, -33, 23), (15, -39, 31), (19, -47, 44), (15, -56, 60)],
    ]
    return {
        "anterior_commissure": sheet(anterior, 1.8, DENSITY),
        "tapetum": sheet(tapetum, 1.6, DENSITY),
        "splenium": sheet(splenium, [5, 5, 4.5, 3.5, 3, 3, 3], DENSITY),
        "callosum": sheet(callosum, 4.5, 1.0),
    }


def _projections() -> dict[str, Bundle]:
    """Return the thalamic radiations and the peduncle, whose corticospinal tract lies between the pontine fibres."""
    peduncle = [
        [(3, -33, -58), (5, -21, -34), (9, -14, -17), (14, -7, -5), (17, 2, 8), (22, 11, 26), (19, 22, 48)],
        [(4, -35, -58), (6, -25, -34), (13, -18, -17), (20, -16, -4), (24, -16, 10), (26, -18, 30), (22, -22, 64)],
        [(5, -38, -58), (8, -29, -34), (16, -23, -16), (22, -21, -2), (27, -27, 11), (28, -37, 30), (23, -52, 54)],
    ]
    anterior = [
        [(8, -14, 3), (12, -2, 3), (17, 12, 2), (22, 28, 1), (24, 50, 0)],
        [(9, -14, 10), (15, -2, 12), (20, 12, 13), (24, 28, 17), (24, 44, 24)],
    ]
    posterior = [
        [(16, -29, 4), (24, -30, 8), (30, -37, 15), (31, -50, 20), (27, -66, 26), (22, -80, 32)],
        [(15, -24, 9), (22, -25, 13), (27, -30, 21), (28, -40, 30), (24, -52, 42), (18, -62, 54)],
    ]
    acoustic = [(16, -26, -4), (23, -27, -1), (31, -28, 1), (39, -29, 3), (46, -25, 6), (54, -18, 5)]
    # From the pulvinar to the temporal pole: it runs with the loop's first limb, and does not turn back.
    temporal = [(18, -29, 0), (25, -25, -3), (31, -18, -8), (35, -11, -14), (39, -5, -23), (40, 5, -32)]
    return {
        "peduncle": sheet(peduncle, [3, 4, 3.5, 3.5, 4, 4.5, 4.5], 1.0),
        "anterior_thalamic": sheet(anterior, 3.5, DENSITY),
        "posterior_thalamic": sheet(posterior, 3.0, DENSITY),
        "acoustic": tube(acoustic, 2.5, DENSITY),
        "temporal_thalamic": tube(temporal, 1.8, DENSITY),
    }


def _far_associations() -> dict[str, Bundle]:
    arcuate = [(42, 16, 18), (36, -2, 26), (36, -24, 29), (39, -42, 23), (43, -47, 8), (49, -42, -5), (55, -32, -13)]
    cingulum = [
        (8, 35, 3), (8, 26, 22), (8, 0, 34), (8, -28, 34), (11, -46, 22), (18, -44, 1), (24, -32, -14), (24, -19, -26),
    ]
    fornix = [(2, 1, 2), (3, -10, 15), (10, -27, 15), (21, -33, 5), (28, -27, -7), (29, -17, -10.5)]
    cerebellar = [(0, -20, -33), (9, -23, -33), (17, -34, -35), (23, -49, -37), (28, -64, -38)]
    return {
        "arcuate": tube(arcuate, 5.5, 1.0),
        "cingulum": tube(cingulum, 3.2, 1.0),
        "fornix": tube(fornix, 1.8, DENSITY),
        "cerebellar_peduncle": tube(cerebellar, 7.0, 1.0),
    }
# fmt: on
