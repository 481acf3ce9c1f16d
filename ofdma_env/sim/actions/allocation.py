"""`action="allocation"`: the whole grant, as planes of shares, powers and rates."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ofdma_env.compiled.instructions import trailing_zeros
from ofdma_env.compiled.jit import inline, kernel
from ofdma_env.compiled.simd import SIMD_WIDTH, load, positive_lanes
from ofdma_env.core.arrays import Index, Indices, Records, Singles
from ofdma_env.core.errors import InputError
from ofdma_env.mac.grant import even_snr, set_assignment
from ofdma_env.mac.limits import CLAIM, fit_power, fit_slots
from ofdma_env.phy.link import Link, rate_at, usable_rate
from ofdma_env.scenario import Scenario

PLANES = ("share", "power", "rate")


class Sorting(NamedTuple):
    """Scratch buffers to put one cell's shares in the order of their resources."""

    found: Indices  # [assignment]: its place in the plane of shares
    ends: Indices  # [resource]: one past its last assignment
    claims: Records  # [user] of CLAIM


def new_sorting(scenario: Scenario) -> Sorting:
    """Allocate the scratch buffers."""
    resources = scenario.radio.resources
    found = np.zeros(scenario.num_flows * resources, Index)
    return Sorting(found, np.zeros(resources, Index), np.zeros(scenario.num_users, CLAIM))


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
def read_allocation(
    action: Singles, link: Link, flows: Records, turn: int, scratch: Sorting, grant: Records
) -> int:
    """Write the grant of a flattened action, within the radio's limits, and return its length."""
    plane, ends = len(flows) * link.resources, scratch.ends
    shares, powers, rates = action[:plane], action[plane : 2 * plane], action[2 * plane :]
    found, count = scratch.found[: _find_shares(shares, scratch.found)], 0
    ends[:] = 0
    for at in found:
        ends[Index(at % Index(link.resources))] += 1
    for resource in range(link.resources):
        ends[resource], count = count, count + ends[resource]
    for at in found:
        flow, resource = Index(at // Index(link.resources)), Index(at % Index(link.resources))
        assignment = grant[ends[resource]]
        set_assignment(assignment, flow, resource, min(shares[at], 1.0), rates[at])
        assignment.power = min(max(powers[at], 0.0), link.resources)
        ends[resource] += 1
    first = 0
    for resource in range(link.resources):
        if ends[resource] - first > 1:
            fit_slots(
                grant[first : ends[resource]], flows, link.slots, turn + resource, scratch.claims
            )
        first = ends[resource]
    fit_power(grant[:count], float(link.resources))
    return count


@inline
def _find_shares(shares: Singles, found: Indices) -> int:
    """List the places of the few shares that are above 0, and count them."""
    count, whole = 0, len(shares) - len(shares) % SIMD_WIDTH
    for start in range(0, whole, SIMD_WIDTH):
        mask = positive_lanes(load(shares, start))
        while mask:
            found[Index(count)] = start + trailing_zeros(mask)
            count, mask = count + 1, mask & (mask - 1)
    for at in range(whole, len(shares)):
        if shares[at] > 0:
            found[count], count = at, count + 1
    return count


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
