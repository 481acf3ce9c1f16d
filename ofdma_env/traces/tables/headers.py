"""Find columns by their names, and read the units that those names state."""

import re
from collections.abc import Collection, Mapping, Sequence

from ofdma_env.core.errors import InputError, unknown

UNCLEAR = "unclear"


def words(name: str) -> list[str]:
    """Split a name such as `timeMs`, `time_ms` or `Time (ms)`, in lower case."""
    parts = re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name))
    return [part.lower() for part in parts]


def joined(name: str) -> str:
    """Return only the letters and digits of a name, in lower case."""
    return "".join(words(name))


def with_unit(name: str, unit: str) -> str:
    """Return a column's name and, unless that ends with it, its unit."""
    return name if name.endswith(f"({unit})") else f"{name} ({unit})"


def spellings(**units: str) -> dict[str, str]:
    """Return the unit of each spelling, from each unit's spellings with spaces between."""
    return {spelling: unit for unit, listed in units.items() for spelling in listed.split()}


def stated_unit(name: str, units: Mapping[str, str]) -> str | None:
    """Return the unit that a column's name holds; `UNCLEAR` for one that is not known."""
    for word in reversed(words(name)):
        if word in units:
            return units[word]
    if re.search(r"[(\[].*\w", name):
        return UNCLEAR
    bare = joined(name).rstrip("0123456789")
    fused = (s for s in units if bare == f"time{s}" or (len(s) > 2 and bare.endswith(s)))
    return next(map(units.get, fused), None)


def find_column(names: Sequence[str], wanted: str | int, units: Collection[str] = ()) -> int:
    """Return the place of a column from its number, or its name with or without a unit."""
    if isinstance(wanted, int) or (wanted.isdecimal() and wanted not in names):
        if not 0 < int(wanted) <= len(names):
            raise InputError(f"has {len(names)} column(s), and none is {wanted}")
        return int(wanted) - 1
    if not any(names):
        raise InputError(f"has no header, so no {wanted!r}; give the column's number")
    exact = [at for at, name in enumerate(names) if name == wanted.strip()]
    places = exact or named(names, [joined(wanted)]) or named(names, [joined(wanted)], units)
    if not places:
        raise InputError(unknown("column", wanted, filter(None, names)))
    if len(places) > 1:
        both = " and ".join(f"{at + 1} ({names[at]})" for at in places[:2])
        raise InputError(f"columns {both} both fit; give the number of one")
    return places[0]


def named(names: Sequence[str], wanted: Collection[str], units: Collection[str] = ()) -> list[int]:
    """Return the places of the columns with the first of these names that any has."""
    bare = [words(re.sub(r"[(\[].*", "", name) if units else name) for name in names]
    forms = [("".join(one), "".join(word for word in one if word not in units)) for one in bare]
    found = ([at for at, own in enumerate(forms) if name in own] for name in wanted if name)
    return next(filter(None, found), [])
