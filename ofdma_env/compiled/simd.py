"""SIMD vectors: eight float32 lanes that kernels handle as one, with `+`, `-`, `*` and `/`.

The loops of a frame are a few dozen elements long, too short for LLVM to vectorise on its own.
Rows that are read this way must be contiguous float32 and `padded`; only debugging checks bounds.
A row of `Index` can be too, if its lanes are only moved and chosen between.
LLVM maps the lanes to whatever vector registers the processor has.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from ofdma_env.compiled import debugging
from ofdma_env.compiled.instructions import address_in, emits
from ofdma_env.compiled.jit import inline, instruction
from ofdma_env.core.state import zeros

SIMD_WIDTH = debugging.SIMD_WIDTH

Vector = Any
"""The type of eight values, which exists only in compiled code."""

_FLOATS = ir.VectorType(ir.FloatType(), SIMD_WIDTH)
_FOUR_FLOATS = ir.VectorType(ir.FloatType(), 4)
_WORDS = ir.VectorType(ir.IntType(32), SIMD_WIDTH)


def padded(count: int) -> int:
    """Round a row's length up to whole vectors."""
    return -(-count // SIMD_WIDTH) * SIMD_WIDTH


def aligned_zeros(*shape: int) -> Any:
    """Return float32 zeros that start on a cache line, so that no padded row's load spans two."""
    size = math.prod(shape)
    scratch = zeros(size + 2 * SIMD_WIDTH, np.float32)
    first = -scratch.ctypes.data % 64 // scratch.itemsize
    return scratch[first : first + size].reshape(shape)


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Vector")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _FLOATS)


_vector = _VectorType()


def _address(builder: Any, row: Any, start: Any) -> Any:
    return builder.bitcast(address_in(builder, row, start), _FLOATS.as_pointer())


def _splat(builder: Any, value: Any) -> Any:
    first = builder.insert_element(_FLOATS(None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, _WORDS(None))


def _bits(builder: Any, comparison: str, a: Any, b: Any) -> Any:
    holds = builder.bitcast(builder.fcmp_ordered(comparison, a, b), ir.IntType(SIMD_WIDTH))
    return builder.zext(holds, cgutils.intp_t)


def _is_row(row: Any) -> bool:
    return bool(row.dtype in (types.float32, types.uint32) and row.ndim == 1 and row.layout == "C")


def _pick(builder: Any, comparison: str, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(comparison, a, b), a, b)


def _mix(builder: Any, values: Any, combine: Callable[[Any, Any], Any], distances: Any) -> Any:
    for distance in distances:
        partners = _WORDS([lane ^ distance for lane in range(SIMD_WIDTH)])
        values = combine(values, builder.shuffle_vector(values, values, partners))
    return values


def _fold(builder: Any, values: Any, combine: Callable[[Any, Any], Any]) -> Any:
    return builder.extract_element(_mix(builder, values, combine, (4, 2, 1)), ir.IntType(32)(0))


@instruction
def load(_typing: Any, row: Any, start: Any) -> Any:
    """Return `row[start : start + 8]`."""

    def emit(builder: Any, row: Any, start: Any) -> Any:
        return builder.load(_address(builder, row, start), align=4)

    return emits(_vector(row, types.intp), emit) if _is_row(row) else None


@instruction
def store(_typing: Any, row: Any, start: Any, values: Any) -> Any:
    """Set `row[start : start + 8]`."""

    def emit(builder: Any, row: Any, start: Any, values: Any) -> None:
        builder.store(values, _address(builder, row, start), align=4)

    return emits(types.void(row, types.intp, _vector), emit) if _is_row(row) else None


@instruction
def divide_four(_typing: Any, a: Any, b: Any) -> Any:
    """Return a / b for two records of four float64, in the first four lanes, and again."""
    doubles = ir.VectorType(ir.DoubleType(), 4).as_pointer()

    def emit(builder: Any, *records: Any) -> Any:
        values = builder.fdiv(
            *(builder.load(builder.bitcast(r, doubles), align=8) for r in records)
        )
        values = builder.fptrunc(values, _FOUR_FLOATS)
        return builder.shuffle_vector(values, values, _WORDS([0, 1, 2, 3] * 2))

    fits = a == b and [kind.type for kind in a.fields.values()] == [types.float64] * 4
    return emits(_vector(a, b), emit) if fits else None


@instruction
def store_four(_typing: Any, row: Any, start: Any, values: Any) -> Any:
    """Set `row[start : start + 4]` to the first four lanes."""

    def emit(builder: Any, row: Any, start: Any, values: Any) -> None:
        first = builder.shuffle_vector(
            values, values, ir.VectorType(ir.IntType(32), 4)([0, 1, 2, 3])
        )
        address = builder.bitcast(address_in(builder, row, start), _FOUR_FLOATS.as_pointer())
        builder.store(first, address, align=4)

    return emits(types.void(row, types.intp, _vector), emit) if _is_row(row) else None


@instruction
def splat(_typing: Any, value: Any) -> Any:
    """Return one number in every lane."""
    return emits(_vector(types.float32), _splat)


@instruction
def splat_at(_typing: Any, row: Any, place: Any) -> Any:
    """Return `splat(row[place])`, with no check for a place below 0."""

    def emit(builder: Any, row: Any, place: Any) -> Any:
        address = builder.bitcast(address_in(builder, row, place), ir.FloatType().as_pointer())
        return _splat(builder, builder.load(address))

    return emits(_vector(row, types.intp), emit) if _is_row(row) else None


@instruction
def reverse(_typing: Any, values: Any) -> Any:
    """Return `values[::-1]`."""
    order = _WORDS(list(range(SIMD_WIDTH))[::-1])
    return emits(_vector(_vector), lambda builder, v: builder.shuffle_vector(v, v, order))


@instruction
def positive_lanes(_typing: Any, values: Any) -> Any:
    """Return a number whose bit i tells whether lane i is above 0."""
    return emits(types.intp(_vector), lambda b, v: _bits(b, ">", v, _FLOATS(None)))


@instruction
def equal_lanes(_typing: Any, a: Any, b: Any) -> Any:
    """Return a number whose bit i tells whether the two are equal in lane i."""
    return emits(types.intp(_vector, _vector), lambda builder, a, b: _bits(builder, "==", a, b))


@instruction
def first_lane(_typing: Any, values: Any) -> Any:
    """Return `values[0]`."""
    return emits(types.float32(_vector), lambda b, v: b.extract_element(v, ir.IntType(32)(0)))


@instruction
def maximum(_typing: Any, a: Any, b: Any) -> Any:
    """Return the larger value in each lane."""
    return emits(_vector(_vector, _vector), lambda builder, a, b: _pick(builder, ">", a, b))


@instruction
def minimum(_typing: Any, a: Any, b: Any) -> Any:
    """Return the smaller value in each lane."""
    return emits(_vector(_vector, _vector), lambda builder, a, b: _pick(builder, "<", a, b))


@instruction
def where_greater(_typing: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """Return `np.where(a > b, then, otherwise)`."""

    def emit(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", a, b), then, otherwise)

    return emits(_vector(_vector, _vector, _vector, _vector), emit)


@instruction
def total(_typing: Any, values: Any) -> Any:
    """Return the sum of the lanes."""
    return emits(types.float32(_vector), lambda builder, v: _fold(builder, v, builder.fadd))


@instruction
def largest(_typing: Any, values: Any) -> Any:
    """Return the largest of the lanes."""

    def emit(builder: Any, values: Any) -> Any:
        return _fold(builder, values, lambda a, b: _pick(builder, ">", a, b))

    return emits(types.float32(_vector), emit)


@instruction
def fold_four(_typing: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """Return `total(a), largest(b), total(c), largest(d)` in the first four lanes, and again."""

    def emit(builder: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
        def fold(x: Any, y: Any, combine: Callable[[Any, Any], Any]) -> Any:
            lanes = ([0, 1, 2, 3, 8, 9, 10, 11], [4, 5, 6, 7, 12, 13, 14, 15])
            halves = (builder.shuffle_vector(x, y, _WORDS(own)) for own in lanes)
            return _mix(builder, combine(*halves), combine, (2, 1))

        sums, tops = fold(a, c, builder.fadd), fold(b, d, lambda x, y: _pick(builder, ">", x, y))
        return builder.shuffle_vector(sums, tops, _WORDS([0, 8, 4, 12] * 2))

    return emits(_vector(_vector, _vector, _vector, _vector), emit)


@instruction
def split_exponent(_typing: Any, values: Any) -> Any:
    """Return m and e such that positive `values` = m * 2**e, with sqrt(1/2) <= m < sqrt(2)."""
    root_half, fraction_bits = _WORDS([0x3F3504F3] * SIMD_WIDTH), _WORDS([23] * SIMD_WIDTH)

    def emit(builder: Any, values: Any) -> Any:
        bits = builder.bitcast(values, _WORDS)
        exponent = builder.ashr(builder.sub(bits, root_half), fraction_bits)
        mantissa = builder.sub(bits, builder.shl(exponent, fraction_bits))
        parts = [builder.bitcast(mantissa, _FLOATS), builder.sitofp(exponent, _FLOATS)]
        return cgutils.pack_array(builder, parts)

    return emits(types.UniTuple(_vector, 2)(_vector), emit)


@inline
def copy_row(source: Any, target: Any) -> None:
    """Set `target[:] = source`, which numba itself cannot do without allocating."""
    for start in range(0, len(target), SIMD_WIDTH):
        store(target, start, load(source, start))


@inline
def copy_start(source: Any, target: Any, count: int) -> None:
    """Set `target[:count] = source[:count]`, for rows that need not be padded."""
    whole = count - count % SIMD_WIDTH
    for start in range(0, whole, SIMD_WIDTH):
        store(target, start, load(source, start))
    for index in range(whole, count):
        target[index] = source[index]


def _define(operators: tuple[Any, ...], instruction: str) -> None:
    def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return getattr(builder, instruction)(*values, flags=["contract"])  # allows fused a*b+c

    def choose(_context: Any) -> Any:
        return lambda a, b: _vector if a == b == _vector else None

    for symbol in operators:
        type_callable(symbol)(choose)
        lower_builtin(symbol, _VectorType, _VectorType)(emit)


_define((operator.add, operator.iadd), "fadd")
_define((operator.sub, operator.isub), "fsub")
_define((operator.mul, operator.imul), "fmul")
_define((operator.truediv,), "fdiv")
