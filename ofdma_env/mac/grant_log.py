"""The grant of the frame just served, kept for a user's own plots."""

from typing import NamedTuple

import numpy as np

from ofdma_env.compiled.jit import kernel
from ofdma_env.core.arrays import Doubles, Flags, Integers, Records, Singles, record
from ofdma_env.scenario import Scenario


class Grant(NamedTuple):
    """The blocks that one cell sent in one frame (TTI), as `info["grant"]` holds them.

    Each field is an array with an entry for each block, which is one flow's share of one resource.
    On the NR link, those of one user are parts of one transport block.

    Examples:
        ```python
        import pandas as pd
        from ofdma_env import OFDMAEnv

        env = OFDMAEnv("mixed", grant_log=True)
        env.reset(seed=0)
        grant = env.step(env.action_space.sample())[-1]["grant"]
        table = pd.DataFrame(grant._asdict())
        ```
    """

    flow: Integers
    """The index of the flow that the block is for."""
    resource: Integers
    """The index of its resource: a PRB, or a group of them."""
    share: Doubles
    """Its share of that resource in the frame, from 0 to 1."""
    power: Doubles
    """Its transmit power, where 1 is even power."""
    rate: Doubles
    """Its spectral efficiency in bit/s/Hz."""
    result: Flags
    """Whether it was decoded. Under `[harq]` the scheduler learns that only later."""
    mcs: Integers
    """Its MCS index on the NR link, and otherwise -1."""
    attempt: Integers
    """Which transmission of its transport block this is, from 1; 1 on any other link."""


BLOCK = record(
    flow=int, resource=int, share=float, power=float, rate=float, result=bool, mcs=int, attempt=int
)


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
    """Keep the assignments that held bits, and whether each `arrived`."""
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
        block.mcs, block.attempt = -1, 1
        count += assignment.share * assignment.rate > 0
    log.counts[cell] = count


def last_grant(log: GrantLog, cell: int) -> Grant:
    """Return a copy of a cell's last grant."""
    blocks = log.blocks[cell, : log.counts[cell]]
    return Grant(*(blocks[name].copy() for name in Grant._fields))
