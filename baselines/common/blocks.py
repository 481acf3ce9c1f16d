"""The one adaptation to the NR link that every scheme gets.

A scheme decides as it would where rates add up, and sees no rate where no new block can be sent.
`ofdma_env.mac.nr.fitting` then makes its allocation into transport blocks, and sets each one's MCS
from the scheme's own estimate of the channel.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from baselines.common.view import View
from ofdma_env.compiled.jit import entry
from ofdma_env.core.arrays import Doubles, Flags, Integers, Records, Singles, as_plain
from ofdma_env.mac.grant import new_grant
from ofdma_env.mac.nr.fitting import (
    BlockFitter,
    Opening,
    fit_blocks,
    imply_demands,
    new_block_fitter,
)
from ofdma_env.phy.link import Link
from ofdma_env.scenario import Scenario
from ofdma_env.sim.actions.allocation import Sorting, new_sorting, read_allocation, write_allocation


class Openings(NamedTuple):
    """What a batch of observations leaves open."""

    resources: Flags  # [cell, resource]
    users: Flags  # [cell, user]
    most_users: Integers  # [cell]


class Fitting(NamedTuple):
    """The fitter, and the buffers around it."""

    link: Link
    flows: Records
    fitter: BlockFitter
    sorting: Sorting
    grant: Records


def new_fitting(scenario: Scenario, link: Link, flows: Records) -> Fitting:
    """Allocate the buffers."""
    return Fitting(
        link, flows, new_block_fitter(scenario), new_sorting(scenario), new_grant(scenario)
    )


def read_openings(obs: Mapping[str, Any], cells: int) -> Openings:
    """Return those of a batch of observations."""
    return Openings(
        as_plain(obs["free_resources"], bool).reshape(cells, -1),
        as_plain(obs["schedulable"], bool).reshape(cells, -1),
        as_plain(obs["free_users"], np.int64).reshape(cells),
    )


@entry
def hide_taken(openings: Openings, users: Integers, values: Singles) -> None:
    """Zero `values[cell, row, resource]`, whose rows are of these users, where nothing is open.

    Where nothing at all is, as in an uplink slot, they stay: a scheme's running means then go on,
    and its feedback tells it that nothing was sent.
    """
    for cell in range(len(values)):
        if not openings.users[cell].any():
            continue
        for row in range(len(users)):
            if not openings.users[cell, users[row]]:
                values[cell, row] = 0.0
        for resource in range(openings.resources.shape[1]):
            if not openings.resources[cell, resource]:
                values[cell, :, resource] = 0.0


@entry
def fit_actions(
    fitting: Fitting,
    openings: Openings,
    view: View,
    wanted_bits: Doubles,
    demands: Records,
    actions: Singles,
) -> None:
    """Rewrite allocations as blocks, by `demands[cell, flow]` if the scheme states any."""
    link, flows, fitter, sorting, grant = fitting
    for cell in range(len(actions)):
        frame, flat = view.frame[cell], actions[cell].reshape(-1)
        count = read_allocation(flat, link, flows, frame, sorting, grant)
        for sent in grant[:count]:
            rate = sent.rate or view.rates[cell, sent.flow, sent.resource]
            for plane in range(len(actions[cell])):
                actions[cell, plane, sent.flow, sent.resource] = 0.0
            sent.rate = rate
        if not openings.users[cell].any():
            continue
        for flow in range(len(flows)):
            fitter.demands[flow].wanted_bits = wanted_bits[cell, flow]
            if len(demands):
                fitter.demands[flow] = demands[cell, flow]
        if len(demands) == 0:
            imply_demands(fitter, flows, grant[:count])
        opening = Opening(
            frame, openings.resources[cell], openings.users[cell], openings.most_users[cell]
        )
        count = fit_blocks(fitter, opening, flows, view.snr[cell], len(demands) > 0, grant, count)
        write_allocation(grant[:count], actions[cell])
