"""Admission control, which the papers leave to a higher layer: each assumes a feasible load.

Ours. A flow's load is the share of the band that its requirement would take if every resource were
as good as its best has lately been:

    load = required bits in a frame / (resources x resource_bits x peak_rate)

So at even power, loads that sum to over 1 cannot be served.
Flows are admitted from the lightest up, until their loads reach a limit. The others get nothing,
which keeps a few weak users from making everyone else fail.
"""

import math
from typing import NamedTuple

import numpy as np

from ofdma_env.compiled.jit import inline
from ofdma_env.compiled.simd import SIMD_WIDTH, largest, load, maximum, splat, total
from ofdma_env.compiled.stages import stage
from ofdma_env.core.arrays import Doubles, Integers, Record, Records, Singles
from ofdma_env.phy.link import Link

PEAK_FRAMES = 500.0  # in which the memory of a best rate falls by the factor e


class Admission(NamedTuple):
    """The limit, and scratch buffers for one cell."""

    limit: float
    band_bits: float  # at 1 bit/s/Hz
    flows: Records
    loads: Doubles  # [flow]
    order: Integers  # the flows that may be refused, from the lightest up


def new_admission(link: Link, flows: Records, limit: float) -> Admission:
    """Allocate its buffers."""
    scratch = np.zeros(len(flows)), np.zeros(len(flows), np.int64)
    return Admission(float(limit), link.resources * link.resource_bits, flows, *scratch)


@stage
def admit_flows(
    cell: int, admission: Admission, view: Records, rates: Singles, peak_rates: Doubles
) -> None:
    """Update `peak_rates[cell, flow]`, and show the flows that are refused as away."""
    flows, loads, summed = admission.flows, admission.loads, 0.0
    for flow in range(len(flows)):
        loads[flow], seen = 0.0, view[cell, flow]
        if seen.present:
            fading_rate = peak_rates[cell, flow] * (1 - 1 / PEAK_FRAMES)
            peak_rates[cell, flow] = max(best_rate(rates[cell, flow]), fading_rate)
            loads[flow] = flow_load(flows[flow], seen, admission.band_bits, peak_rates[cell, flow])
        summed += loads[flow]
    if summed > admission.limit:
        _refuse_the_heaviest(admission, view[cell])


@inline
def best_rate(rates: Singles) -> float:
    """Return the largest of a padded row."""
    best = splat(0.0)
    for start in range(0, len(rates), SIMD_WIDTH):
        best = maximum(load(rates, start), best)
    return float(largest(best))


@inline
def band_rate(rates: Singles) -> float:
    """Return the sum of a padded row."""
    sums = splat(0.0)
    for start in range(0, len(rates), SIMD_WIDTH):
        sums += load(rates, start)
    return float(total(sums))


@inline
def flow_load(flow: Record, seen: Record, band_bits: float, peak_rate: float) -> float:
    """Return a flow's load at this rate, from the mean bits that its requirements call for."""
    min_rate_bits = seen.min_rate_bits
    if not (flow.full_buffer or flow.max_deviation_bits < math.inf):
        min_rate_bits = min(min_rate_bits, flow.arrival_bits)  # it binds only under a backlog
    share = 1.0 if flow.mean_delay_frames < math.inf else 1.0 - flow.max_loss
    required_bits = float(max(min_rate_bits, share * flow.arrival_bits))
    return required_bits / (band_bits * max(peak_rate, 1e-9))


@inline
def insert_by_load(order: Integers, count: int, loads: Doubles, flow: int) -> None:
    """Add a flow to the first `count` of `order`, which run from the lightest up."""
    rank = count
    while rank and loads[order[rank - 1]] > loads[flow]:
        order[rank], rank = order[rank - 1], rank - 1
    order[rank] = flow


@inline
def _refuse_the_heaviest(admission: Admission, view: Records) -> None:
    """A flow with a mean delay is always admitted, since its cost has no limit."""
    loads, order, count, reserved = admission.loads, admission.order, 0, 0.0
    for flow in range(len(loads)):
        if admission.flows[flow].mean_delay_frames < math.inf:
            reserved += loads[flow]
        elif loads[flow] > 0:
            insert_by_load(order, count, loads, flow)
            count += 1
    ahead = min(reserved, admission.limit / 2)  # they never shut out all the others
    for flow in order[:count]:
        if ahead >= admission.limit:
            seen = view[flow]
            seen.wanted_bits = seen.min_rate_bits = seen.pace_bits = seen.expiring_bits = 0.0
            seen.present = False
        ahead += loads[flow]
