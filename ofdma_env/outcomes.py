"""What a frame did for a flow. With HARQ, what comes of a transmission counts once it is known."""

from ofdma_env.arrays import record

OUTCOME = record(
    arrived_bits=float,
    granted_bits=float,  # what the grant's blocks hold, padding included
    sent_bits=float,  # the same without padding
    carried_bits=float,  # what the blocks that arrived hold, padding included
    blocks=float,
    block_errors=float,
    delivered_bits=float,
    failed_bits=float,
    dropped_bits=float,
    abandoned_bits=float,  # those of the dropped bits whose user has left
    backlog_bits=float,  # after the frame, including bits that await acknowledgement
    waiting_bits=float,  # at the frame's decision
    delay_bit_frames=float,  # the sum of the delivered bits' delays
    min_rate_bits=float,  # what was asked of the frame
    flow_cost=float,  # what its meters spilled
    emptied=bool,  # by transmission, and not by expiry
)
