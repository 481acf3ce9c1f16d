"""`action="allocation"`: the whole grant, as planes of shares, powers and rates."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from ofdma_env.compiled.instructions import trailing_zeros
from ofdma_env.compiled.jit import inline, kernel
from ofdma_env.compiled.simd import SIMD_WIDTH, load, positive_lanes
from ofdma_env.compiled.stages import Stage, stage
from ofdma_env.core.arrays import Index, Record, Records, Singles
from ofdma_env.core.errors import InputError
from ofdma_env.core.state import Scratch
from ofdma_env.mac.grant import Grants, even_snr, grant_buffer, grant_of, new_grants, set_length
from ofdma_env.mac.limits import Limits, fit_to_radio, new_limits
from ofdma_env.phy.link import MAX_RATE, Link, rate_at, usable_rate
from ofdma_env.scenario import Scenario
from ofdma_env.sim.actions.base import ActionType, action_of
from ofdma_env.sim.mac import Mac
from ofdma_env.traffic.timeline import Clock, flows_now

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


class Asked(NamedTuple):
    """The grant that an action holds."""

    grants: Scratch[Grants]


@dataclass(frozen=True)
class Allocation(ActionType[Asked]):
    """What is asked is granted, as far as the radio allows."""

    names = ("allocation",)
    adapts_rates = False
    is_whole_grant = True

    def space(self, scenario: Scenario) -> spaces.Box:
        shares = np.ones(self.shape(scenario)[1:])
        high = build_allocation(shares, scenario.radio.resources, MAX_RATE)
        return spaces.Box(np.zeros_like(high), high, dtype=np.float32)

    def shape(self, scenario: Scenario) -> tuple[int, ...]:
        return len(PLANES), scenario.num_flows, scenario.radio.resources

    def _meaning(self, at: list[int]) -> str:
        return f" (a {PLANES[at[-3]]})"

    def new_state(self, mac: Mac, described: bool, priced: bool) -> Asked:
        return Asked(new_grants(mac.scenario))

    def stages(self, mac: Mac, state: Asked) -> list[Stage]:
        reading = read_allocation.on(mac.actions, mac.known.link.resources, state.grants)
        return [reading, accepting_stage(mac, state.grants, mac.model.additive)]


def accepting_stage(mac: Mac, asked: Grants, settles: bool) -> Stage:
    """Return the stage that makes a grant of what is asked, and if it `settles` sets its rates."""
    known, link, users = mac.known, mac.known.link, mac.scenario.num_users
    limits = new_limits(link.slots, link.resources, users, asked.assignments.shape[1])
    return accept.on(known.clock, link, known.snr, asked, limits, settles, mac.grants)


@stage
def accept(
    cell: int,
    clock: Clock,
    link: Link,
    snr: Singles,
    asked: Grants,
    limits: Limits,
    settles: bool,
    grants: Grants,
) -> None:
    """Grant what is asked, as far as the radio allows."""
    flows, grant = flows_now(clock, cell), grant_buffer(grants, cell)
    count = fit_to_radio(limits, grant_of(asked, cell), flows, clock.frames[cell], grant)
    _settle_rates(grant[: count * settles], link, flows, snr[cell])
    set_length(grants, cell, count)


@stage
def read_allocation(cell: int, actions: Singles, resources: int, grants: Grants) -> None:
    """List the few assignments of the action whose shares are above 0."""
    action, asked = action_of(actions, cell), grant_buffer(grants, cell)
    plane, count = len(action) // len(PLANES), 0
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
    set_length(grants, cell, count)


@inline
def _read_assignment(action: Singles, at: int, plane: int, resources: int, one: Record) -> None:
    one.flow, one.resource = Index(at) // Index(resources), Index(at) % Index(resources)
    one.share, one.power, one.rate = action[at], action[plane + at], action[2 * plane + at]


@kernel
def _settle_rates(grant: Records, link: Link, flows: Records, snr: Singles) -> None:
    """Round each rate down to one that the link has, or choose it where none was asked for."""
    for assignment in grant:
        if assignment.rate > 0:
            assignment.rate = usable_rate(link, assignment.rate)
        else:
            assignment.rate = rate_at(link, even_snr(assignment, flows, snr) * assignment.power)
