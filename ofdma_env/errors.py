"""The error for a user's mistake, and the wording that names one."""

import inspect
from collections.abc import Iterable
from difflib import get_close_matches
from numbers import Integral
from typing import Any

import numpy as np


class InputError(ValueError):
    """A scenario, name, argument or action that cannot be used. The message says why."""


def unknown(kind: str, name: object, choices: Iterable[str]) -> str:
    """Say that `name` is no known `kind`, and offer the nearest choice or else all of them."""
    choices = list(choices)
    if nearest := get_close_matches(str(name).lower(), choices, n=1):
        return f"unknown {kind} {name!r}; did you mean {nearest[0]!r}?"
    return f"unknown {kind} {name!r}; " + (
        f"choose from {', '.join(choices)}" if choices else "there are none"
    )


def require_count(name: str, value: object, least: int = 1) -> int:
    """Return `value` if it is a whole number of at least `least`."""
    value = value[()] if isinstance(value, np.ndarray) else value
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def require_call(function: Any, rule: str, /, **keywords: object) -> None:
    """Refuse, by stating the rule, what cannot be called with one argument and these keywords."""
    try:
        inspect.signature(function).bind(None, **keywords)
    except TypeError:
        raise InputError(rule) from None
    except ValueError:  # a built-in function that does not tell
        pass
