"""Drift plus penalty (ours): bids from the meters and deadlines, for the dual-price allocator."""

from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from baselines.common.averages import update_means
from baselines.common.requirements import delay_targets, undated_flows
from baselines.common.scheduler import Memory, Scheduler, Settings
from baselines.common.view import View
from baselines.lyapunov.bids import GOAL, MEMORY, Rule, note_cost, place_bid
from ofdma_env.compiled.jit import entry
from ofdma_env.core.arrays import Doubles, Records, Singles
from ofdma_env.mac.harq import feedback_delay_frames
from ofdma_env.mac.nr.fitting import state_demands
from ofdma_env.mac.pricing.allocator import allocate_by_prices
from ofdma_env.mac.pricing.demand import DualPriceAllocator, new_dual_price_allocator
from ofdma_env.phy.link import Link
from ofdma_env.qos.meters import METER_NAMES, new_meters
from ofdma_env.qos.reward import fair_rate, mean_cell_flows, penalty_bits
from ofdma_env.scenario import Scenario
from ofdma_env.sim.actions.allocation import write_allocation


class LyapunovSettings(Settings):
    """The settings of `lyapunov`."""

    power_control: bool = True
    least_power_price: float = Field(default=1.0, gt=0, le=100)
    """On a link with a top rate, the least that power opens at, over the mean bid for a bit."""
    rate_steepness: float = Field(default=14.0, ge=0, le=50)
    """k for the rate meter."""
    rate_step: float = Field(default=0.025, ge=0, le=1)
    """How fast a multiplier, which carries the lasting part of that price, follows the meter."""
    rate_set_point: float = Field(default=0.4, ge=0, le=1)
    """The fullness at which the multiplier rests."""
    rate_gain: float = Field(default=2.5, ge=0, le=20)
    """The log of what a full meter multiplies it by, over an empty one."""
    rate_foresight: float = Field(default=5.0, ge=0, le=100)
    """How much a falling channel raises it, and a rising one lowers it."""
    rate_quota: float | None = Field(default=None, ge=0, le=1000)
    """Beyond half that fullness, the quota over the minimum rate, for each unit of fullness."""
    loss_steepness: float = Field(default=0.4, ge=0, le=50)
    """k for the loss meter."""
    pace: float = Field(default=1.05, gt=0, le=10)
    """The quota of a queue at its deadline, over an even pace."""
    patience: float = Field(default=0.15, ge=0, le=10)
    """The quota is also times the share of the deadline that has passed, to this power."""
    drain: float = Field(default=0.5, gt=0, le=10)
    """The quota under a mean delay with an empty meter, over the backlog / that delay."""
    drain_gain: float = Field(default=1.5, ge=0, le=10)
    """The log of what a full meter multiplies that by."""
    bargain: float = Field(default=0.7, gt=0, le=10)
    """The bid beyond the quota, over the running mean of what the flow's bits cost."""
    haste: float = Field(default=0.3, ge=-5, le=5)
    """The log of what that bid grows by as the deadline passes."""
    foresight: float = Field(default=3.0, ge=0, le=100)
    """How much a falling channel raises it, and a rising one lowers it."""
    window_frames: float = Field(default=8.0, ge=1)
    """The span of the running mean of cost."""


class Lyapunov(Scheduler[LyapunovSettings]):
    """Drift plus penalty. Under a penalty of 0 it still serves QoS, at the default penalty."""

    settings_type: ClassVar[type[LyapunovSettings]] = LyapunovSettings
    flow_memory = MEMORY
    states_demands = True

    def __init__(self, scenario: Scenario, settings: LyapunovSettings) -> None:
        super().__init__(scenario, settings)
        flows, self._band_bits = self.flows, self.link.resources * self.link.resource_bits
        self._mean_flows = mean_cell_flows(scenario)
        goals = np.zeros(len(flows), GOAL)
        depths = new_meters(flows[None], scenario.reward, 0).depths
        goals["depths"] = np.stack([depths[name][0] for name in METER_NAMES], axis=-1)
        goals["target_frames"], goals["undated"] = delay_targets(flows), undated_flows(flows)
        self._rule = Rule(
            **{k: v for k, v in self.settings_in_force().items() if k in Rule._fields},
            penalty_bits=penalty_bits(scenario),
            usual_value=float(flows["value"].max()) or 1.0,
            feedback_frames=feedback_delay_frames(scenario),
            goals=goals,
        )
        self._allocator = new_dual_price_allocator(
            flows,
            self.link,
            settings.power_control and not self._steady,
            settings.least_power_price,
        )

    def _derived_settings(self) -> dict[str, Any]:
        return {"rate_quota": 6.0 if len(self.link.mcs_rates) and not self._fitting else 0.0}

    def _allocate(self, view: View, memory: Memory, actions: Singles) -> None:
        reward, mean_bits = self.scenario.reward, memory.flows["mean_bits"]
        if reward.fairness_alpha:
            window_frames = reward.throughput_window_frames
            update_means(mean_bits, view.delivered_bits, memory.attended, window_frames)
        rule, allocator, values = self._rule, self._allocator, self._values(memory)
        state = memory.flows, self._demands, actions
        _place_bids(rule, allocator, self.link, self.flows, values, view, *state)

    def _values(self, memory: Memory) -> Doubles:
        """Return the slope of the utility in each flow's bits."""
        rates = fair_rate(memory.flows["mean_bits"], self._mean_flows, self._band_bits)
        values: Doubles = self.flows["value"] * rates**-self.scenario.reward.fairness_alpha
        return values


@entry
def _place_bids(
    rule: Rule,
    allocator: DualPriceAllocator,
    link: Link,
    flows: Records,
    values: Doubles,
    view: View,
    memory: Records,
    demands: Records,
    actions: Singles,
) -> None:
    for cell in range(len(actions)):
        for flow in range(len(flows)):
            allocator.bids[flow].weight = values[cell, flow]
            place_bid(rule, view, cell, flow, flows[flow], memory[cell, flow], allocator.bids[flow])
        count = allocate_by_prices(allocator, link, flows, view.snr[cell], view.frame[cell])
        write_allocation(allocator.grant[:count], actions[cell])
        if len(demands):
            state_demands(demands[cell], allocator.bids)
        for flow in range(len(flows)):
            note_cost(rule, memory[cell, flow], allocator.bids[flow])
