"""What a user's function or class says of itself: its settings, and what `rule` has marked."""

import inspect
from collections.abc import Callable, Sequence
from typing import Annotated, Any, Literal, NamedTuple, TypeVar, get_args, get_origin

import numpy as np
from pydantic import TypeAdapter, ValidationError
from pydantic.fields import FieldInfo

from ofdma_env.core.errors import InputError, unknown
from ofdma_env.core.table import plain
from ofdma_env.scenario import Scenario

MARK = "ofdma_rule"  # the attribute that `rule` gives a function

Function = TypeVar("Function", bound=Callable[..., Any])


class Marks(NamedTuple):
    """What `rule` was given."""

    state: tuple[str, ...] = ()
    compiled: bool = False


def rule(*, state: Sequence[str] = (), compiled: bool = False) -> Callable[[Function], Function]:
    """Give a priority function state, or have it compiled; see docs/extending.md.

    Args:
        state: the names of numbers to keep for each flow. The function finds them beside the
            observation's own, and may change them. They are 0 when an episode starts and when a
            user enters a cell, and stand still while the user is away.
        compiled: run it inside the frame loop. It then gets the flows of one cell, as records, and
            sets the `priority` of each. Numba must be able to compile it.

    Returns:
        A decorator, which returns the same function.

    Raises:
        InputError: if a name of the state is no identifier.

    Examples:
        ```python
        import baselines

        @baselines.rule(state=["mean_bits"])
        def proportional_fair(obs, window_frames=100.0):
            obs["mean_bits"] += (obs["delivered_bits"] - obs["mean_bits"]) / window_frames
            return 1 / (obs["mean_bits"] + 1)

        scheduler = baselines.from_priority(proportional_fair, "mixed", window_frames=30)
        ```
    """
    names = tuple(dict.fromkeys([state] if isinstance(state, str) else state))
    if not all(isinstance(name, str) and name.isidentifier() for name in names):
        raise InputError(f"state must be a list of names, such as ['mean_rate'], not {state!r}")

    def mark(function: Function) -> Function:
        vars(function)[MARK] = tuple(Marks(names, bool(compiled)))
        return function

    return mark


def marks_of(function: Any) -> Marks:
    """Return those of a function, or of the one that it is a `partial` of."""
    return Marks(*getattr(getattr(function, "func", function), MARK, ()))


def name_of(own: Any) -> str:
    """Return what messages call a function or a class."""
    return str(getattr(own, "__name__", "priority"))


def is_policy_class(own: Any) -> bool:
    """Tell a class with `predict` from a priority function."""
    return inspect.isclass(own) and hasattr(own, "predict")


def own_fields(own: Any) -> dict[str, FieldInfo]:
    """Return the settings: the arguments whose default is a number, a switch or one of a `Literal`.

    An annotation such as `Annotated[float, Field(ge=0, le=1)]` gives one its range.
    """
    try:
        parameters = list(inspect.signature(own, eval_str=True).parameters.values())
    except NameError:  # an annotation names what only a type checker imports
        parameters = list(inspect.signature(own).parameters.values())
    except ValueError:  # a built-in function that does not tell
        return {}
    fields = {}
    for one in parameters if is_policy_class(own) else parameters[1:]:
        kind, ranges = one.annotation, []
        if get_origin(kind) is Annotated:
            kind, *ranges = get_args(kind)
        default = one.default.item() if isinstance(one.default, np.generic) else one.default
        is_number = type(default) in (bool, int, float)
        if default is not one.empty and (is_number or get_origin(kind) is Literal):
            if kind is not float and get_origin(kind) is not Literal:
                kind = type(default)
            annotation: Any = Annotated[kind, *ranges] if ranges else kind
            fields[one.name] = FieldInfo.from_annotated_attribute(annotation, default)
    return fields


def checked_setting(name: str, field: FieldInfo, value: Any) -> Any:
    """Return a value for a setting, if it is of its kind and within its range."""
    kind: Any = Annotated[field.annotation, field]
    try:
        return TypeAdapter(kind, config={"allow_inf_nan": False}).validate_python(plain(value))
    except ValidationError as error:
        raise InputError(f"{name}: {error.errors()[0]['msg'].lower()}, not {value!r}") from None


def made_from_class(kind: Any, scenario: Scenario, /, **settings: Any) -> Any:
    """Return an instance of a user's class, which is given the scenario if it needs an argument."""
    name, fields = name_of(kind), own_fields(kind)
    parameters = inspect.signature(kind).parameters.values()
    required = [p.name for p in parameters if p.default is p.empty and p.kind < p.VAR_POSITIONAL]
    if len(required) > 1:
        raise InputError(f"{name} may need the scenario to be made, but not {required}")
    for key in settings.keys() - fields.keys():
        raise InputError(f"{name}: {unknown('setting', key, fields)}")
    given = {key: checked_setting(key, fields[key], value) for key, value in settings.items()}
    return kind(scenario, **given) if required else kind(**given)
