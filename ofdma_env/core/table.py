"""What every table of settings shares: frozen values, no unknown keys and short errors."""

import re
from collections.abc import Mapping
from typing import Annotated, Any, TypeVar, get_args

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError, model_validator
from pydantic_core import ErrorDetails

from ofdma_env.core.errors import InputError, unknown

_MOST_PROBLEMS = 3
_UNITS = {
    "_dbm_per_hz": "dBm/Hz",
    "_s": "seconds",
    "_hz": "hertz",
    "_bps": "bit/s",
    "_bits": "bits",
    "_db": "dB",
    "_dbm": "dBm",
    "_kmh": "km/h",
    "_m": "metres",
    "_frames": "frames",
}
_BOUNDS = {"gt": "above", "ge": "at least", "lt": "below", "le": "at most"}
_SHAPES = {
    "missing": "is required",
    "union_tag_not_found": "needs a key 'model'",
    "too_short": "must not be empty",
    "tuple_type": "must be a list; for tables, head each with double brackets",
    "model_type": "must be one table",
    "model_attributes_type": "must be one table",
}


class Table(BaseModel):
    """A frozen table of settings."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    def __setstate__(self, state: dict[Any, Any]) -> None:
        """Open a pickle of an earlier release too, which lacks the newer keys."""
        defaults = {key: field.default for key, field in type(self).model_fields.items()}
        super().__setstate__(state | {"__dict__": defaults | state["__dict__"]})

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, values: Any) -> Any:
        if isinstance(values, Mapping):
            values = {k: v if k == "array" else plain(v) for k, v in fold_keys(values).items()}
            for key, value in values.items():
                if key not in cls.model_fields:
                    raise ValueError(unknown("key", key, cls.model_fields))
                kind = cls.model_fields[key].annotation
                items = value if isinstance(value, list) else [value]
                is_switch = any(one is bool or type(one) is bool for one in (kind, *get_args(kind)))
                if any(isinstance(item, bool) for item in items) and not is_switch:
                    raise ValueError(f"{key} cannot be true or false")
        return values


_Table = TypeVar("_Table", bound=Table)


class TopTable(Table):
    """A table that users build themselves. Its mistakes, however deep, are an `InputError`."""

    def __init__(self, /, **values: Any) -> None:
        try:
            super().__init__(**values)
        except ValidationError as error:
            raise _explain(error) from None


def checked(kind: type[_Table], values: Mapping[str, Any]) -> _Table:
    """Build a table that is usually a part of a `TopTable`, with the same short errors."""
    try:
        return kind(**values)
    except ValidationError as error:
        raise _explain(error) from None


def plain(value: Any) -> Any:
    """Return NumPy's scalars and arrays as Python's own. A float32 keeps its printed digits."""
    if isinstance(value, np.ndarray):
        return [plain(item) for item in value] if value.ndim else plain(value[()])
    if isinstance(value, np.generic):
        return float(str(value)) if isinstance(value, np.floating) else value.item()
    return type(value)(map(plain, value)) if type(value) in (list, tuple) else value


def fold_case(name: Any) -> Any:
    """Let a name such as "TDL-A" be written in any letter case."""
    return name.strip().lower() if isinstance(name, str) else name


_Choices = TypeVar("_Choices")
AnyCase = Annotated[_Choices, BeforeValidator(fold_case)]


def fold_keys(values: Mapping[Any, Any]) -> dict[Any, Any]:
    """Let keys be written in any letter case, but each only once."""
    folded: dict[Any, Any] = {}
    for key, value in values.items():
        if fold_case(key) in folded:
            raise InputError(f"the key {key!r} is given twice")
        folded[fold_case(key)] = value
    return folded


def _explain(error: ValidationError) -> InputError:
    """Turn pydantic's report into a line for each of its first problems."""
    problems = error.errors()
    # A list whose only item is wrong is also reported as empty, which would mislead.
    problems = [p for p in problems if p["type"] != "too_short" or not p["input"]] or problems
    lines = [
        ": ".join(filter(None, (_path(problem), _complaint(problem))))
        for problem in problems[:_MOST_PROBLEMS]
    ]
    return InputError("\n".join(lines))


def _path(problem: ErrorDetails) -> str:
    """Spell a location as `users[0].flows[1].qos`, without the tags that pydantic adds."""
    path = ""
    for part in problem["loc"]:
        if isinstance(part, int):
            path += f"[{part}]"
        elif not part.startswith("<"):
            path += f".{part}"
    return path.lstrip(".")


def _complaint(problem: ErrorDetails) -> str:
    kind, context, value = problem["type"], problem.get("ctx", {}), problem["input"]
    if kind == "value_error":
        return str(context["error"])
    if kind == "literal_error":
        choices = re.findall(r"'([^']*)'", context["expected"])
        return unknown("name", value, choices) if choices else f"must be {context['expected']}"
    if kind == "union_tag_invalid":
        choices = re.findall(r"<([^>]*)>", context["expected_tags"])
        return unknown("model", context["tag"][1:-1], choices)
    if kind in _SHAPES:
        return _SHAPES[kind]
    key = _path(problem)
    unit = next((f" (in {name})" for end, name in _UNITS.items() if key.endswith(end)), "")
    for bound, words in _BOUNDS.items():
        if bound in context:
            return f"must be {words} {context[bound]:g}{unit}, not {value!r:.40}"
    rule = problem["msg"].replace("Input should", "must").split(",")[0]
    return f"{rule}{unit}, not {value!r:.40}"
