"""What a frame did for a flow. With HARQ, what comes of a transmission counts once it is known."""

from ofdma_env.compiled.jit import inline
from ofdma_env.core.arrays import Doubles, Records, record

OUTCOME = record(
    arrived_bits=float,
    granted_bits=float,  # what the grant's blocks hold, padding included
    sent_bits=float,  # the same without padding
    carried_bits=float,  # what the blocks that were decoded hold, padding included
    blocks=float,
    block_errors=float,
    delivered_bits=float,
    failed_bits=float,
    dropped_bits=float,
    abandoned_bits=float,  # those of the dropped bits whose user has left
    delivered_packets=float,  # these two count only under `whole_packets`
    lost_packets=float,
    backlog_bits=float,  # after the frame, including bits that await acknowledgement
    waiting_bits=float,  # at the frame's decision
    delay_bit_frames=float,  # the sum of the delivered bits' delays
    min_rate_bits=float,  # what was asked of the frame
    flow_cost=float,  # what its meters spilled
    emptied=bool,  # by transmission, and not by expiry
)
FLOW_INFO = (
    "arrived_bits",
    "delivered_bits",
    "dropped_bits",
    "backlog_bits",
    "flow_cost",
    "abandoned_bits",  # only where users can leave
)
_BACKLOG = FLOW_INFO.index("backlog_bits")


@inline
def write_info(outcomes: Records, cell: int, info: Doubles) -> None:
    """Copy a cell's outcomes into `info[key, cell, flow]`, which Python hands out as it is."""
    for flow in range(len(outcomes)):
        outcome = outcomes[flow]
        info[0, cell, flow], info[1, cell, flow] = outcome.arrived_bits, outcome.delivered_bits
        info[2, cell, flow], info[3, cell, flow] = outcome.dropped_bits, outcome.backlog_bits
        info[4, cell, flow] = outcome.flow_cost
        if len(info) == len(FLOW_INFO):
            info[5, cell, flow] = outcome.abandoned_bits


@inline
def add_held_frames(sums: Doubles, cell: int, info: Doubles) -> None:
    """Add the step's earlier frames to a cell's info. `sums[flow, key]` moves with its user."""
    for flow in range(len(sums)):
        for key in range(len(info)):
            if key != _BACKLOG:
                sums[flow, key] += info[key, cell, flow]
                info[key, cell, flow] = sums[flow, key]
