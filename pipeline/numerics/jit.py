"""The decorators with which numba compiles the kernels."""

import numba

# No fastmath: with it, kernels that call each other round differently when just compiled and when read from the cache.
compiled = numba.njit(cache=True, nogil=True, error_model="numpy")
inlined = numba.njit(inline="always", error_model="numpy")
