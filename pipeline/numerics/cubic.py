"""Cubic B-spline interpolation at scattered points (Unser 1999). Beyond the grid, the value at its edge continues.

A point reads 16 rows of four coefficients, and each row is one vector instruction, which numba would not find itself.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from pipeline.numerics.jit import compiled, inlined

TAPS = 4
POINTS_PER_BLOCK = 256  # these are located together, in a loop that the compiler vectorises
Row = tuple[np.float32, np.float32, np.float32, np.float32]
_ROW = types.UniTuple(types.float32, TAPS)
_VECTOR = ir.VectorType(ir.FloatType(), TAPS)
_MULTIPLY_ADD = ir.FunctionType(_VECTOR, [_VECTOR] * 3)


def cubic(
    coefficients: np.ndarray, to_voxel: np.ndarray, points: np.ndarray, with_slopes: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return the spline's values (n,) at points (n, 3), and its gradients (n, 3), which are empty unless asked for.

    `to_voxel` takes the points to indices into the coefficients, and the gradients are by the points' own coordinates.
    """
    last = np.array(coefficients.shape, np.float64) - 1
    if min(coefficients.shape) < TAPS:
        coefficients = np.pad(coefficients, (0, TAPS), "reflect")
    values, slopes = np.empty(len(points), np.float32), np.empty((len(points) * with_slopes, 3), np.float32)
    matrix, points = np.array(to_voxel, np.float64, order="C"), np.require(points, np.float64, ["C", "W"])
    _evaluate(np.require(coefficients, np.float32, ["C", "W"]), last, matrix, points, values, slopes)
    return values, slopes


def _to_vector(builder: Any, row: Any) -> Any:
    vector = ir.Constant(_VECTOR, ir.Undefined)
    for lane, value in enumerate(cgutils.unpack_tuple(builder, row)):
        vector = builder.insert_element(vector, value, ir.IntType(32)(lane))
    return vector


def _to_row(builder: Any, vector: Any) -> Any:
    return cgutils.pack_array(builder, [builder.extract_element(vector, ir.IntType(32)(lane)) for lane in range(TAPS)])


@intrinsic
def _row_at(typing_context: Any, array: Any, offset: Any) -> tuple:
    """Read four neighbouring values of a contiguous float32 array, without a check of bounds."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.gep(context.make_array(array)(context, builder, arguments[0]).data, [arguments[1]])
        return _to_row(builder, builder.load(builder.bitcast(first, _VECTOR.as_pointer()), align=4))

    return _ROW(array, types.intp), generate


@intrinsic
def _mixed(typing_context: Any, weights: Any, a: Any, b: Any, c: Any, d: Any) -> tuple:
    """Return the weighted sum of four rows."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        factors, *rows = (_to_vector(builder, argument) for argument in arguments)
        lanes = (ir.Constant(ir.VectorType(ir.IntType(32), TAPS), [lane] * TAPS) for lane in range(TAPS))
        terms = [(builder.shuffle_vector(factors, factors, lane), row) for lane, row in zip(lanes, rows, strict=True)]
        multiply_add = cgutils.get_or_insert_function(builder.module, _MULTIPLY_ADD, "llvm.fmuladd.v4f32")
        total = builder.fmul(*terms[0])
        for term in terms[1:]:
            total = builder.call(multiply_add, [*term, total])
        return _to_row(builder, total)

    return _ROW(*[_ROW] * 5), generate


@inlined
def _dot(a: Row, b: Row) -> np.float32:
    return (a[0] * b[0] + a[1] * b[1]) + (a[2] * b[2] + a[3] * b[3])


@inlined
def _taps(i: int, t: np.float32, size: int) -> tuple[int, Row, Row]:
    """Return the first of the four coefficients around `i + t`, their weights, and the weights' derivatives."""
    f = np.float32
    powers = (f(1), t, t * t, t * t * t)
    constant, linear = (f(1 / 6), f(2 / 3), f(1 / 6), f(0)), (f(-0.5), f(0), f(0.5), f(0))
    square, cube = (f(0.5), f(-1), f(0.5), f(0)), (f(-1 / 6), f(0.5), f(-0.5), f(1 / 6))
    w = _mixed(powers, constant, linear, square, cube)
    d = _mixed((f(0), f(1), f(2) * t, f(3) * t * t), constant, linear, square, cube)
    # At an edge, the coefficient that is missing is the mirror image of one inside.
    if i == 0:
        return 0, (w[1], w[0] + w[2], w[3], f(0)), (d[1], d[0] + d[2], d[3], f(0))
    if i == size - 2:
        return i - 2, (f(0), w[0], w[1] + w[3], w[2]), (f(0), d[0], d[1] + d[3], d[2])
    return i - 1, w, d


@inlined
def _plane(coefficients: np.ndarray, offset: int, weights: Row) -> Row:
    step = coefficients.shape[2]
    a, b = _row_at(coefficients, offset), _row_at(coefficients, offset + step)
    return _mixed(weights, a, b, _row_at(coefficients, offset + 2 * step), _row_at(coefficients, offset + 3 * step))


@compiled
def _locate(flat: np.ndarray, m: np.ndarray, last: float, size: int, cells: np.ndarray, parts: np.ndarray) -> None:
    """Find, along one axis, the cell of each point and how far into it the point lies."""
    a, b, c, d = m[0], m[1], m[2], m[3]
    for n in range(len(flat) // 3):
        wanted = a * flat[3 * n] + b * flat[3 * n + 1] + c * flat[3 * n + 2] + d
        position = wanted if wanted > 0.0 else 0.0
        position = position if position < last else last
        cell = np.floor(position if position < size - 2.0 else size - 2.0)
        cells[n], parts[n] = cell, position - cell


@compiled
def _evaluate(
    c: np.ndarray, last: np.ndarray, m: np.ndarray, points: np.ndarray, values: np.ndarray, slopes: np.ndarray
) -> None:
    cells, parts = np.empty((3, POINTS_PER_BLOCK), np.int32), np.empty((3, POINTS_PER_BLOCK), np.float32)
    single = m.astype(np.float32)
    for start in range(0, len(points), POINTS_PER_BLOCK):
        block = slice(start, start + POINTS_PER_BLOCK)
        for axis in range(3):
            _locate(points[block].ravel(), m[axis], last[axis], c.shape[axis], cells[axis], parts[axis])
        _contract(c, single, cells, parts, values[block], slopes[block])


@compiled
def _contract(
    c: np.ndarray, m: np.ndarray, cells: np.ndarray, parts: np.ndarray, values: np.ndarray, slopes: np.ndarray
) -> None:
    step = c.shape[1] * c.shape[2]
    for n in range(len(values)):
        i, wx, dx = _taps(cells[0, n], parts[0, n], c.shape[0])
        j, wy, dy = _taps(cells[1, n], parts[1, n], c.shape[1])
        k, wz, dz = _taps(cells[2, n], parts[2, n], c.shape[2])
        p = i * step + j * c.shape[2] + k
        q, r, s = p + step, p + 2 * step, p + 3 * step
        planes = _plane(c, p, wy), _plane(c, q, wy), _plane(c, r, wy), _plane(c, s, wy)
        row = _mixed(wx, planes[0], planes[1], planes[2], planes[3])
        values[n] = _dot(row, wz)
        if len(slopes):
            by_x = _dot(_mixed(dx, planes[0], planes[1], planes[2], planes[3]), wz)
            by_y = _dot(_mixed(wx, _plane(c, p, dy), _plane(c, q, dy), _plane(c, r, dy), _plane(c, s, dy)), wz)
            by_z = _dot(row, dz)
            for axis in range(3):
                slopes[n, axis] = by_x * m[0, axis] + by_y * m[1, axis] + by_z * m[2, axis]
