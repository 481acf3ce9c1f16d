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


@inline
def write_info(outcomes: Records, cell: int, info: Doubles, adds: bool) -> None:
    """Copy a cell's outcomes into `info[key, cell, flow]`, or add them to those of earlier frames.

    Python hands that array out as it is.
    """
    for flow in range(len(outcomes)):
        outcome = outcomes[flow]
        arrived, delivered = outcome.arrived_bits, outcome.delivered_bits
        dropped, cost, abandoned = outcome.dropped_bits, outcome.flow_cost, outcome.abandoned_bits
        if adds:
            arrived, delivered = arrived + info[0, cell, flow], delivered + info[1, cell, flow]
            dropped, cost = dropped + info[2, cell, flow], cost + info[4, cell, flow]
        info[0, cell, flow], info[1, cell, flow], info[2, cell, flow] = arrived, delivered, dropped
        info[3, cell, flow], info[4, cell, flow] = outcome.backlog_bits, cost
        if len(info) == len(FLOW_INFO):
            info[5, cell, flow] = abandoned + (info[5, cell, flow] if adds else 0.0)
