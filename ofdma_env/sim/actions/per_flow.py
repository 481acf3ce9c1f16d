"""What the actions share that are a few numbers for each flow, which an allocator makes a grant."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np
from gymnasium import spaces

from ofdma_env.compiled.jit import inline
from ofdma_env.compiled.simd import padded
from ofdma_env.compiled.stages import Stage
from ofdma_env.core.arrays import Singles
from ofdma_env.core.errors import InputError
from ofdma_env.phy.link import rate_at
from ofdma_env.scenario import Scenario
from ofdma_env.sim.actions.base import ActionState, ActionType
from ofdma_env.sim.actions.subband_power import mask_grant, read_power_mask
from ofdma_env.sim.feature_names import LEAST_RATE
from ofdma_env.sim.mac import Mac
from ofdma_env.sim.scheduler_state import SchedulerState


@dataclass(frozen=True)
class PerFlowAction(ActionType[ActionState]):
    """`[entry, flow]` within +-1, flat, and then an entry for each of the `power_subbands`."""

    water_filling: bool = False
    backoff: bool = False
    relative_weights: bool = False
    power_subbands: int = 0

    @property
    @abstractmethod
    def entries(self) -> int:
        """How many numbers it has for each flow."""

    @abstractmethod
    def _allocating(self, mac: Mac, state: ActionState, power_mask: Singles) -> list[Stage]:
        """Return the stages that write the grant. The mask is empty without `power_subbands`."""

    def space(self, scenario: Scenario) -> spaces.Box:
        return spaces.Box(-1, 1, self.shape(scenario), np.float32)

    def shape(self, scenario: Scenario) -> tuple[int, ...]:
        if self.power_subbands > (resources := scenario.radio.resources):
            raise InputError(f"power_subbands must be at most the {resources} resources")
        return (self.entries * scenario.num_flows + self.power_subbands,)

    def stages(self, mac: Mac, state: ActionState) -> list[Stage]:
        if not self.power_subbands:
            return self._allocating(mac, state, np.ones(0, np.float32))
        resources = mac.known.link.resources
        mask = np.ones(padded(resources), np.float32)
        return [
            read_power_mask.on(mac.actions, self.power_subbands, resources, mask),
            *self._allocating(mac, state, mask),
            mask_grant.on(mask, mac.grants),
        ]

    def by_cell(self, action: Singles, scenario: Scenario) -> Singles:
        """The network's action is that of one cell with the flows and the sub-bands of all."""
        cells = scenario.num_cells
        of_flows, of_power = np.split(action, [len(action) - cells * self.power_subbands])
        of_flows = of_flows.reshape(self.entries, cells, -1).swapaxes(0, 1).reshape(cells, -1)
        return np.hstack([of_flows, of_power.reshape(cells, self.power_subbands)])


@inline
def long_run_rate(known: SchedulerState, cell: int, index: int) -> float:
    """Return a flow's rate at its user's mean SNR, by which a relative weight is divided."""
    flow = known.clock.flows[0, index]
    return max(rate_at(known.link, known.mean_snrs[cell, flow.user] * flow.snr_scale), LEAST_RATE)
