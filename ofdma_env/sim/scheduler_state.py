"""All that a scheduler may know. Actions and observations get this, and never the true channel."""

from typing import NamedTuple

import numpy as np

from ofdma_env.compiled.simd import aligned_zeros, padded
from ofdma_env.core.arrays import Doubles, Flags, Integers, Records, Singles
from ofdma_env.core.state import Fixed, PerCell, PerFlow, PerUser, zeros
from ofdma_env.mac.olla import LOOP
from ofdma_env.phy.link import Link
from ofdma_env.qos.meters import Meters, new_meters
from ofdma_env.qos.outcomes import OUTCOME
from ofdma_env.qos.reward import Objective, new_objective
from ofdma_env.scenario import Scenario
from ofdma_env.traffic.churn import users_can_leave
from ofdma_env.traffic.queues import Queues, new_queues
from ofdma_env.traffic.timeline import Clock


class SchedulerState(NamedTuple):
    """The simulator's own arrays for a batch of cells, and not copies."""

    clock: Clock
    link: Fixed[Link]
    users_can_leave: bool
    # What the scheduler is told:
    snr: PerCell[Singles]  # [cell, user, padded resource]: the estimate, at even power
    mean_snrs: PerCell[Doubles]  # [cell, user]: no fresher than the user's CSI report
    report_ages: PerCell[Integers]  # [cell, user]: in frames
    present: PerCell[Flags]  # [cell, user]
    queues: Queues
    outcomes: PerFlow[Records]  # of OUTCOME: as far as they have been acknowledged
    # What it works out:
    loops: PerUser[Records]  # of LOOP
    rates: PerCell[Singles]  # [cell, flow, padded resource]: by the estimate; of no flow if unused
    meters: Meters
    objective: Objective


def new_scheduler_state(
    scenario: Scenario, flows: Records, link: Link, rings: Integers, rated: bool, cells: int
) -> SchedulerState:
    """Allocate that of a batch, for `flows[segment, flow]` whose queues have these rings."""
    by_user, row = (cells, scenario.num_users), padded(link.resources)
    return SchedulerState(
        clock=Clock(zeros(cells, np.int64), zeros(cells, np.int64), flows),
        link=link,
        users_can_leave=users_can_leave(scenario),
        snr=aligned_zeros(*by_user, row),
        mean_snrs=zeros(by_user),
        report_ages=zeros(by_user, np.int64),
        present=np.ones(by_user, bool),
        queues=new_queues(rings, cells),
        outcomes=zeros((cells, scenario.num_flows), OUTCOME),
        loops=zeros(by_user, LOOP),
        rates=aligned_zeros(cells, scenario.num_flows if rated else 0, row),
        meters=new_meters(flows, scenario.reward, cells),
        objective=new_objective(scenario, cells),
    )
