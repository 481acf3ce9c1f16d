"""The figures of each service, whose flows can be compared with each other."""

from typing import TypedDict

import numpy as np

from ofdma_env.core.arrays import Doubles, Flags, Records
from ofdma_env.qos.statistics import Totals, met_qos, ratio
from ofdma_env.scenario import Scenario
from ofdma_env.traffic.delays import delay_quantile


class Service(TypedDict):
    """What the flows of one service got. A figure that is undefined is None."""

    flows: int
    throughput_bps: float
    """Of all its flows together."""
    p5_throughput_bps: float | None
    """The 5th percentile of a flow's throughput while its user is present, over all episodes."""
    jain_fairness: float | None
    """Jain's index of those throughputs; the mean over the episodes."""
    loss: float | None
    """Dropped / (dropped + delivered), over the bits or whole packets of those with a queue."""
    mean_delay_s: float | None
    """Over the bits that were delivered from a queue."""
    p95_delay_s: float | None
    qos_met: float | None
    """Of those that have requirements, the share that met them all."""
    cost: float
    """Its part of the mean cost of a frame, before the penalty."""
    missed_at_no_cost: float | None
    """Of those that have requirements, the share that missed one and yet had no cost at all."""


def service_figures(totals: Totals, scenario: Scenario) -> dict[str, Service]:
    """Return the figures of each service over the episodes of these totals."""
    names = scenario.flow_services
    return {
        name: _figures(totals, scenario, np.array([own == name for own in names]))
        for name in dict.fromkeys(names)
    }


def _figures(totals: Totals, scenario: Scenario, members: Flags) -> Service:
    frame_s, frames = scenario.radio.frame_s, max(int(totals.cells["frames"].sum()), 1)
    sums, queued = totals.flows[:, members], members & has_queue(scenario)
    jain, rates_bps = fairness(
        sums["delivered_bits"], sums["present_frames"] * frame_s, scenario.num_cells
    )
    delivered_bits = totals.flows["delivered_bits"][:, queued].sum()
    mean_delay_s = p95_delay_s = None
    if delivered_bits:
        waited = totals.flows["delay_bit_frames"][:, queued].sum()
        mean_delay_s = float(waited / delivered_bits * frame_s)
        p95_delay_s = float(delay_quantile(totals.delays[:, queued].sum((0, 1)), 0.95) * frame_s)
    bound = sums[sums["bound_frames"] > 0]
    judged = met_qos(bound)
    return Service(
        flows=int(flow_counts(scenario)[members].sum().round()),
        throughput_bps=float(sums["delivered_bits"].sum() / (frames * frame_s)),
        p5_throughput_bps=float(np.percentile(rates_bps, 5)) if len(rates_bps) else None,
        jain_fairness=jain,
        loss=loss_of(totals.flows[:, queued]),
        mean_delay_s=mean_delay_s,
        p95_delay_s=p95_delay_s,
        qos_met=float(judged.mean()) if len(judged) else None,
        cost=float(sums["cost"].sum() / frames),
        missed_at_no_cost=float(np.mean(~judged & (bound["cost"] == 0))) if len(bound) else None,
    )


def flow_counts(scenario: Scenario) -> Doubles:
    """Return how many flows each place stands for in the mean cell: 1, outside a network."""
    groups = zip(scenario.users, scenario.group_places, strict=True)
    return np.concatenate([np.full(n * len(group.flows), group.count / n) for group, n in groups])


def has_queue(scenario: Scenario) -> Flags:
    """Tell which flows are no full buffers."""
    return np.array([not flow.full_buffer for flow in scenario.flows])


def loss_of(sums: Records) -> float | None:
    """Return the share of these flows' bits, or whole packets, that was dropped."""
    lost, kept = sums["lost_bits"].sum(), sums["kept_bits"].sum()
    return float(lost / (lost + kept)) if lost + kept else None


def fairness(bits: Doubles, times_s: Doubles, cells: int) -> tuple[float | None, Doubles]:
    """Return Jain's index of `bits[cell, member]` over their times, and those throughputs.

    It is the mean over the episodes, each of which has so many cells.
    """
    rates_bps = ratio(bits, times_s).reshape(len(bits) // cells, -1)
    came = times_s.reshape(rates_bps.shape) > 0
    indices = ratio(rates_bps.sum(axis=1) ** 2, came.sum(axis=1) * (rates_bps**2).sum(axis=1))
    served = rates_bps.any(axis=1)
    return float(indices[served].mean()) if served.any() else None, rates_bps[came]
