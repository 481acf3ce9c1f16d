"""Admission control, which the papers leave to a higher layer: each assumes a feasible load.

Ours. A flow's load is the share of the band that its requirement would take if every resource were
as good as its best has lately been:

    load = required bits in a frame / (resources x resource_bits x peak_rate)

So at even power, loads that sum to over 1 cannot be served.
Flows are admitted from the lightest up, until their loads reach a limit. The others get nothing,
which keeps a few weak users from making everyone else fail.
"""

import math

import numpy as np

from baselines.common.view import View
from ofdma_env.compiled.jit import entry, inline
from ofdma_env.compiled.simd import SIMD_WIDTH, largest, load, maximum, splat
from ofdma_env.core.arrays import Doubles, Flags, Record, Records
from ofdma_env.phy.link import Link

PEAK_FRAMES = 500.0  # in which the memory of a best rate falls by the factor e


@entry
def flow_loads(link: Link, flows: Records, view: View, peak_rates: Doubles) -> Doubles:
    """Update `peak_rates[cell, flow]`, and return the loads at those rates."""
    loads = np.zeros(peak_rates.shape)
    for cell in range(len(loads)):
        for flow in range(len(flows)):
            at, best = (cell, flow), splat(0.0)
            if view.present[at]:
                for start in range(0, view.rates.shape[2], SIMD_WIDTH):
                    best = maximum(load(view.rates[at], start), best)
                peak_rates[at] = max(largest(best), peak_rates[at] * (1 - 1 / PEAK_FRAMES))
                band_bits = link.resources * link.resource_bits * max(peak_rates[at], 1e-9)
                loads[at] = _required_bits(flows[flow], view.min_rate_bits[at]) / band_bits
    return loads


@inline
def _required_bits(flow: Record, min_rate_bits: float) -> float:
    """Return the mean bits in a frame that a flow's requirements oblige the cell to carry."""
    if not (flow.full_buffer or flow.max_deviation_bits < math.inf):
        min_rate_bits = min(min_rate_bits, flow.arrival_bits)  # it binds only under a backlog
    share = 1.0 if flow.mean_delay_frames < math.inf else 1.0 - flow.max_loss
    return float(max(min_rate_bits, share * flow.arrival_bits))


def refused_flows(loads: Doubles, flows: Records, limit: float) -> Flags:
    """Tell which flows are not admitted. One with a mean delay always is: its cost has no limit."""
    if loads.sum(axis=1).max() <= limit:
        return np.zeros(loads.shape, bool)
    exempt = np.isfinite(flows["mean_delay_frames"])
    reserved = (loads * exempt).sum(axis=1, keepdims=True)  # they never shut out all the others
    loads = np.where(exempt, loads / np.maximum(2 * reserved / limit, 1), loads)
    order = np.argsort(np.where(exempt, -1, loads), axis=1, kind="stable")
    cells, ahead = np.arange(len(loads))[:, None], np.zeros_like(loads)
    ahead[cells, order[:, 1:]] = loads[cells, order[:, :-1]].cumsum(axis=1)
    refused: Flags = (ahead >= limit) & (loads > 0) & ~exempt
    return refused


def without(view: View, refused: Flags) -> View:
    """Return the view in which these flows are away, and ask for nothing."""
    if not np.count_nonzero(refused):
        return view
    for amounts in (view.wanted_bits, view.min_rate_bits, view.pace_bits, view.expiring_bits):
        amounts[refused] = 0.0
    return view._replace(present=view.present & ~refused)
