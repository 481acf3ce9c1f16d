"""A grant is a list of assignments: one flow's share of one resource, with a power and a rate."""

from typing import NamedTuple

import numpy as np

from ofdma_env.compiled.jit import inline, kernel, view
from ofdma_env.core.arrays import Index, Integers, Record, Records, Singles, record
from ofdma_env.phy.link import Link, rate_at
from ofdma_env.scenario import Scenario

RESOURCE_ASSIGNMENT = record(
    flow=Index,
    resource=Index,
    share=float,  # of the frame
    power=float,  # while it transmits, where 1 is even power
    rate=float,  # in bit/s/Hz
)


def new_grant(scenario: Scenario) -> Records:
    """Allocate a buffer for the longest grant. Kernels fill it and return the length used."""
    return np.zeros(scenario.num_flows * scenario.radio.resources, RESOURCE_ASSIGNMENT)


class Grants(NamedTuple):
    """The grants of the cells of one env, for the frame in hand."""

    assignments: Records  # [cell of the env, place] of RESOURCE_ASSIGNMENT
    lengths: Integers  # [cell of the env]


def new_grants(scenario: Scenario, cells_per_env: int) -> Grants:
    """Allocate the longest grant for each cell of an env."""
    assignments = np.zeros((cells_per_env, len(new_grant(scenario))), RESOURCE_ASSIGNMENT)
    return Grants(assignments, np.zeros(cells_per_env, np.int64))


def as_grants(buffer: Records) -> Grants:
    """Return a grant's buffer with a length. Each cell uses it in turn."""
    return Grants(buffer[None], np.zeros(1, np.int64))


@inline
def _rank_in_env(grants: Grants, cell: int) -> int:
    return cell % len(grants.lengths) if len(grants.lengths) > 1 else 0


@view
def grant_buffer(grants: Grants, cell: int) -> Records:
    """Return where to write a cell's grant. `set_length` then says how much of it was written."""
    buffer: Records = grants.assignments[_rank_in_env(grants, cell)]
    return buffer


@inline
def set_length(grants: Grants, cell: int, length: int) -> None:
    """Finish a cell's grant."""
    grants.lengths[_rank_in_env(grants, cell)] = length


@view
def grant_of(grants: Grants, cell: int) -> Records:
    """Return a cell's grant."""
    rank = _rank_in_env(grants, cell)
    grant: Records = grants.assignments[rank][: grants.lengths[rank]]
    return grant


@inline
def set_assignment(assignment: Record, flow: int, resource: int, share: float, rate: float) -> None:
    """Fill in an assignment at even power."""
    assignment.flow, assignment.resource = flow, resource
    assignment.share, assignment.power, assignment.rate = share, 1.0, rate


@inline
def even_snr(assignment: Record, flows: Records, snr: Singles) -> float:
    """Return the SNR that an assignment would have at even power, after its flow's gap."""
    flow = flows[assignment.flow]
    return float(snr[flow.user, assignment.resource] * flow.snr_scale)


@kernel
def adapt_rates(grant: Records, link: Link, flows: Records, snr: Singles) -> None:
    """Give each assignment the highest rate that its power and `snr` support."""
    for assignment in grant:
        assignment.rate = rate_at(link, even_snr(assignment, flows, snr) * assignment.power)


@inline
def has_uneven_power(grant: Records) -> bool:
    """Tell whether an assignment is sent at another power than the even one."""
    uneven = False
    for assignment in grant:
        uneven |= (assignment.rate > 0) & (abs(assignment.power - 1.0) > 1e-3)
    return uneven
