"""All that a scheduler may know. Actions and observations get this, and never the true channel."""

from typing import NamedTuple

from ofdma_env.core.arrays import Doubles, Flags, Integers, Records, Singles
from ofdma_env.phy.link import Link
from ofdma_env.qos.meters import Meters
from ofdma_env.qos.reward import Objective
from ofdma_env.traffic.queues import Queues
from ofdma_env.traffic.timeline import Clock


class SchedulerState(NamedTuple):
    """The simulator's own arrays for a batch of cells, and not copies."""

    clock: Clock
    link: Link
    snr: Singles  # [cell, user, padded resource]: the estimate, at even power
    mean_snrs: Doubles  # [cell, user]: no fresher than the user's CSI report
    report_ages: Integers  # [cell, user]: in frames
    loops: Records  # [cell, user] of LOOP
    rates: Singles  # [cell, flow, padded resource]: by the estimate, if the interface needs them
    users_can_leave: bool
    present: Flags  # [cell, user]
    queues: Queues
    meters: Meters
    objective: Objective
    outcomes: Records  # [cell, flow] of OUTCOME: as far as they have been acknowledged
