"""The product of two small matrices, for kernels, which cannot call BLAS."""

from ofdma_env.compiled.jit import inline, kernel
from ofdma_env.compiled.simd import SIMD_WIDTH, Vector, load, maximum, splat, store
from ofdma_env.core.arrays import Index, Singles

_ROWS = 4  # of two vectors each, whose sums fit in registers

_Places = tuple[int, int]


@kernel
def multiply(left: Singles, right: Singles, added: Singles, leak: float, result: Singles) -> None:
    """Set result = left x right + added, and then multiply what is below 0 by a `leak` of up to 1.

    The rows of all but `left` are padded, and `left` may be larger than is needed. `added` may be
    the result itself, or one row for all.
    """
    last, last_added, width = len(result) - 1, len(added) - 1, result.shape[1]
    for block in range((len(result) + _ROWS - 1) // _ROWS):
        a = block * _ROWS  # a block that would pass an end does the last row or vector again
        b, c, d = Index(min(a + 1, last)), Index(min(a + 2, last)), Index(min(a + 3, last))
        for start in range(0, width, 2 * SIMD_WIDTH):
            at = start, min(start + SIMD_WIDTH, width - SIMD_WIDTH)
            of_a = _load_two(added[Index(min(a, last_added))], at)
            of_b = _load_two(added[Index(min(a + 1, last_added))], at)
            of_c = _load_two(added[Index(min(a + 2, last_added))], at)
            of_d = _load_two(added[Index(min(a + 3, last_added))], at)
            for term in range(len(right)):
                values = _load_two(right[term], at)
                of_a = _add_scaled(of_a, splat(left[a, term]), values)
                of_b = _add_scaled(of_b, splat(left[b, term]), values)
                of_c = _add_scaled(of_c, splat(left[c, term]), values)
                of_d = _add_scaled(of_d, splat(left[d, term]), values)
            _store_two(result[a], at, of_a, splat(leak))
            _store_two(result[b], at, of_b, splat(leak))
            _store_two(result[c], at, of_c, splat(leak))
            _store_two(result[d], at, of_d, splat(leak))


@inline
def _load_two(row: Singles, at: _Places) -> Vector:
    return load(row, at[0]), load(row, at[1])


@inline
def _store_two(row: Singles, at: _Places, pair: Vector, leak: Vector) -> None:
    store(row, at[0], maximum(leak * pair[0], pair[0]))
    store(row, at[1], maximum(leak * pair[1], pair[1]))


@inline
def _add_scaled(sums: Vector, factor: Vector, values: Vector) -> Vector:
    return sums[0] + factor * values[0], sums[1] + factor * values[1]
