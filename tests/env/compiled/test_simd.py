"""Each SIMD instruction against its definition in NumPy, and handles against what they hold."""

from types import FunctionType, SimpleNamespace
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numba import njit

from ofdma_env.compiled import instructions, simd
from ofdma_env.compiled.debugging import INSTRUCTIONS
from ofdma_env.compiled.handle import Handle
from ofdma_env.core.arrays import record

VALUES = st.floats(-1e6, 1e6, width=32) | st.sampled_from([0, 1, np.inf, np.nan])
ROWS = arrays(np.float32, (2, 11), elements=VALUES)
PROGRAMS = {
    "arithmetic": "(a + b, a - b, a * b, a / b)",
    "choices": "(maximum(a, b), minimum(a, b), where_greater(a, b, b, splat(7.0)), reverse(a))",
    "lanes": "(splat_at(rows[1], 9), splat(first_lane(a)))",
    "masks": "(splat(positive_lanes(a)), splat(equal_lanes(a, b)))",
}


def program(expression, names):
    source = (
        "def run(rows, out):\n"
        "    a, b = load(rows[0], 3), load(rows[1], 0)\n"
        f"    for at, vector in enumerate({expression}):\n"
        "        store(out[at], 1, vector)\n"
    )
    exec(source, scope := dict(names))
    return scope["run"]


COMPILED = {name: njit(program(text, vars(simd))) for name, text in PROGRAMS.items()}


@pytest.mark.parametrize("name", PROGRAMS)
@given(rows=ROWS)
def test_instructions_do_what_numpy_does_and_store_only_eight_values(name, rows):
    compiled, expected = np.full((2, 4, 10), -1, np.float32)
    COMPILED[name](rows, compiled)
    with np.errstate(all="ignore"):
        program(PROGRAMS[name], INSTRUCTIONS)(rows, expected)
    np.testing.assert_equal(compiled, expected)
    assert (compiled[:, [0, 9]] == -1).all()


@njit
def reduce_and_split(row, parts):
    vector = simd.load(row, 0)
    for at, part in enumerate(simd.split_exponent(vector)):
        simd.store(parts[at], 0, part)
    return simd.total(vector), simd.largest(vector)


@given(arrays(np.float32, 8, elements=st.floats(2.0**-60, 2.0**60, width=32)))
def test_reductions_and_the_split_into_mantissa_and_exponent(row):
    mantissas, exponents = parts = np.zeros((2, 8), np.float32)
    assert reduce_and_split(row, parts) == (pytest.approx(row.sum(), rel=1e-6), row.max())
    np.testing.assert_equal(np.ldexp(mantissas, exponents.astype(int)), row)
    assert ((mantissas**2 > 0.4999) & (mantissas**2 < 2)).all()


def fours(rows, records, out):
    a, b, c, d = (
        simd.load(rows[0], 0),
        simd.load(rows[1], 0),
        simd.load(rows[2], 0),
        simd.load(rows[3], 0),
    )
    simd.store_four(out, 1, simd.fold_four(a, b, c, d))
    simd.store_four(out, 6, simd.divide_four(records[0], records[1]))


@pytest.mark.parametrize("compiled", [True, False])
def test_four_reductions_at_once_and_four_values_of_a_record(compiled):
    plain = FunctionType(fours.__code__, {"simd": SimpleNamespace(**INSTRUCTIONS)})
    run, rng = njit(fours) if compiled else plain, np.random.default_rng(0)
    records = np.array([(2, 6, 3, 2), (2, 3, 1, 0.5)], record(a=float, b=float, c=float, d=float))
    for rows in rng.integers(-99, 99, (50, 4, 8)).astype(np.float32):
        run(rows, records, out := np.zeros(11, np.float32))
        folded = rows[0].sum(), rows[1].max(), rows[2].sum(), rows[3].max()
        assert out.tolist() == [0, *folded, 0, 1, 2, 3, 4, 0]


@njit
def copy_and_count(source, target, count):
    simd.copy_start(source, target, count)
    return instructions.trailing_zeros(1 << count | 1 << 30)


@pytest.mark.parametrize("count", [0, 7, 8, 19])
def test_a_copy_stops_at_its_count(count):
    source, target = np.arange(1, 21, dtype=np.float32), np.zeros(20, np.float32)
    assert copy_and_count(source, target, count) == count
    assert target.tolist() == [*source[:count], *[0] * (20 - count)]


@pytest.mark.parametrize("length", [1, 8, 9, 1000])
def test_rows_are_padded_and_start_on_a_cache_line(length):
    assert length <= simd.padded(length) < length + 8
    assert (simd.padded(length) % 8, simd.aligned_zeros(3, length).ctypes.data % 64) == (0, 0)


class State(NamedTuple):
    flag: bool
    table: np.ndarray
    numbers: tuple


@njit
def mark(handle):
    state = handle.contents
    state.table[1, 2, 3].level = state.numbers[0] + state.numbers[1] + state.numbers[2]
    return state.flag, state.table.shape


def test_a_handle_shares_its_arrays_and_keeps_its_numbers():
    table = np.zeros((2, 3, 5), record(on=bool, level=float))
    assert mark(Handle(State(True, table, (-3, 0.5, np.float32(0.25))))) == (True, (2, 3, 5))
    assert (table["level"][1, 2, 3], np.count_nonzero(table["level"])) == (-2.25, 1)
    with pytest.raises(ValueError, match="contiguous"):
        Handle((table[:, 0],))
