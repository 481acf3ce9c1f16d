"""Drift plus penalty (ours): bids from the meters and deadlines, for the dual-price allocator."""

import math
from typing import Any, ClassVar, NamedTuple

import numpy as np
from pydantic import Field

from baselines.common.averages import next_mean
from baselines.common.batch import AnyStage, Workspace
from baselines.common.requirements import deadline_ratio, delay_targets, undated_flows
from baselines.common.scheduler import Scheduler
from baselines.common.settings import Settings
from baselines.lyapunov.bids import MEMORY, QOS_GOAL, Rule, bid_for_requirements
from ofdma_env.compiled.jit import inline
from ofdma_env.compiled.stages import stage
from ofdma_env.core.arrays import Integers, Record, Records, Singles
from ofdma_env.mac.demands import state_demands
from ofdma_env.mac.grant import Grants, as_grants, set_length
from ofdma_env.mac.harq import feedback_delay_frames
from ofdma_env.mac.pricing.allocator import allocate_by_prices
from ofdma_env.mac.pricing.demand import DualPriceAllocator, new_dual_price_allocator
from ofdma_env.phy.link import Link
from ofdma_env.qos.meters import METER_NAMES, new_meters
from ofdma_env.qos.reward import fair_rate, mean_cell_flows, penalty_bits
from ofdma_env.scenario import Scenario


class LyapunovSettings(Settings):
    """The settings of `lyapunov`."""

    power_control: bool = True
    least_power_price: float | None = Field(default=None, gt=0, le=100)
    """On a link with a top rate, the least that power opens at, over the mean bid for a bit."""
    rate_steepness: float = Field(default=14.0, ge=0, le=50)
    """k for the rate meter."""
    rate_step: float = Field(default=0.025, ge=0, le=1)
    """How fast a multiplier, which carries the lasting part of that price, follows the meter."""
    rate_set_point: float = Field(default=0.4, ge=0, le=1)
    """The fullness at which the multiplier rests."""
    rate_gain: float = Field(default=2.5, ge=0, le=20)
    """The log of what a full meter multiplies it by, over an empty one."""
    rate_foresight: float | None = Field(default=None, ge=0, le=100)
    """How much a falling channel raises it, and a rising one lowers it."""
    rate_quota: float | None = Field(default=None, ge=0, le=1000)
    """Beyond half that fullness, the quota over the minimum rate, for each unit of fullness."""
    loss_steepness: float = Field(default=0.4, ge=0, le=50)
    """k for the loss meter."""
    pace: float | None = Field(default=None, gt=0, le=10)
    """The quota of a queue at its deadline, over an even pace."""
    patience: float = Field(default=0.15, ge=0, le=10)
    """The quota is also times the share of the deadline that has passed, to this power."""
    drain: float = Field(default=0.5, gt=0, le=10)
    """The quota under a mean delay with an empty meter, over the backlog / that delay."""
    drain_gain: float = Field(default=1.5, ge=0, le=10)
    """The log of what a full meter multiplies that by."""
    bargain: float = Field(default=0.7, gt=0, le=10)
    """The bid beyond the quota, over the running mean of what the flow's bits cost."""
    haste: float | None = Field(default=None, ge=-5, le=5)
    """The log of what that bid grows by as the deadline passes."""
    foresight: float | None = Field(default=None, ge=0, le=100)
    """How much a falling channel raises it, and a rising one lowers it."""
    window_frames: float | None = Field(default=None, ge=1)
    """The span of the running mean of cost."""


class Utility(NamedTuple):
    """What the reward's utility makes a bit worth."""

    alpha: float
    window_frames: float
    band_bits: float
    flows: float  # of the mean cell


class Lyapunov(Scheduler[LyapunovSettings]):
    """Drift plus penalty. Under a penalty of 0 it still serves QoS, at the default penalty."""

    settings_type: ClassVar[type[LyapunovSettings]] = LyapunovSettings
    flow_memory = MEMORY
    states_demands = True

    def __init__(self, scenario: Scenario, settings: LyapunovSettings) -> None:
        super().__init__(scenario, settings)
        reward, band_bits = scenario.reward, self.link.resources * self.link.resource_bits
        spans = float(reward.throughput_window_frames), band_bits, mean_cell_flows(scenario)
        self._utility = Utility(float(reward.fairness_alpha), *spans)

    def _derived_settings(self) -> dict[str, Any]:
        """Late reports show a trend that is over. A long deadline leaves time for a bargain."""
        late, longer = self.scenario.reports is not None, min(max(deadline_ratio(self.flows), 1), 5)
        has_top_rate = len(self.link.mcs_rates) and self._link_model.additive
        has_quota = has_top_rate and (not late or self.settings.defaults == "v2")
        return {
            "rate_quota": 6.0 if has_quota else 0.0,
            "rate_foresight": 0.4 if late else 5.0,
            "foresight": 0.2 if late else round(3.0 / min(longer, 2), 2),
            "least_power_price": 1.0 if self._link_model.additive else 0.5,
            "pace": round(1.05 / longer**0.5, 2),
            "haste": round(min(0.1 + 0.2 * longer, 0.5), 2),
            "window_frames": round(8.0 * longer, 1),
        }

    def _allocating(self, work: Workspace) -> tuple[list[AnyStage], Grants]:
        (observed, view, memory), flows, scenario = work, self.flows, self.scenario
        goals = np.zeros(len(flows), QOS_GOAL)
        depths = new_meters(flows[None], scenario.reward, 0).depths
        goals["depths"] = np.stack([depths[name][0] for name in METER_NAMES], axis=-1)
        goals["target_frames"], goals["undated"] = delay_targets(flows), undated_flows(flows)
        in_force = self.settings_in_force()
        rule = Rule(
            **{k: float(v) for k, v in in_force.items() if k in Rule._fields},
            penalty_bits=penalty_bits(scenario),
            usual_value=float(flows["value"].max()) or 1.0,
            feedback_frames=feedback_delay_frames(scenario),
        )
        moves_power = self.settings.power_control and not self._steady
        allocator = new_dual_price_allocator(
            flows, self.link, moves_power, in_force["least_power_price"]
        )
        bids, asked = allocator.bids, as_grants(allocator.grant)
        seen = view.flows, observed["meter_levels"], view.rates
        state = view.frames, view.snr, memory.flows, self._demands
        return [
            value_bits.on(self._utility, flows, view.flows, memory.flows, memory.attended, bids),
            bid_for_requirements.on(rule, goals, flows, *seen, memory.flows, bids),
            grant_bids.on(allocator, self.link, flows, rule.window_frames, *state, asked),
        ], asked


@inline
def bit_value(utility: Utility, flow: Record, kept: Record) -> float:
    """Return the slope of the utility in a flow's bits."""
    if not utility.alpha:
        return float(flow.value)
    rate = fair_rate(kept.mean_bits, utility.flows, utility.band_bits)
    return float(flow.value * rate**-utility.alpha)


@stage
def value_bits(
    cell: int,
    utility: Utility,
    flows: Records,
    view: Records,
    memory: Records,
    attended: Integers,
    bids: Records,
) -> None:
    """Start each bid at the value of a bit."""
    for flow in range(len(flows)):
        kept, bits = memory[cell, flow], view[cell, flow].delivered_bits
        if utility.alpha:
            seen = attended[cell, flow]
            kept.mean_bits = next_mean(kept.mean_bits, bits, seen, utility.window_frames)
        bids[flow].weight = bit_value(utility, flows[flow], kept)


@stage
def grant_bids(
    cell: int,
    allocator: DualPriceAllocator,
    link: Link,
    flows: Records,
    window_frames: float,
    frames: Integers,
    snr: Singles,
    memory: Records,
    demands: Records,
    asked: Grants,
) -> None:
    """Write the allocator's grant and the demands, and keep the mean cost of each flow's bits."""
    set_length(asked, cell, allocate_by_prices(allocator, link, flows, snr[cell], frames[cell]))
    state_demands(demands, allocator.bids)
    for flow in range(len(flows)):
        bid, kept = allocator.bids[flow], memory[cell, flow]
        if bid.cost < math.inf:
            cost = min(bid.cost, bid.quota_weight)
            kept.cost += (cost - kept.cost) / (window_frames if kept.cost else 1.0)
