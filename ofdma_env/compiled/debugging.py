"""Run compiled code as plain Python, where a debugger can step through it and indices are checked.

`NUMBA_DISABLE_JIT=1` turns this on. It is thousands of times slower, and rounds a little
differently. The functions here also define what each SIMD instruction must do.
"""

import functools
import math
from collections.abc import Callable
from types import FunctionType, SimpleNamespace
from typing import Any

import numpy as np

SIMD_WIDTH = 8

_IEEE = {  # as in compiled code, 1 / 0 is infinite and log(0) is minus infinity
    "float": np.float64,
    "math": SimpleNamespace(
        **vars(math)
        | {name: getattr(np, name) for name in ("exp", "expm1", "log", "log2", "log10", "log1p")}
        | {"sqrt": np.sqrt, "pow": np.float_power}
    ),
}


def interpreted(function: Callable[..., Any]) -> Callable[..., Any]:
    """Return a kernel that runs in Python, with the arithmetic of compiled code."""

    @functools.cache
    def with_ieee_names() -> FunctionType:  # not at once, since its module is still loading
        names = {name: _as_double(value) for name, value in function.__globals__.items()} | _IEEE
        code = function.__code__.replace(co_consts=_as_double(function.__code__.co_consts))
        return FunctionType(code, names, None, function.__defaults__)

    @functools.wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        with np.errstate(all="ignore"):
            return with_ieee_names()(*arguments, **keywords)

    return call


def _as_double(value: Any) -> Any:
    if type(value) is tuple:
        return tuple(map(_as_double, value))
    return np.float64(value) if type(value) is float else value


class _Vector(np.ndarray[Any, Any]):
    """A value, as in compiled code: `a += b` leaves other names for `a` as they were."""

    def __iadd__(self, other: Any) -> Any:  # type: ignore[misc]
        return NotImplemented  # so Python falls back on `a = a + b`

    __isub__ = __imul__ = __iadd__


def _vector(values: Any) -> Any:
    return np.array(values, np.float32).view(_Vector)


def _lanes_of(row: Any, start: int, count: int = SIMD_WIDTH) -> Any:
    if not 0 <= start <= len(row) - count:
        raise IndexError(f"{count} values from {start} are not all in a row of {len(row)}")
    return row[int(start) : int(start) + count].view(np.float32)


def _bits(holds: Any) -> int:
    return sum(1 << lane for lane in range(SIMD_WIDTH) if holds[lane])


def _store(row: Any, start: int, values: Any) -> None:
    _lanes_of(row, start)[:] = values


def _split_exponent(values: Any) -> tuple[Any, Any]:
    mantissas, exponents = np.frexp(values)
    low = mantissas < np.float32(math.sqrt(0.5))
    return _vector(mantissas * (1 + low)), _vector(exponents - low)


def _swap_shared(row: Any, old: int, new: int) -> bool:
    swapped = bool(row[0] == old)
    row[0] = new if swapped else row[0]
    return swapped


INSTRUCTIONS: dict[str, Callable[..., Any]] = {
    "load": lambda row, start: _vector(_lanes_of(row, start)),
    "store": _store,
    "divide_four": lambda a, b: _vector(np.divide(a.item() * 2, b.item() * 2)),
    "store_four": lambda row, start, values: np.copyto(_lanes_of(row, start, 4), values[:4]),
    "fold_four": lambda a, b, c, d: _vector([sum(a), max(b), sum(c), max(d)] * 2),
    "splat": lambda value: _vector([value] * SIMD_WIDTH),
    "splat_at": lambda row, place: _vector(_lanes_of(row, place, 1).repeat(SIMD_WIDTH)),
    "reverse": lambda values: _vector(values[::-1]),
    "positive_lanes": lambda values: _bits(values > 0),
    "equal_lanes": lambda a, b: _bits(a == b),
    "first_lane": lambda values: values[0],
    "maximum": lambda a, b: _vector(np.where(a > b, a, b)),
    "minimum": lambda a, b: _vector(np.where(a < b, a, b)),
    "where_greater": lambda a, b, then, otherwise: _vector(np.where(a > b, then, otherwise)),
    "total": lambda values: np.asarray(values).sum(),
    "largest": lambda values: np.asarray(values).max(),
    "split_exponent": _split_exponent,
    "trailing_zeros": lambda bits: (int(bits) & -int(bits)).bit_length() - 1,
    "prefetch": lambda row, place: row[place],
    "read_shared": lambda row: row[0],
    "write_shared": lambda row, value: row.__setitem__(0, value),
    "swap_shared": _swap_shared,
    "give_way": lambda: None,
}
