"""Stations, which the schemes of Lee and Huang (2012) give slots to, and their flows.

A user's flows that have only a deadline to meet are one station. Every other flow is a station of
its own. A station sends at the lowest rate among its flows.
"""

from typing import NamedTuple

import numpy as np

from baselines.common.requirements import undated_flows
from baselines.min_bandwidth.losses import share_bits
from ofdma_env.compiled.jit import entry
from ofdma_env.core.arrays import Doubles, Flags, Integers, Records, Singles
from ofdma_env.phy.link import Link


class Stations(NamedTuple):
    """The grouping of flows. Ledgers are kept in this order, so a station's are side by side."""

    order: Integers  # [place]: the flow
    starts: Integers  # [station + 1]: its first place
    real_time: Flags  # [station]


class Needs(NamedTuple):
    """The stations of a batch in one frame."""

    rates: Singles  # [cell, station, padded resource]
    requests: Doubles  # [cell, station]: R*
    backlogs: Doubles  # [cell, station]: Q


def group_stations(flows: Records) -> Stations:
    """Return the stations of a flow table."""
    real_time = np.isfinite(flows["deadline_frames"])
    plain = real_time & (flows["min_rate_bits"] == 0) & ~undated_flows(flows)
    keys = np.where(plain, flows["user"], len(flows) + np.arange(len(flows)))
    order = np.argsort(keys, kind="stable")
    starts = np.unique(keys[order], return_index=True)[1]
    return Stations(order, np.append(starts, len(flows)), real_time[order[starts]])


def gather_needs(stations: Stations, ledgers: Records, rates: Singles) -> Needs:
    """Sum the flows' `ledgers[cell, place]` over each station."""
    shape = (len(rates), len(stations.real_time))
    needs = Needs(np.empty((*shape, rates.shape[-1]), np.float32), np.zeros(shape), np.zeros(shape))
    _gather(stations, ledgers, rates, needs)
    return needs


@entry
def _gather(stations: Stations, ledgers: Records, rates: Singles, needs: Needs) -> None:
    for cell in range(len(rates)):
        for station in range(len(stations.real_time)):
            first, row, best = stations.starts[station], needs.rates[cell, station], 0.0
            for place in range(first, stations.starts[station + 1]):
                needs.requests[cell, station] += ledgers[cell, place].request
                needs.backlogs[cell, station] += ledgers[cell, place].backlog
                own, best = rates[cell, stations.order[place]], 0.0
                for resource in range(len(row)):
                    row[resource] = (
                        own[resource] if place == first else min(own[resource], row[resource])
                    )
                    best = max(best, row[resource])
            if best == 0:  # or P1 would be infeasible
                needs.requests[cell, station] = 0.0


@entry
def hand_to_flows(
    stations: Stations,
    link: Link,
    ledgers: Records,
    rates: Singles,
    shares: Doubles,
    preprocess: bool,
    actions: Singles,
) -> None:
    """Write the actions for the stations' `shares[cell, station, resource]`."""
    for cell in range(len(shares)):
        for station in range(len(stations.real_time)):
            first, held, bits = stations.starts[station], shares[cell, station], 0.0
            for resource in range(link.resources):
                bits += held[resource] * rates[cell, station, resource] * link.resource_bits
            if bits == 0:
                continue
            flows, used = ledgers[cell, first : stations.starts[station + 1]], 0.0
            if len(flows) > 1:
                share_bits(flows, bits, preprocess)
            else:
                flows[0].bits = bits
            for flow in flows:
                used += flow.bits
            for rank in range(len(flows) if used > 0 else 0):
                action = actions[cell, :, stations.order[first + rank]]
                for resource in range(link.resources):
                    if held[resource] > 0:
                        action[0, resource] = held[resource] * flows[rank].bits / used
                        action[1, resource] = 1.0
                        action[2, resource] = rates[cell, station, resource]
