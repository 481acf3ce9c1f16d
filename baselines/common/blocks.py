"""The one adaptation that every scheme gets to a link on which rates do not add up.

A scheme decides as it would where they do, and sees no rate where nothing is open. The link then
fits its allocation to transport blocks, and sets each one's MCS from the scheme's own estimate.
"""

from typing import Any

import numpy as np

from baselines.common.batch import Workspace
from baselines.common.view import View
from ofdma_env.compiled.stages import Stage, stage
from ofdma_env.core.arrays import Records
from ofdma_env.mac.demands import DEMAND, Proposal
from ofdma_env.mac.grant import Grants, grant_buffer, grant_of, new_grants, set_length
from ofdma_env.mac.limits import Limits, fit_to_radio, new_limits
from ofdma_env.sim.links.base import LinkModel


def fitting_stages(
    model: LinkModel[Any], flows: Records, work: Workspace, stated: Records, asked: Grants
) -> tuple[list[Stage], Grants]:
    """Return any stages that rewrite what is asked as blocks, and where the grant then is.

    They go by the `stated[flow]` demands, if the scheme has any.
    """
    (observed, view, _), link, priced = work, model.link, len(stated) > 0
    demands = stated if priced else np.zeros(len(flows), DEMAND)
    fitted = new_grants(model.scenario)
    proposal = Proposal(fitted, view.frames, flows, view.snr, demands, priced)
    if not (fitting := model.fitting_stages(observed, proposal)):
        return [], asked
    limits = new_limits(link.slots, link.resources, view.snr.shape[1], asked.assignments.shape[1])
    return [propose.on(limits, view, asked, proposal), *fitting], fitted


@stage
def propose(cell: int, limits: Limits, view: View, asked: Grants, proposal: Proposal) -> None:
    """Cut what is asked down to the radio, and fill in its rates and what each flow wants."""
    fitted, _, flows, _, demands, priced = proposal
    grant = grant_buffer(fitted, cell)
    count = fit_to_radio(limits, grant_of(asked, cell), flows, view.frames[cell], grant)
    set_length(fitted, cell, count)
    for sent in grant[:count]:
        sent.rate = sent.rate or view.rates[cell, sent.flow, sent.resource]
    for flow in range(0 if priced else len(flows)):
        demands[flow].wanted_bits = view.flows[cell, flow].wanted_bits
