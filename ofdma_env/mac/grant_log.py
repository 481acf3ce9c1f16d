"""The grant of the frame just served, kept for a user's own plots."""

from typing import NamedTuple

import numpy as np

from ofdma_env.compiled.stages import stage
from ofdma_env.core.arrays import Doubles, Flags, Integers, Records, Singles, record
from ofdma_env.core.state import PerCell, zeros
from ofdma_env.mac.grant import Grants, grant_of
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


LOGGED_ASSIGNMENT = record(
    flow=int, resource=int, share=float, power=float, rate=float, result=bool, mcs=int, attempt=int
)


class GrantLog(NamedTuple):
    """The last grants of a batch."""

    blocks: PerCell[Records]  # [cell, block] of LOGGED_ASSIGNMENT
    counts: PerCell[Integers]  # [cell]


def new_grant_log(scenario: Scenario, cells: int) -> GrantLog:
    """Allocate the log of so many cells."""
    most = scenario.num_flows * scenario.radio.resources
    return GrantLog(zeros((cells, most), LOGGED_ASSIGNMENT), zeros(cells, np.int64))


@stage
def log_grant(cell: int, grants: Grants, decoded: Singles, log: GrantLog) -> None:
    """Keep the assignments that held bits, and whether each was decoded."""
    grant, count = grant_of(grants, cell), 0
    for place in range(len(grant)):
        sent, entry = grant[place], log.blocks[cell, count]
        entry.flow, entry.resource, entry.share = sent.flow, sent.resource, sent.share
        entry.power, entry.rate, entry.result = sent.power, sent.rate, decoded[place] > 0
        entry.mcs, entry.attempt = -1, 1
        count += sent.share * sent.rate > 0
    log.counts[cell] = count


def last_grant(log: GrantLog, cell: int) -> Grant:
    """Return a copy of a cell's last grant."""
    blocks = log.blocks[cell, : log.counts[cell]]
    return Grant(*(blocks[name].copy() for name in Grant._fields))
