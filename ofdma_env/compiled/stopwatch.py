"""Count the processor's cycles in each stage of a frame. An empty stopwatch does nothing."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from ofdma_env.arrays import Integers
from ofdma_env.compiled.jit import inline

STAGES = ("grant", "transmission", "queues and reward", "channel", "rates", "arrivals", "features")
GRANT, TRANSMISSION, SERVICE, CHANNEL, RATES, ARRIVALS, OBSERVATION = range(len(STAGES))
OUTSIDE = len(STAGES)
LAPS = OUTSIDE + 2  # the last entry holds the time of the last lap


@inline
def lap(stopwatch: Integers, stage: int) -> None:
    """Add the cycles since the last lap to a stage."""
    if len(stopwatch):
        now = _cycles()
        stopwatch[stage] += now - stopwatch[LAPS - 1]
        stopwatch[LAPS - 1] = now


@intrinsic
def _cycles(_typing: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, _values: Any) -> Any:
        kind = ir.FunctionType(ir.IntType(64), [])
        counter = cgutils.get_or_insert_function(builder.module, kind, "llvm.readcyclecounter")
        return builder.call(counter, [])

    return types.int64(), emit
