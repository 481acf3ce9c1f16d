"""`action="assignment"`: one flow for each resource, where the number of flows means none."""

from dataclasses import dataclass

import numpy as np
from gymnasium import spaces

from ofdma_env.compiled.stages import Stage, stage
from ofdma_env.core.arrays import Flags, Singles
from ofdma_env.mac.grant import Grants, grant_buffer, set_assignment, set_length
from ofdma_env.scenario import Scenario
from ofdma_env.sim.actions.base import ActionType, action_of
from ofdma_env.sim.actions.masks import flat_masks, useful_pairs
from ofdma_env.sim.mac import Mac


@dataclass(frozen=True)
class Assignment(ActionType[None]):
    """Whole resources at even power. Where rates do not add up, the link chooses them."""

    names = ("assignment",)
    chooses_flows = True
    adapts_rates = False

    def space(self, scenario: Scenario) -> spaces.MultiDiscrete:
        return spaces.MultiDiscrete(np.full(scenario.radio.resources, self.choices(scenario)))

    def stages(self, mac: Mac, state: None) -> list[Stage]:
        return [grant_assignment.on(mac.actions, mac.known.rates, mac.model.additive, mac.grants)]

    def masks(self, mac: Mac) -> Flags:
        return flat_masks(useful_pairs(mac, counts_padding=True).transpose(0, 2, 1))


@stage
def grant_assignment(
    cell: int, actions: Singles, rates: Singles, sets_rates: bool, grants: Grants
) -> None:
    """Give each resource to the flow that the action names."""
    action, grant, count = action_of(actions, cell), grant_buffer(grants, cell), 0
    for resource in range(len(action)):
        flow = int(action[resource])
        if flow < rates.shape[1]:
            rate = rates[cell, flow, resource] if sets_rates else 0.0
            set_assignment(grant[count], flow, resource, 1.0, rate)
            count += 1
    set_length(grants, cell, count)
