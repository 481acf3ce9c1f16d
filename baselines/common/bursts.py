"""Admission control for bursts, which `baselines.common.admission` does not see in a mean load.

Ours. A file that cannot be carried by its deadline grows ever more urgent, and would take the band
from voice and control traffic in a cell that is idle on average. So in each frame,

    load = the bits that keep a flow's backlog on time / what the whole band would carry for it

Steady flows are admitted first, and then bursts from the lightest up, within a limit. The other
bursts see no rate on the resources that those need, and ask for no more than the rest carries.
"""

import math
from typing import NamedTuple

import numpy as np

from baselines.common.admission import band_rate, insert_by_load
from baselines.common.requirements import steady_rates
from baselines.common.view import View
from ofdma_env.compiled.jit import inline
from ofdma_env.compiled.stages import stage
from ofdma_env.core.arrays import Doubles, Flags, Integers, Record, Records, Singles
from ofdma_env.phy.link import Link
from ofdma_env.phy.nr.tdd import slot_elements
from ofdma_env.scenario import Scenario

BURSTINESS = 3.0  # the rate that meets a bursty flow's deadline is over so many times its mean


def bursty_flows(flows: Records) -> Flags:
    """Tell which flows may be held back. None with a mean delay is, since its cost has no limit."""
    bursty: Flags = steady_rates(flows) > BURSTINESS * flows["arrival_bits"]
    bursty &= np.isinf(flows["mean_delay_frames"])
    return bursty


class Shaper(NamedTuple):
    """The limit, and scratch buffers for one cell."""

    limit: float
    duty: float  # the downlink's share of the time
    slots: int  # into which flows can divide a resource
    resource_bits: float
    users: Integers  # [flow]
    bursty: Flags  # [flow]
    steady_bits: Doubles  # [flow]
    needed_bits: Doubles  # [flow], in a frame that the downlink has
    loads: Doubles  # [flow]
    order: Integers  # the bursts, from the lightest up
    reserved: Doubles  # [resource]: the share that admitted flows need
    admitted: Flags  # [user]: whether any of its flows is


def new_shaper(scenario: Scenario, link: Link, flows: Records, limit: float) -> Shaper:
    """Allocate its buffers."""
    elements = slot_elements(scenario)
    return Shaper(
        limit=float(limit),
        duty=float(elements.mean() / elements.max()),
        slots=link.slots,
        resource_bits=link.resource_bits,
        users=flows["user"].astype(np.int64),
        bursty=bursty_flows(flows),
        steady_bits=steady_rates(flows),
        needed_bits=np.zeros(len(flows)),
        loads=np.zeros(len(flows)),
        order=np.zeros(len(flows), np.int64),
        reserved=np.zeros(link.resources),
        admitted=np.zeros(scenario.num_users, bool),
    )


@stage
def shape_bursts(cell: int, shaper: Shaper, view: View) -> None:
    """Where the loads exceed the limit, show the heaviest bursts only what the others leave."""
    seen, rates, loads = view.flows[cell], view.rates[cell], shaper.loads
    bursts, ahead = 0, 0.0
    for flow in range(len(loads)):
        own = seen[flow]
        bits = max(own.pace_bits, min(shaper.steady_bits[flow], own.wanted_bits)) / shaper.duty
        band_bits = band_rate(rates[flow]) * shaper.resource_bits if bits > 0 else 0.0
        loads[flow] = bits / band_bits if band_bits > 0 else 0.0
        shaper.needed_bits[flow] = min(bits, own.wanted_bits)
        if not shaper.bursty[flow]:
            ahead += loads[flow]
        elif loads[flow] > 0:
            insert_by_load(shaper.order, bursts, loads, flow)
            bursts += 1
    fitting = 0
    while fitting < bursts and ahead + loads[shaper.order[fitting]] <= shaper.limit:
        fitting, ahead = fitting + 1, ahead + loads[shaper.order[fitting]]
    if fitting < bursts:
        _hold_back(shaper, shaper.order[fitting:bursts], seen, rates, view.snr[cell])


@inline
def _hold_back(shaper: Shaper, held: Integers, seen: Records, rates: Singles, snr: Singles) -> None:
    shaper.reserved[:], shaper.admitted[:] = 0.0, False
    for flow in held:
        shaper.loads[flow] = 0.0
    for flow in range(len(seen)):
        if shaper.loads[flow] > 0:
            shaper.admitted[shaper.users[flow]] = True
            _reserve(shaper, rates[flow], shaper.needed_bits[flow])
    for flow in held:
        _hide_reserved(shaper.reserved, rates[flow])
        if not shaper.admitted[shaper.users[flow]]:  # a user's flows share its SNRs
            _hide_reserved(shaper.reserved, snr[shaper.users[flow]])
        _ask_for_at_most(seen[flow], band_rate(rates[flow]) * shaper.resource_bits)


@inline
def _reserve(shaper: Shaper, rates: Singles, bits: float) -> None:
    """Reserve whole slots for so many bits, on a flow's best resources that have room."""
    reserved = shaper.reserved
    for _ in range(len(reserved)):
        best, best_rate = -1, 0.0
        for resource in range(len(reserved)):
            if reserved[resource] < 1 and rates[resource] > best_rate:
                best, best_rate = resource, rates[resource]
        if best < 0 or bits <= 0:
            return
        whole_bits = best_rate * shaper.resource_bits
        share = min(np.ceil(bits / whole_bits * shaper.slots) / shaper.slots, 1 - reserved[best])
        reserved[best] += share
        bits -= share * whole_bits


@inline
def _hide_reserved(reserved: Doubles, row: Singles) -> None:
    for resource in range(len(reserved)):
        if reserved[resource] > 0:
            row[resource] = 0.0


@inline
def _ask_for_at_most(seen: Record, bits: float) -> None:
    if seen.wanted_bits < math.inf:
        seen.wanted_bits = min(seen.wanted_bits, bits)
    seen.pace_bits, seen.expiring_bits = min(seen.pace_bits, bits), min(seen.expiring_bits, bits)
