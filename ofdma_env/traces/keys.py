"""The keys that say how a log is laid out. Each is needed only where the file is unclear."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self

from pydantic import BeforeValidator, Field, PlainSerializer, PlainValidator, model_validator

from ofdma_env.core.errors import unknown
from ofdma_env.core.table import AnyCase, fold_case, plain
from ofdma_env.traces.layouts import LAYOUTS
from ofdma_env.traces.recording import Recording

EACH_COLUMN = "column"  # as `per_user`
ANY_VALUE = "*"  # in `where`


class Quantity(NamedTuple):
    """What a kind of log holds, and how its columns are called."""

    kind: Literal["snr", "sizes"]
    names: list[str]
    units: dict[str, str]  # by their spellings
    longest_step_s: float  # times that are typically further apart are unlikely to be seconds


def as_tuple(given: Any) -> tuple[Any, ...]:
    """Return the items of a key that takes none, one or several."""
    return tuple(given) if isinstance(given, list | tuple) else () if given is None else (given,)


def _place(column: Any) -> Any:
    if column is None or isinstance(column, str) or (isinstance(column, int) and column > 0):
        return column
    raise ValueError(f"must be a name, or a number from 1, not {column!r:.40}")


def _places(given: Any) -> Any:
    return tuple(map(_place, given)) or None if isinstance(given, list | tuple) else _place(given)


def _pairs(given: Any) -> Any:
    """Freeze a table of wanted values, so that the scenario can be hashed."""
    if isinstance(given, Mapping):
        given = [(str(name), as_tuple(plain(value))) for name, value in given.items()]
        if all(v and all(isinstance(one, str | int | float) for one in v) for _, v in given):
            return tuple(sorted(given, key=lambda pair: pair[0]))
    raise ValueError("must be a table of columns and their values, such as { IMSI = 3 }")


def _layout(name: Any) -> Any:
    if name is not None and fold_case(str(name)) not in LAYOUTS:
        raise ValueError(unknown("layout", name, LAYOUTS))
    return fold_case(name)


_Places = Annotated[str | int | tuple[str | int, ...] | None, PlainValidator(_places)]
_Where = Annotated[tuple[tuple[str, Any], ...], PlainValidator(_pairs), PlainSerializer(dict)]


class LogKeys(Recording):
    """docs/traces.md explains each key."""

    column: _Places = None
    time_column: Annotated[str | int | None, PlainValidator(_place)] = None
    time_unit: AnyCase[Literal["ns", "us", "ms", "s", "min", "h", "days"] | None] = None
    time_gaps: AnyCase[Literal["to-next", "from-previous"] | None] = None
    decimal: Literal[".", ","] | None = None
    day_first: bool | None = None
    missing: float | None = None
    layout: Annotated[str | None, BeforeValidator(_layout)] = None
    where: _Where = ()
    per_user: _Places = None
    skip_users: int = Field(default=0, ge=0)

    quantity: ClassVar[Quantity]

    @property
    def whole(self) -> Self:
        """The same recording for every user that takes a part of it."""
        return self.model_copy(update={"skip_users": 0}) if self.skip_users else self

    def for_user(self, rank: int) -> Self:
        """Return the log of a group's user, counted from 0."""
        skipped = self.skip_users + rank
        return self.model_copy(update={"skip_users": skipped}) if self.per_user else self

    @model_validator(mode="after")
    def _check_users(self) -> Self:
        if self.skip_users and not self.per_user:
            raise ValueError("skip_users needs per_user")
        if isinstance(self.column, tuple) and self.per_user != EACH_COLUMN:
            raise ValueError(f"a list of columns needs per_user = {EACH_COLUMN!r}")
        return self
