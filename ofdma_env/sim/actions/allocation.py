"""`action="allocation"`: the whole grant, as planes of shares, powers and rates."""

import numpy as np
from numpy.typing import ArrayLike

from ofdma_env.compiled.instructions import trailing_zeros
from ofdma_env.compiled.jit import inline, kernel
from ofdma_env.compiled.simd import SIMD_WIDTH, load, positive_lanes
from ofdma_env.core.arrays import Index, Record, Records, Singles
from ofdma_env.core.errors import InputError
from ofdma_env.mac.grant import even_snr
from ofdma_env.phy.link import Link, rate_at, usable_rate

PLANES = ("share", "power", "rate")


def build_allocation(share: ArrayLike, power: ArrayLike = 1.0, rate: ArrayLike = 0.0) -> Singles:
    """Return an action for `action="allocation"`, or a batch of them.

    Args:
        share: `[..., flow, resource]`, each flow's share of each resource in the frame, 0 to 1.
        power: the transmit power, where 1 is even power. It is broadcast against `share`.
        rate: in bit/s/Hz, where 0 asks for the highest that the CSI supports. It is broadcast too.

    Returns:
        A float32 array `[..., 3, flow, resource]` of the shares, the powers and the rates.

    Raises:
        InputError: if the result would have no axes for the flow and the resource.

    Examples:
        ```python
        import numpy as np
        from ofdma_env import OFDMAEnv, build_allocation

        env = OFDMAEnv("mixed", action="allocation")
        env.reset(seed=0)
        share = np.zeros((env.scenario.num_flows, env.scenario.radio.resources))
        share[0] = 1  # the whole band to flow 0
        env.step(build_allocation(share))
        ```
    """
    planes = np.broadcast_arrays(share, power, rate)
    if planes[0].ndim < 2:
        raise InputError(f"share must have the shape (flows, resources), not {np.shape(share)}")
    return np.stack(planes, axis=-3).astype(np.float32)


@kernel
def read_allocation(action: Singles, flows: int, resources: int, asked: Records) -> int:
    """List the few assignments of a flattened action whose shares are above 0, and count them."""
    plane, count = flows * resources, 0
    whole = plane - plane % SIMD_WIDTH
    for start in range(0, whole, SIMD_WIDTH):
        mask = positive_lanes(load(action, start))
        while mask:
            _read_assignment(action, start + trailing_zeros(mask), plane, resources, asked[count])
            count, mask = count + 1, mask & (mask - 1)
    for at in range(whole, plane):
        if action[at] > 0:
            _read_assignment(action, at, plane, resources, asked[count])
            count += 1
    return count


@inline
def _read_assignment(action: Singles, at: int, plane: int, resources: int, one: Record) -> None:
    one.flow, one.resource = Index(at) // Index(resources), Index(at) % Index(resources)
    one.share, one.power, one.rate = action[at], action[plane + at], action[2 * plane + at]


@kernel
def settle_rates(grant: Records, link: Link, flows: Records, snr: Singles) -> None:
    """Round each rate down to one that the link has, or choose it where none was asked for."""
    for assignment in grant:
        if assignment.rate > 0:
            assignment.rate = usable_rate(link, assignment.rate)
        else:
            assignment.rate = rate_at(link, even_snr(assignment, flows, snr) * assignment.power)


@kernel
def write_allocation(grant: Records, action: Singles) -> None:
    """Put a grant into a zeroed action of the shape [plane, flow, resource]."""
    shares, powers, rates = action[0], action[1], action[2]
    for assignment in grant:
        shares[assignment.flow, assignment.resource] += assignment.share
        powers[assignment.flow, assignment.resource] = assignment.power
        rates[assignment.flow, assignment.resource] = assignment.rate
