"""H-infinity queue control: a controller sets minimum rates, and power control meets them.

Each flow's delay requirement becomes a target length for its queue, by Little's law. The controller
proposes the rate that steers the queue to a set point at or below that target, (32) of Hassan and
Assaad (2011). The frame's allocation then maximises the sum rate subject to those rates.

The paper has no minimum rates. That of a full buffer is a queue of tokens here, and that of any
other flow is demanded in each frame. A flow with no requirement gets what the sum rate gives it.
"""

import math
from typing import Any, Literal, NamedTuple

import numpy as np
from pydantic import Field

from baselines.common.averages import next_tokens
from baselines.common.batch import AnyStage, Workspace
from baselines.common.requirements import delay_targets
from baselines.common.scheduler import Scheduler
from baselines.common.settings import Settings
from baselines.hinf.controller import MARGIN, control, gains_at, least_pi2
from baselines.power.allocator import new_allocator
from baselines.power.frames import meet_requests, resources_to_keep
from ofdma_env.compiled.jit import inline
from ofdma_env.compiled.stages import stage
from ofdma_env.core.arrays import Integers, Record, Records, record
from ofdma_env.mac.grant import Grants, as_grants
from ofdma_env.qos.reward import running_mean
from ofdma_env.qos.statistics import ratio

CAPACITY_WINDOW_FRAMES = 100.0
ALPHA_RANGE = 2.3  # alpha stays within exp(+-2.3) of its centre, or it runs away
WHOLE_PACKET_SPEEDUP = 5.0  # since the last bit of such a packet must be in time too
SMOOTHING, V1_SMOOTHING = 8.0, 0.75

QUEUE_GOAL = record(
    queued=bool,  # its real queue is controlled, and not only its tokens
    target_bits=float,
    full_buffer=bool,
    set_point_bits=float,
    need_bits=float,  # in a frame, on average
    fair_share=float,  # a_k: its part of all the needs, which is (4) for equal flows
)


class HInfinitySettings(Settings):
    """The settings of `hinf`."""

    set_point: float = Field(default=0.6, ge=0)
    """Where a queue with a mean delay requirement is held, as a share of its target."""
    deadline_set_point: float = Field(default=0.3, ge=0)
    """The same for a queue that drops bits at its target."""
    token_delay_frames: float = Field(default=40.0, gt=0)
    """How far behind its minimum rate a flow is held."""
    alpha: float | None = Field(default=None, gt=0, le=1e9)
    """The weight on control effort when the frame gave just what was proposed. By default it lets
    the controller spread a burst over about three times the tightest delay target."""
    alpha_sensitivity: float = Field(default=0.0, ge=0)
    """rho, for a shortfall measured in units of the cell's capacity."""
    overload: Literal["cut", "weigh"] = "weigh"
    """Without power for the minimum rates: cut them as the paper does, or weigh the queues."""
    cap_at_backlog: bool = True
    """Whether a flow's grant stops at its backlog, and a_k C at its need. The paper's do not."""
    reuse_slots: bool = True
    """Whether P2's search starts from the last frame's slots, where fading has a memory."""


class ControlRule(NamedTuple):
    """The settings that kernels need."""

    goals: Records  # [flow] of QUEUE_GOAL
    alpha: float
    alpha_sensitivity: float
    cap_at_backlog: bool


class HInfinity(Scheduler[HInfinitySettings]):
    """A robust controller for each queue, and problem P2 with power control in each frame."""

    settings_type = HInfinitySettings
    cell_memory = record(capacity_bits=float, proposed_bits=float, alpha=float, least_pi2=float)
    flow_memory = record(predicted_bits=float, tokens=float)
    controls_power = True

    def _derived_settings(self) -> dict[str, Any]:
        return {"alpha": _smoothing_alpha(self.flows, self.settings)}

    def _kept_resources(self) -> int:
        return resources_to_keep(self.scenario, self.settings.reuse_slots)

    def _allocating(self, work: Workspace) -> tuple[list[AnyStage], Grants]:
        (_, view, memory), settings = work, self.settings
        weighs = settings.overload == "weigh"
        allocator = new_allocator(self.scenario, self.link, self.flows, weighs)
        rule = ControlRule(
            goals=_goals(self.flows, settings),
            alpha=self.settings_in_force()["alpha"],
            alpha_sensitivity=settings.alpha_sensitivity,
            cap_at_backlog=settings.cap_at_backlog,
        )
        kept, asked = (memory.seen, memory.cells, memory.flows), as_grants(allocator.grant)
        return [
            propose_rates.on(rule, view.flows, *kept, allocator.requests),
            meet_requests.on(allocator, view.snr, view.rates, view.frames, memory.held, asked),
        ], asked


def _smoothing_alpha(flows: Records, settings: HInfinitySettings) -> float:
    """Return a multiple of the square of the shortest time that a queue has, in frames.

    The controller closes about 1 / sqrt(alpha) of a queue's distance from its set point in a frame.
    """
    targets = delay_targets(flows)
    targets[targets == flows["mean_delay_frames"]] /= 2
    targets[flows["counted_packet_bits"] > 0] /= WHOLE_PACKET_SPEEDUP
    smoothing = V1_SMOOTHING if settings.defaults == "v1" else SMOOTHING
    return smoothing * min(float(targets.min()), settings.token_delay_frames) ** 2


def _goals(flows: Records, settings: HInfinitySettings) -> Records:
    goals, delays = np.zeros(len(flows), QUEUE_GOAL), delay_targets(flows)
    goals["queued"], goals["full_buffer"] = np.isfinite(delays), flows["full_buffer"]
    of_queue = np.where(goals["queued"], delays, 0) * flows["arrival_bits"]
    of_tokens = flows["min_rate_bits"] * settings.token_delay_frames
    behind = of_tokens * flows["full_buffer"]  # a real queue would run dry before it caught up
    on_average = delays == flows["mean_delay_frames"]
    held_at = of_queue * np.where(on_average, settings.set_point, settings.deadline_set_point)
    held_at *= flows["counted_packet_bits"] == 0
    goals["set_point_bits"] = np.where(goals["queued"], held_at, behind)
    goals["target_bits"] = np.where(goals["queued"], of_queue, of_tokens)
    goals["need_bits"] = np.where(goals["queued"], flows["arrival_bits"], flows["min_rate_bits"])
    goals["fair_share"] = ratio(goals["need_bits"], goals["need_bits"].sum())
    return goals


@stage
def propose_rates(
    cell: int,
    rule: ControlRule,
    view: Records,
    frames: Integers,
    cells: Records,
    memory: Records,
    requests: Records,
) -> None:
    """Run the controllers, and set each flow's request.

    The rate (32) is u + a_k C, where a_k is `fair_share` and C `capacity_bits`. Clipping it to
    between 0 and the backlog is ours.
    """
    shared = cells[cell]
    alpha = _track_capacity(rule, view[cell], shared, frames[cell])
    if alpha != shared.alpha:
        shared.alpha, shared.least_pi2 = alpha, least_pi2(alpha)
    gains = gains_at(alpha, MARGIN * shared.least_pi2)
    shared.proposed_bits = 0.0
    for flow in range(len(requests)):
        request, goal, own = requests[flow], rule.goals[flow], memory[cell, flow]
        seen = view[cell, flow]
        own.tokens, wanted_bits = next_tokens(own.tokens, seen), seen.wanted_bits
        backlog_bits = wanted_bits if goal.queued else own.tokens
        request.state = backlog_bits - goal.set_point_bits
        request.lateness = backlog_bits / goal.target_bits if goal.target_bits else 0.0
        u, own.predicted_bits = control(gains, own.predicted_bits, request.state)
        share_bits, request.most_bits = goal.fair_share * shared.capacity_bits, math.inf
        if rule.cap_at_backlog:
            share_bits, request.most_bits = min(share_bits, goal.need_bits), wanted_bits
        request.least_bits = min(max(u + share_bits, 0.0), backlog_bits)
        if not goal.full_buffer:
            floor_bits = min(seen.min_rate_bits, wanted_bits)
            request.least_bits = max(request.least_bits, floor_bits)
        shared.proposed_bits += request.least_bits


@inline
def _track_capacity(rule: ControlRule, view: Records, shared: Record, seen: int) -> float:
    """Update C, the running mean of the sum rate, and return alpha for the last frame's miss."""
    if seen == 0:
        return rule.alpha
    carried_bits = 0.0
    for flow in view:
        carried_bits += flow.carried_bits
    shared.capacity_bits = running_mean(
        shared.capacity_bits, carried_bits, seen - 1, CAPACITY_WINDOW_FRAMES
    )
    miss = (shared.proposed_bits - carried_bits) / max(shared.capacity_bits, 1e-9)
    exponent = min(max(rule.alpha_sensitivity * miss, -ALPHA_RANGE), ALPHA_RANGE)
    return rule.alpha * math.exp(exponent)
