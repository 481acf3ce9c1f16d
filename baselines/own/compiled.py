"""A user's priority function that numba compiles, and that runs inside the frame loop."""

import inspect
import math
import re
from types import FunctionType
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from numba import njit, typeof, types

from baselines.common.batch import AnyStage, Workspace
from baselines.own.priority import (
    COMPILED_ONLY,
    FLOW_SETTINGS,
    INFINITE_PRIORITY,
    LEAST_PRIORITY,
    OwnPrioritySettings,
    OwnRule,
)
from ofdma_env.compiled.cache import description
from ofdma_env.compiled.stages import Stage, stage
from ofdma_env.core.arrays import DEBUGGING, Doubles, Flags, Records, Singles, record
from ofdma_env.core.errors import InputError, unknown
from ofdma_env.qos.meters import METER_NAMES
from ofdma_env.scenario import Scenario
from ofdma_env.sim.observations.full import OF_FLOW

_OBSERVED = (*OF_FLOW, *(f"{name}_level" for name in METER_NAMES), "present")
FIELDS = (*_OBSERVED, *COMPILED_ONLY, *FLOW_SETTINGS)
"""Those of a flow's record, before the function's state."""

_METERS, _PRESENT = len(OF_FLOW), _OBSERVED.index("present")
_MEAN_RATE, _BEST_RATE, _PRIORITY = map(FIELDS.index, COMPILED_ONLY)
_STATE = len(FIELDS)
_DISPATCHERS: WeakKeyDictionary[FunctionType, dict[str, Any]] = WeakKeyDictionary()


class CompiledPriority(OwnRule):
    """The function gets the flows of one cell, and sets each one's `priority`."""

    def __init__(self, scenario: Scenario, settings: OwnPrioritySettings) -> None:
        super().__init__(scenario, settings)
        self._calling(self._new_flows())  # names a mistake before any work

    def _new_flows(self) -> Records:
        flows = np.zeros(len(self.flows), record(**dict.fromkeys(FIELDS + self._state, float)))
        for name, values in self._flow_settings().items():
            flows[name] = values
        return flows

    def _calling(self, flows: Records) -> Stage:
        function, settings = self.settings.priority, self.own_settings()
        if not isinstance(function, FunctionType):
            raise InputError(
                "only a plain function can be compiled; give from_priority its settings"
            )
        names = list(inspect.signature(function).parameters)[1:]
        if others := [name for name in names if name not in settings]:
            raise InputError(f"{others[0]} must be a setting of its own, with a number as default")
        return _OwnStage(function, (flows, *(settings[name] for name in names)))

    def _observing(self, work: Workspace) -> list[AnyStage]:
        observed, self._records = work.observed, self._new_flows()
        amounts, state = _as_table(observed.flows), _as_table(work.memory.flows)
        seen = amounts, observed["meter_levels"], observed["present"], work.view.rates
        showing = show_flows.on(*seen, self.link.resources, state, _as_table(self._records))
        return [*super()._observing(work), showing]

    def _weighing(self, work: Workspace, weights: Singles) -> list[AnyStage]:
        given, state = _as_table(self._records), _as_table(work.memory.flows)
        return [
            self._calling(self._records),
            take_priorities.on(work.view.flows, given, state, weights),
        ]


def _as_table(records: Records) -> Doubles:
    """Return records of floats with the field as their last axis."""
    if not records.itemsize:
        return np.zeros((*records.shape, 0))
    return records.view(float).reshape(*records.shape, -1)


class _OwnStage(Stage):
    """It is compiled in each process and never kept on disk, since its helpers could change."""

    def __init__(self, function: FunctionType, arguments: tuple[Any, ...]) -> None:
        super().__init__(lambda _cell, *state: _positional(function)(*state), arguments)
        self.function.__name__ = function.__name__
        if not DEBUGGING:
            (own, run), kinds = _dispatchers(function), tuple(map(typeof, arguments))
            try:
                own.compile(kinds)
            except KeyError as error:  # which is how numba tells of a field that is not there
                raise InputError(
                    unknown("field", error.args[0], arguments[0].dtype.names)
                ) from None
            except Exception as error:  # numba raises errors of several unrelated kinds
                raise InputError(_cause(error)) from None
            if own.overloads[kinds].signature.return_type != types.none:
                raise InputError("a compiled rule returns nothing, but sets each flow.priority")
            signature = self.handle._numba_type_, types.intp
            run.compile(signature)
            self._code = run.overloads[signature]

    def compile(self, wait: bool) -> None:
        """It has been."""

    def addresses(self) -> tuple[int, int]:
        """Return where its code and its state are."""
        if DEBUGGING:
            return super().addresses()
        code = self._code.library.get_pointer_to_function(self._code.fndesc.llvm_func_name)
        return int(code), self.handle.address


def _positional(function: FunctionType) -> FunctionType:
    """Return it with no defaults, and with no argument that needs its keyword."""
    code = function.__code__
    code = code.replace(co_argcount=code.co_argcount + code.co_kwonlyargcount, co_kwonlyargcount=0)
    return FunctionType(code, function.__globals__, closure=function.__closure__)


def _dispatchers(function: FunctionType) -> tuple[Any, Any]:
    """Compile anew once a variable that it reads has changed, since numba takes those as fixed."""
    key, known = description(function), _DISPATCHERS.setdefault(function, {})
    if key not in known:
        own = njit(error_model="numpy", boundscheck=True)(_positional(function))

        def run(handle: Any, _cell: int) -> None:
            own(*handle.contents)

        known[key] = own, njit(no_cpython_wrapper=True, no_cfunc_wrapper=True)(run)
    return known[key]  # type: ignore[no-any-return]


def _cause(error: Exception) -> str:
    """Return the line of numba's report that says what is wrong, and where."""
    lines = re.sub(r"\x1b\[[\d;]*m", "", str(error)).splitlines()
    cause = next((one for one in lines if one.strip() and not one.startswith("Failed in")), "")
    if name := re.match(r"Untyped global name '(\w+)'", cause):
        cause = f"{name[1]} is not compiled; if it is a function of yours, mark it with @numba.njit"
    elif function := re.match(r"No implementation of function .*<\S+ (\w+)", cause):
        cause = f"it has no {function[1]} for such arguments"
    elif "array(Record" in cause:
        cause = "set the fields of one flow at a time, in a loop"
    line = getattr(getattr(error, "loc", None), "line", None)
    return f"numba cannot compile {f'line {line}' if line else 'it'}: {cause:.200}"


@stage
def show_flows(
    cell: int,
    amounts: Doubles,
    levels: Doubles,
    present: Flags,
    rates: Singles,
    resources: int,
    state: Doubles,
    shown: Doubles,
) -> None:
    """Fill in `shown[flow, field]`, before the link hides any rate."""
    for flow in range(len(shown)):
        row, total, best = shown[flow], 0.0, 0.0
        for key in range(_METERS):
            row[key] = amounts[cell, flow, key]
        for meter in range(levels.shape[2]):
            row[_METERS + meter] = levels[cell, flow, meter]
        for rate in rates[cell, flow][:resources]:
            total, best = total + rate, max(best, rate)
        row[_PRESENT], row[_PRIORITY] = present[cell, flow], 0.0
        row[_MEAN_RATE], row[_BEST_RATE] = total / resources, best
        for kept in range(state.shape[2]):
            row[_STATE + kept] = state[cell, flow, kept]


@stage
def take_priorities(
    cell: int, view: Records, given: Doubles, state: Doubles, weights: Singles
) -> None:
    """Keep the state, and scale the priorities of the flows that could be served to fit float32."""
    top = 1e-300
    for flow in range(len(given)):
        row = given[flow]
        for kept in range(state.shape[2]):
            state[cell, flow, kept] = row[_STATE + kept]
        if not (view[cell, flow].wanted_bits > 0 and row[_BEST_RATE] > 0):
            row[_PRIORITY] = 0.0
        elif not row[_PRIORITY] >= 0:
            raise InputError(
                "the rule gave a priority that is NaN or negative; it must be 0 or more"
            )
        elif row[_PRIORITY] < math.inf:
            top = max(top, row[_PRIORITY])
    for flow in range(len(given)):
        priority = given[flow, _PRIORITY]
        scaled = min(max(priority / top, LEAST_PRIORITY), INFINITE_PRIORITY)
        weights[flow] = scaled if priority > 0 else 0.0
