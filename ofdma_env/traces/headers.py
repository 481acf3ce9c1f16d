"""Find columns by their names, and read the units that those names state."""

import re
from collections.abc import Collection, Mapping

from ofdma_env.errors import InputError, unknown
from ofdma_env.traces.sheets import Sheet

UNCLEAR = "unclear"


def words(name: str) -> list[str]:
    """Split a name such as `timeMs`, `time_ms` or `Time (ms)`, in lower case."""
    parts = re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name))
    return [part.lower() for part in parts]


def stated_unit(name: str, spellings: Mapping[str, str]) -> str | None:
    """Return the unit that a column's name holds; `UNCLEAR` for one that is not known."""
    if re.search(r"/ ?s(ec)?\b", name) and "s" not in spellings:  # a rate
        return UNCLEAR
    for word in reversed(words(name)):
        if word in spellings:
            return spellings[word]
    if re.search(r"[(\[].*\w", name):
        return UNCLEAR
    joined = "".join(words(name)).rstrip("0123456789")
    fused = (s for s in spellings if joined == f"time{s}" or (len(s) > 2 and joined.endswith(s)))
    return next(map(spellings.get, fused), None)


def find_column(sheet: Sheet, wanted: str | int, units: Collection[str]) -> int:
    """Return the place of a column from its number, or its name with or without a unit."""
    if isinstance(wanted, int):
        if wanted > sheet.width:
            raise InputError(f"{sheet.file} has {sheet.width} column(s), and none is {wanted}")
        return wanted - 1
    if not sheet.header:
        raise InputError(
            f"{sheet.file} has no header above its {sheet.width} column(s), so no {wanted!r}; "
            "give the column's number"
        )
    exact = [at for at, name in enumerate(sheet.header) if name == wanted.strip()]
    alike = _named(sheet, "".join(words(wanted)), ())
    place = _only(sheet, exact or alike or _named(sheet, "".join(words(wanted)), units))
    if place is None:
        raise InputError(f"{sheet.file}: {unknown('column', wanted, filter(None, sheet.header))}")
    return place


def guess_column(sheet: Sheet, names: Collection[str], units: Collection[str]) -> int | None:
    """Return the place of the column that has the first of these names, if any has."""
    return _only(sheet, next(filter(None, (_named(sheet, name, units) for name in names)), []))


def _named(sheet: Sheet, name: str, units: Collection[str]) -> list[int]:
    def spellings(title: str) -> tuple[str, ...]:
        bare = words(re.sub(r"[(\[].*", "", title)) if units else words(title)
        return "".join(bare), "".join(word for word in bare if word not in units)

    return [at for at, title in enumerate(sheet.header) if name in spellings(title)]


def _only(sheet: Sheet, places: list[int]) -> int | None:
    if len(places) > 1:
        named = " and ".join(f"{at + 1} ({sheet.header[at]})" for at in places[:2])
        raise InputError(f"{sheet.file}: columns {named} both fit; give the number of one")
    return places[0] if places else None
