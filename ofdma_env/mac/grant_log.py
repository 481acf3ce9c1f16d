"""The grant of the frame just served, kept for a user's own plots."""

from typing import NamedTuple

import numpy as np

from ofdma_env.compiled.jit import kernel
from ofdma_env.core.arrays import Doubles, Flags, Integers, Records, Singles, record
from ofdma_env.scenario import Scenario


class Grant(NamedTuple):
    """The blocks that one cell sent in one frame. `pandas.DataFrame(grant._asdict())` tables it."""

    flow: Integers
    resource: Integers
    share: Doubles
    """Of the frame."""
    power: Doubles
    """While it was sent, where 1 is even power."""
    rate: Doubles
    """In bit/s/Hz."""
    result: Flags
    """Whether it arrived. Under `[harq]` the scheduler learns that only later."""


BLOCK = record(flow=int, resource=int, share=float, power=float, rate=float, result=bool)


class GrantLog(NamedTuple):
    """The last grants of a batch; of no cell unless they are asked for."""

    blocks: Records  # [cell, block] of BLOCK
    counts: Integers  # [cell]


def new_grant_log(scenario: Scenario, cells: int) -> GrantLog:
    """Allocate the log of so many cells."""
    most = scenario.num_flows * scenario.radio.resources
    return GrantLog(np.zeros((cells, most), BLOCK), np.zeros(cells, np.int64))


@kernel
def log_grant(log: GrantLog, cell: int, grant: Records, arrived: Singles) -> None:
    """Keep the pieces that held bits, with `arrived[piece]`."""
    count = 0
    for place in range(len(grant)):
        assignment, block = grant[place], log.blocks[cell, count]
        block.flow, block.resource, block.share = (
            assignment.flow,
            assignment.resource,
            assignment.share,
        )
        block.power, block.rate, block.result = (
            assignment.power,
            assignment.rate,
            arrived[place] > 0,
        )
        count += assignment.share * assignment.rate > 0
    log.counts[cell] = count


def last_grant(log: GrantLog, cell: int) -> Grant:
    """Return a copy of a cell's."""
    blocks = log.blocks[cell, : log.counts[cell]]
    return Grant(*(blocks[name].copy() for name in Grant._fields))
