"""The minimum rate that each flow asks for, which may change during an episode."""

import math
from typing import NamedTuple

import numpy as np

from ofdma_env.arrays import Doubles, Integers, Records, record
from ofdma_env.compiled.jit import inline
from ofdma_env.scenario import Scenario

CHANGE = record(frame=int, flow=int, min_rate_bits=float)


class Requests(NamedTuple):
    """The minimum rates of a batch."""

    changes: Records  # of CHANGE, in the order of their frames; frame 0 sets every flow
    applied: Integers  # [cell]: how many of them are in force
    min_rate_bits: Doubles  # [cell, flow]: for the coming frame


def new_requests(scenario: Scenario, cells: int) -> Requests:
    """Allocate the requests of a batch."""
    frame_s = scenario.radio.frame_s
    changes = [
        (math.ceil(at_s / frame_s - 1e-6), index, rate_bps * frame_s)
        for index, flow in enumerate(scenario.flows)
        for at_s, rate_bps in flow.min_rates
    ]
    changes.sort(key=lambda change: change[0])
    rates = np.zeros((cells, scenario.num_flows))
    return Requests(np.array(changes, CHANGE), np.zeros(cells, np.int64), rates)


@inline
def apply_changes(requests: Requests, cell: int, frame: int) -> None:
    """Bring a cell's requests up to this frame."""
    applied = requests.applied[cell] if frame else 0
    while applied < len(requests.changes) and requests.changes[applied].frame <= frame:
        change = requests.changes[applied]
        requests.min_rate_bits[cell, change.flow] = change.min_rate_bits
        applied += 1
    requests.applied[cell] = applied
