"""Single instructions and calls that numba has no word for."""

import os
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from ofdma_env.compiled.jit import instruction


def emits(signature: Any, emit: Callable[..., Any]) -> Any:
    """Return what an intrinsic must: its signature, and a generator of its instructions."""
    return signature, lambda _context, builder, _signature, values: emit(builder, *values)


def address_in(builder: Any, row: Any, place: Any = None) -> Any:
    """Emit the address of a place in a contiguous row, or of its start."""
    data = builder.extract_value(row, 4)  # after meminfo, parent, nitems and itemsize
    return data if place is None else builder.gep(data, [place])


@instruction
def prefetch(_typing: Any, row: Any, place: Any) -> Any:
    """Start to bring `row[place]` into the cache."""

    def emit(builder: Any, row: Any, place: Any) -> None:
        address = builder.bitcast(address_in(builder, row, place), cgutils.voidptr_t)
        options = [cgutils.int32_t(option) for option in (0, 3, 1)]  # to read, keep near, data
        call_by_name(builder, "llvm.prefetch.p0", ir.VoidType(), address, *options)

    return emits(types.void(row, types.intp), emit)


@instruction
def trailing_zeros(_typing: Any, bits: Any) -> Any:
    """Return the place of the lowest bit that is set."""
    return emits(types.intp(types.intp), lambda builder, v: builder.cttz(v, ir.IntType(1)(0)))


@instruction
def read_shared(_typing: Any, row: Any) -> Any:
    """Return `row[0]`, and see all that the thread that wrote it had written before."""
    return emits(types.int64(row), lambda b, row: b.load_atomic(address_in(b, row), "acquire", 8))


@instruction
def write_shared(_typing: Any, row: Any, value: Any) -> Any:
    """Set `row[0]` for other threads to read."""

    def emit(builder: Any, row: Any, value: Any) -> None:
        builder.store_atomic(value, address_in(builder, row), "release", 8)

    return emits(types.void(row, types.int64), emit)


@instruction
def swap_shared(_typing: Any, row: Any, old: Any, new: Any) -> Any:
    """Set `row[0]` to the new value if it still has the old one, and tell whether it did."""

    def emit(builder: Any, row: Any, old: Any, new: Any) -> Any:
        outcome = builder.cmpxchg(address_in(builder, row), old, new, "seq_cst")
        return builder.extract_value(outcome, 1)

    return emits(types.boolean(row, types.int64, types.int64), emit)


@instruction
def give_way(_typing: Any) -> Any:
    """Let another thread have this core, on systems that have a call for that."""

    def emit(builder: Any) -> None:
        if hasattr(os, "sched_yield"):
            call_by_name(builder, "sched_yield", cgutils.int32_t)

    return emits(types.void(), emit)


def call_by_name(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    """Emit a call of a function of LLVM's or of the C library."""
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)
