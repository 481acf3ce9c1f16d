"""`action="allocation"`: the whole grant, as planes of shares, powers and rates."""

import numpy as np
from numpy.typing import ArrayLike

from ofdma_env.arrays import Records, Singles
from ofdma_env.compiled.jit import kernel
from ofdma_env.errors import InputError
from ofdma_env.grants.grant import even_snr, set_piece
from ofdma_env.grants.limits import fit_power, fit_slots
from ofdma_env.link import Link, rate_at, usable_rate

PLANES = ("share", "power", "rate")


def build_allocation(share: ArrayLike, power: ArrayLike = 1.0, rate: ArrayLike = 0.0) -> Singles:
    """Return an action for `action="allocation"`, or a batch of them.

    Args:
        share: [..., flow, resource]: the share of the frame.
        power: while transmitting, where 1 is even power. Broadcast against `share`.
        rate: in bit/s/Hz, where 0 asks for the highest that the estimate supports. Broadcast too.
    """
    planes = np.broadcast_arrays(share, power, rate)
    if planes[0].ndim < 2:
        raise InputError(f"share must have the shape (flows, resources), not {np.shape(share)}")
    return np.stack(planes, axis=-3).astype(np.float32)


@kernel
def read_allocation(
    action: Singles, link: Link, flows: Records, turn: int, claims: Records, grant: Records
) -> int:
    """Write the grant of a flattened action, within the radio's limits, and return its length."""
    count, plane = 0, len(flows) * link.resources
    shares, powers, rates = action[:plane], action[plane : 2 * plane], action[2 * plane :]
    for resource in range(link.resources):
        first = count
        for flow in range(len(flows)):
            at = np.uint64(flow * link.resources + resource)  # so no check for a negative index
            if shares[at] > 0:
                set_piece(grant[count], flow, resource, min(shares[at], 1.0), rates[at])
                grant[count].power = min(max(powers[at], 0.0), link.resources)
                count += 1
        if count - first > 1:
            fit_slots(grant[first:count], flows, link.slots, turn + resource, claims)
    fit_power(grant[:count], float(link.resources))
    return count


@kernel
def settle_rates(grant: Records, link: Link, flows: Records, snr: Singles) -> None:
    """Round each rate down to one that the link has, or choose it where none was asked for."""
    for piece in grant:
        if piece.rate > 0:
            piece.rate = usable_rate(link, piece.rate)
        else:
            piece.rate = rate_at(link, even_snr(piece, flows, snr) * piece.power)


@kernel
def write_allocation(grant: Records, action: Singles) -> None:
    """Put a grant into a zeroed action of the shape [plane, flow, resource]."""
    shares, powers, rates = action[0], action[1], action[2]
    for piece in grant:
        shares[piece.flow, piece.resource] += piece.share
        powers[piece.flow, piece.resource] = piece.power
        rates[piece.flow, piece.resource] = piece.rate
