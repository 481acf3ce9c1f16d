"""Stations, which the schemes of Lee and Huang (2012) give slots to, and their flows.

A user's flows that have only a deadline to meet are one station. Every other flow is a station of
its own. A station sends at the lowest rate among its flows.
"""

from typing import NamedTuple

import numpy as np

from baselines.common.requirements import undated_flows
from baselines.min_bandwidth.losses import LEDGER, share_bits
from ofdma_env.compiled.simd import aligned_zeros, padded
from ofdma_env.compiled.stages import stage
from ofdma_env.core.arrays import Doubles, Flags, Integers, Records, Singles
from ofdma_env.mac.grant import Grants, grant_buffer, set_assignment, set_length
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
    ledgers: Records  # [cell, place] of LEDGER
    shares: Doubles  # [cell, station, resource]: what it has been given


def group_stations(flows: Records) -> Stations:
    """Return the stations of a flow table."""
    real_time = np.isfinite(flows["deadline_frames"])
    plain = real_time & (flows["min_rate_bits"] == 0) & ~undated_flows(flows)
    keys = np.where(plain, flows["user"], len(flows) + np.arange(len(flows)))
    order = np.argsort(keys, kind="stable")
    starts = np.unique(keys[order], return_index=True)[1]
    return Stations(order, np.append(starts, len(flows)), real_time[order[starts]])


def new_needs(stations: Stations, cells: int, resources: int) -> Needs:
    """Allocate those of a batch."""
    shape = (cells, len(stations.real_time))
    return Needs(
        rates=aligned_zeros(*shape, padded(resources)),
        requests=np.zeros(shape),
        backlogs=np.zeros(shape),
        ledgers=np.zeros((cells, len(stations.order)), LEDGER),
        shares=np.zeros((*shape, resources)),
    )


@stage
def gather_needs(cell: int, stations: Stations, rates: Singles, needs: Needs) -> None:
    """Sum the flows' ledgers over each station, which has been given nothing yet."""
    for station in range(len(stations.real_time)):
        first, row, best = stations.starts[station], needs.rates[cell, station], 0.0
        request = backlog = needs.shares[cell, station][:] = 0.0
        for place in range(first, stations.starts[station + 1]):
            ledger, own, best = needs.ledgers[cell, place], rates[cell, stations.order[place]], 0.0
            request, backlog = request + ledger.request, backlog + ledger.backlog
            for resource in range(len(row)):
                row[resource] = (
                    own[resource] if place == first else min(own[resource], row[resource])
                )
                best = max(best, row[resource])
        needs.requests[cell, station] = request if best else 0.0  # or P1 would be infeasible
        needs.backlogs[cell, station] = backlog


@stage
def hand_to_flows(
    cell: int, stations: Stations, link: Link, needs: Needs, preprocess: bool, asked: Grants
) -> None:
    """Write the grant for the stations' shares."""
    grant, count = grant_buffer(asked, cell), 0
    for station in range(len(stations.real_time)):
        first, held, bits = stations.starts[station], needs.shares[cell, station], 0.0
        rates = needs.rates[cell, station]
        for resource in range(link.resources):
            bits += held[resource] * rates[resource] * link.resource_bits
        if bits == 0:
            continue
        flows, used = needs.ledgers[cell][first : stations.starts[station + 1]], 0.0
        if len(flows) > 1:
            share_bits(flows, bits, preprocess)
        else:
            flows[0].bits = bits
        for ledger in flows:
            used += ledger.bits
        for rank in range(len(flows) if used > 0 else 0):
            for resource in range(link.resources):
                if held[resource] > 0:
                    flow, share = (
                        stations.order[first + rank],
                        held[resource] * flows[rank].bits / used,
                    )
                    set_assignment(grant[count], flow, resource, share, rates[resource])
                    count += 1
    set_length(asked, cell, count)
