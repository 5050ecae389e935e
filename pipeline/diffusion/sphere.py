"""Directions on the sphere, and the spherical harmonics in which FODs are kept."""

import numpy as np

LMAX = 8
ORDERS = np.arange(0, LMAX + 1, 2)
ORDER_OF_COEFFICIENT = np.repeat(ORDERS, 2 * ORDERS + 1)
# The first coefficient times this is the function's integral over the sphere.
INTEGRAL_PER_COEFFICIENT = float(np.sqrt(4 * np.pi))


def hemisphere(count: int) -> np.ndarray:
    """Return `count` evenly spread unit vectors with z > 0, on a Fibonacci spiral."""
    index = np.arange(count) + 0.5
    z = index / count
    angle = np.pi * (1 + np.sqrt(5)) * index
    radius = np.sqrt(1 - z**2)
    return np.stack([radius * np.cos(angle), radius * np.sin(angle), z], axis=1)


def harmonics(directions: np.ndarray) -> np.ndarray:
    """Return the even spherical harmonics up to `LMAX` along each direction, in MRtrix3's orthonormal basis."""
    from dipy.reconst.shm import real_sh_tournier

    x, y, z = np.asarray(directions, dtype=float).T
    return real_sh_tournier(LMAX, np.arctan2(np.hypot(x, y), z), np.arctan2(y, x), legacy=False)[0]


def zonal_harmonics(cosines: np.ndarray) -> np.ndarray:
    """Return the even harmonics that are symmetric about an axis, at these cosines of the angle from it."""
    legendre = np.polynomial.legendre.legvander(cosines, LMAX)[..., ORDERS]
    return legendre * np.sqrt((2 * ORDERS + 1) / (4 * np.pi))
