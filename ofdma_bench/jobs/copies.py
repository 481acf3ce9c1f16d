"""Copy objects within this process, while sharing some of their parts."""

import io
import pickle
from collections.abc import Callable
from typing import Any, TypeVar

import cloudpickle

Thing = TypeVar("Thing")


def copy_sharing(thing: Thing, is_shared: Callable[[Any], bool]) -> Thing:
    """Return a copy as a worker would get it, except that the shared parts are the originals.

    `is_shared` is asked of every part, the outer ones first. A plain round trip through cloudpickle
    would not do for a class from a notebook: it replaces the methods of the original class with
    copies, which no longer see the notebook's variables change.
    """
    shared: list[Any] = []

    def persistent_id(part: Any) -> int | None:
        if not is_shared(part):
            return None
        shared.append(part)
        return len(shared) - 1

    file = io.BytesIO()
    writer = type("Writer", (cloudpickle.Pickler,), {"persistent_id": staticmethod(persistent_id)})
    reader = type("Reader", (pickle.Unpickler,), {"persistent_load": shared.__getitem__})
    writer(file).dump(thing)
    file.seek(0)
    copy: Thing = reader(file).load()
    return copy
