"""The MAC layer of a batch, to which an action's stages and the observations are bound."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ofdma_env.core.arrays import Doubles, Singles
from ofdma_env.core.state import PerCell, Scratch, zeros
from ofdma_env.mac.control.sleep import Sleep, new_sleep
from ofdma_env.mac.control.slices import Slicing, new_slicing
from ofdma_env.mac.demands import DEMAND, Proposal
from ofdma_env.mac.grant import Grants, new_grants
from ofdma_env.mac.openings import Openings
from ofdma_env.phy.network.link_reports import link_report_shape
from ofdma_env.phy.network.x2 import Neighbourhood, new_neighbourhood
from ofdma_env.scenario import Scenario
from ofdma_env.sim.links.base import LinkModel
from ofdma_env.sim.scheduler_state import SchedulerState


class Mac(NamedTuple):
    """What a scheduler knows, the actions that it is given, and the grants that it makes."""

    model: LinkModel[Any]
    known: SchedulerState
    status: Any  # the link's keys of the observation
    neighbourhood: PerCell[Neighbourhood | None]
    link_snr: PerCell[Singles | None]  # a network's report on each link, if it can be observed
    slicing: Slicing | None
    sleep: Sleep | None
    load: PerCell[Doubles | None]  # [cell, 1]: the factor that the episode drew, if it draws one
    actions: Scratch[Singles]  # [cell of the env, entry]
    grants: Scratch[Grants]

    @property
    def scenario(self) -> Scenario:
        """Its scenario."""
        return self.model.scenario

    @property
    def keys(self) -> dict[str, NDArray[Any]]:
        """What the link, a network, slices, sleep and a drawn load add to the full observation."""
        keys: dict[str, NDArray[Any]] = self.status._asdict()
        if self.neighbourhood:
            keys |= self.neighbourhood._asdict()
        if self.link_snr is not None:
            keys["link_snr"] = self.link_snr
        if self.slicing:
            keys["slice_resources"] = self.slicing.open
        if self.sleep:
            keys["sleep_frames"] = self.sleep.frames_left
        if self.load is not None:
            keys["load"] = self.load
        return keys

    @property
    def openings(self) -> Openings:
        """What the link leaves open. If it closes nothing, that is all, to whoever is present."""
        cells, users = self.known.present.shape
        everything = np.ones((cells, self.known.link.resources), bool), np.full((cells, 1), users)
        return self.model.openings(self.keys) or Openings(*everything, self.known.present)

    def proposal(self, priced: bool) -> Proposal:
        """Return its grants for the link to fit, with new demands for a stage to fill in."""
        clock, demands = self.known.clock, np.zeros(self.scenario.num_flows, DEMAND)
        return Proposal(self.grants, clock.frames, clock.flows[0], self.known.snr, demands, priced)


def new_mac(
    model: LinkModel[Any], known: SchedulerState, action_shape: tuple[int, ...], reports_links: bool
) -> Mac:
    """Allocate the rest of it."""
    scenario, cells = model.scenario, len(known.snr)
    neighbourhood = link_snr = None
    if scenario.network:
        neighbourhood = new_neighbourhood(scenario, cells // scenario.num_cells)
        if reports_links:
            link_snr = zeros((cells, *link_report_shape(scenario)), np.float32)
    actions = zeros((scenario.num_cells, math.prod(action_shape)), np.float32)
    grants = new_grants(scenario, scenario.num_cells)
    slicing = new_slicing(scenario, cells) if scenario.slices else None
    sleep = new_sleep(scenario, cells) if scenario.energy else None
    load = zeros((cells, 1)) if scenario.ranges and scenario.ranges.load else None
    observed = model.new_status(cells), neighbourhood, link_snr, slicing, sleep, load
    return Mac(model, known, *observed, actions, grants)
