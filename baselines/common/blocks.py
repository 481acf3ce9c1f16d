"""The one adaptation to the NR link that every scheme gets.

A scheme decides as it would where rates add up, and sees no rate where no new block can be sent.
`ofdma_env.mac.nr.fitting` then makes its allocation into transport blocks, and sets each one's MCS
from the scheme's own estimate of the channel.
"""

from typing import NamedTuple

from baselines.common.batch import Workspace
from baselines.common.reader import Reader
from baselines.common.view import View
from ofdma_env.compiled.jit import inline
from ofdma_env.compiled.stages import Stage, stage
from ofdma_env.core.arrays import Flags, Integers, Records, Singles
from ofdma_env.mac.grant import Grants, as_grants, grant_buffer, grant_of, new_grant, set_length
from ofdma_env.mac.limits import Limits, fit_to_radio, new_limits
from ofdma_env.mac.nr.fitting import (
    BlockFitter,
    Opening,
    fit_blocks,
    imply_demands,
    new_block_fitter,
)
from ofdma_env.mac.nr.processes import hide_closed
from ofdma_env.scenario import Scenario
from ofdma_env.sim.observations.in_place import Observed


class Openings(NamedTuple):
    """What a batch of observations leaves open."""

    resources: Flags  # [cell, resource]
    users: Flags  # [cell, user]
    most_users: Integers  # [cell, 1]


def _openings(observed: Observed) -> Openings:
    return Openings(observed["free_resources"], observed["schedulable"], observed["free_users"])


def hiding_stage(observed: Observed, users: Integers, values: Singles) -> Stage:
    """Return the stage that hides what is taken in `values`, whose rows are of these users."""
    return hide_taken.on(_openings(observed), users, values)


def fitting_stage(
    scenario: Scenario, reader: Reader, work: Workspace, demands: Records, asked: Grants
) -> tuple[Stage, Grants]:
    """Return the stage that rewrites what is asked as blocks, and where it leaves them."""
    link, fitter, fitted = reader.link, new_block_fitter(scenario), as_grants(new_grant(scenario))
    limits = new_limits(link.slots, link.resources, reader.users, asked.assignments.shape[1])
    state = _openings(work.observed), work.view, demands, asked, fitted
    return fit_grant.on(limits, fitter, reader.flows, *state), fitted


@inline
def _is_any_open(openings: Openings, cell: int) -> bool:
    is_open = False
    for user in range(openings.users.shape[1]):
        is_open |= openings.users[cell, user]
    return is_open


@stage
def hide_taken(cell: int, openings: Openings, users: Integers, values: Singles) -> None:
    """Zero `values[cell, row, resource]` where nothing is open.

    Where nothing at all is, as in an uplink slot, they stay: a scheme's running means then go on,
    and its feedback tells it that nothing was sent.
    """
    if _is_any_open(openings, cell):
        hide_closed(openings.users[cell], openings.resources[cell], users, values[cell])


@stage
def fit_grant(
    cell: int,
    limits: Limits,
    fitter: BlockFitter,
    flows: Records,
    openings: Openings,
    view: View,
    demands: Records,
    asked: Grants,
    fitted: Grants,
) -> None:
    """Make blocks, by `demands[flow]` if the scheme states any."""
    set_length(fitted, cell, 0)
    if not _is_any_open(openings, cell):
        return
    frame, grant = view.frames[cell], grant_buffer(fitted, cell)
    count = fit_to_radio(limits, grant_of(asked, cell), flows, frame, grant)
    for sent in grant[:count]:
        sent.rate = sent.rate or view.rates[cell, sent.flow, sent.resource]
    for flow in range(len(flows)):
        fitter.demands[flow].wanted_bits = view.flows[cell, flow].wanted_bits
        if len(demands):
            fitter.demands[flow] = demands[flow]
    if len(demands) == 0:
        imply_demands(fitter, flows, grant[:count])
    most_users = openings.most_users[cell, 0]
    opening = Opening(frame, openings.resources[cell], openings.users[cell], most_users)
    count = fit_blocks(fitter, opening, flows, view.snr[cell], len(demands) > 0, grant, count)
    set_length(fitted, cell, count)
