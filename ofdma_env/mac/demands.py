"""What each flow's bits are worth, by which a link fits a grant to its transport blocks."""

from typing import NamedTuple

from ofdma_env.compiled.jit import kernel
from ofdma_env.core.arrays import Integers, Records, Singles, record
from ofdma_env.mac.grant import Grants

DEMAND = record(wanted_bits=float, price=float, quota_bits=float, quota_price=float)


class Proposal(NamedTuple):
    """A grant that was made as if rates added up, and what it rests on."""

    grants: Grants
    frames: Integers  # [cell]
    flows: Records  # [flow] of FLOW
    snr: Singles  # [cell, user, padded resource]: the scheduler's estimate
    demands: Records  # [flow] of DEMAND, for the cell in hand
    priced: bool  # whether they have their prices, or only `wanted_bits`


@kernel
def state_demands(demands: Records, bids: Records) -> None:
    """Set the demands from the bids of the dual-price allocator."""
    for flow in range(len(bids)):
        demand, bid = demands[flow], bids[flow]
        demand.wanted_bits, demand.price = bid.wanted_bits, bid.weight
        demand.quota_bits, demand.quota_price = bid.quota_bits, max(bid.quota_weight, bid.weight)
