"""Say once who owns each array of a part's state.

State is named tuples of arrays, and each array's annotation names its owner. Reset, handover, the
copies for threads and the memory estimate all follow from that, and an array with no owner is an
error. An owner that is given to a whole tuple holds for everything in it.
"""

import contextlib
import copy
import functools
from collections.abc import Iterator
from contextvars import ContextVar
from enum import Enum, auto
from typing import Annotated, Any, NamedTuple, TypeVar, get_type_hints

import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import DTypeLike, NDArray


class Owner(Enum):
    """Whose an array is."""

    SCENARIO = auto()
    THREAD = auto()
    CELL = auto()
    USER = auto()
    FLOW = auto()
    RING = auto()


class OfPlace(NamedTuple):
    """Marks the fields of a record that describe a place in a cell, and not the user who has it."""

    fields: str  # with spaces between them


NOT_RESET = "not reset"
"""Marks an array that is still read after the next episode has begun."""

T = TypeVar("T")
Fixed = Annotated[T, Owner.SCENARIO]
"""A table that nothing writes to."""
Scratch = Annotated[T, Owner.THREAD]
"""A buffer for the env in hand. Each thread has its own, and nothing in it outlasts a frame."""
PerCell = Annotated[T, Owner.CELL]
"""`[cell, ...]`, or in a network `[env, ...]`. A reset puts back the values that it was made with.

What is worked out anew for each user in each frame belongs here too, since it need not move.
"""
PerUser = Annotated[T, Owner.USER]
"""`[cell, user, ...]`. It is reset, and moves with its user at a handover."""
PerFlow = Annotated[T, Owner.FLOW]
"""`[cell, flow, ...]`, likewise."""
InRings = Annotated[T, Owner.RING]
"""`[cell, place]`: a ring for each flow, which moves with it. The field before has each `start`."""

_COUNTING = ContextVar("counting", default=False)


class Declared(NamedTuple):
    """An array, with what its annotation says."""

    name: str
    array: NDArray[Any]
    owner: Owner
    marks: tuple[Any, ...]


def declared_arrays(state: Any) -> list[Declared]:
    """Return each array once, in the order of the fields."""
    found: dict[int, Declared] = {}
    for one in _walk(state, type(state).__name__, ()):
        if found.setdefault(id(one.array), one).owner is not one.owner:
            raise TypeError(f"{one.name} is also {found[id(one.array)].name}, with another owner")
    return list(found.values())


def _walk(value: Any, name: str, marks: tuple[Any, ...]) -> Iterator[Declared]:
    members = getattr(value, "__dict__", {}).values()
    if isinstance(value, np.ndarray):
        if not marks:
            raise TypeError(f"{name} has no owner; annotate it, as in PerUser[Doubles]")
        yield Declared(name, value, marks[0], marks[1:])
    elif isinstance(value, tuple):
        own = _marks(type(value))
        for field, member in zip(own or range(len(value)), value, strict=True):
            yield from _walk(member, f"{name}.{field}", marks or own.get(field, ()))
    elif isinstance(value, list | dict) or np.ndarray in map(type, members):
        raise TypeError(f"{name} must be a named tuple, so that its arrays can have owners")


@functools.cache
def _marks(kind: type) -> dict[Any, tuple[Any, ...]]:
    hints = get_type_hints(kind, include_extras=True)
    return {field: getattr(hint, "__metadata__", ()) for field, hint in hints.items()}


def with_own_scratch(state: T) -> T:
    """Return the same state for another thread."""
    if not isinstance(state, tuple) or not (fields := _marks(type(state))):
        return state
    return type(state)._make(  # type: ignore[attr-defined, no-any-return]
        copy.deepcopy(member) if Owner.THREAD in marks else with_own_scratch(member)
        for marks, member in zip(fields.values(), state, strict=True)
    )


class InitialState:
    """The values that a batch's arrays were made with. Of rings, only the heads need them."""

    def __init__(self, state: Any, envs: int) -> None:
        self._envs = envs
        self._arrays = [
            one.array
            for one in declared_arrays(state)
            if one.owner in (Owner.CELL, Owner.USER, Owner.FLOW)
            if one.array.size and NOT_RESET not in one.marks
        ]
        self._values = [rows[0].copy() if rows[0].any() else 0 for rows in self._bytes]

    @functools.cached_property
    def _bytes(self) -> list[NDArray[np.uint8]]:
        return [array.view(np.uint8).reshape(self._envs, -1) for array in self._arrays]

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_bytes"}

    def restore(self, env: int) -> None:
        """Put them back in one env."""
        for rows, value in zip(self._bytes, self._values, strict=True):
            rows[env] = value


def zeros(shape: int | tuple[int, ...], dtype: DTypeLike = float) -> NDArray[Any]:
    """Return a new array of zeros, which takes no memory within `sizes_only`."""
    if not _COUNTING.get():
        return np.zeros(shape, dtype)
    axes = shape if isinstance(shape, tuple) else (shape,)
    return as_strided(np.zeros(1, dtype), axes, [0] * len(axes))


@contextlib.contextmanager
def sizes_only() -> Iterator[None]:
    """Let state be made only to be measured. Its arrays have their `nbytes`, and no values."""
    token = _COUNTING.set(True)
    try:
        yield
    finally:
        _COUNTING.reset(token)
