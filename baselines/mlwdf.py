"""Modified largest weighted delay first (M-LWDF), and the two papers' versions of it.

    weight = urgency / (the flow's mean channel rate) + best effort / (the cell's)

A flow with a deadline T and a loss target P has the urgency -ln(P) / T times its head-of-line
delay. A minimum rate adds the delay of a bucket of tokens that fills at that rate. A flow without
a delay requirement has a constant term as well, which is how spare capacity reaches it. Neither
Choi et al. nor Lee and Huang divide that by the flow's own rate; `best_effort_fairness` can.

The rule is that of Andrews et al., as Lee and Huang (2012) cite it. The weighted delay is

    x = -ln(P) / T x (waited_frames + 1) + tokens / (min_rate_bits x token_delay_frames)

and its scaling of the tokens, like the term for best effort, is ours.
"""

import math
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from baselines.common.admission import band_rate
from baselines.common.averages import next_mean, next_tokens
from baselines.common.batch import AnyStage, Workspace
from baselines.common.priority import PriorityScheduler, PrioritySettings
from baselines.common.requirements import deadline_ratio, delay_exponents, delay_targets
from ofdma_env.compiled.jit import inline
from ofdma_env.compiled.simd import SIMD_WIDTH, load, padded, splat, total
from ofdma_env.compiled.stages import Stage, stage
from ofdma_env.core.arrays import Doubles, Integers, Record, Records, Singles, record
from ofdma_env.scenario import Scenario

LEAST_MEAN_RATE = 1e-3  # bit/s/Hz
KEPT = 0.999  # of Choi's mean rate, by each subcarrier
SHORT_URGENCY, MOST_URGENCY = 0.75, 1.8  # of a derived best_effort_urgency
FIRST_STAGE = 1e15  # puts a weight above any of the second stage

DELAY_TERMS = record(
    per_frame=float,  # -ln(P) / T, or 0 without a delay requirement
    constant=float,  # for best effort
    bound=bool,  # it has a requirement
    scale=float,  # the constant, or else 1 if it is bound
    fairness=float,  # the power in its favour
    # In the frame in hand:
    rate=float,  # what its mean is taken of
    mean=float,
    delay=float,  # x
    favour=float,  # (mean / the cell's mean)^fairness
)


class DelaySettings(PrioritySettings):
    """The settings of `mlwdf` and of the other rules that weigh delay."""

    best_effort_urgency: float | None = Field(default=0.6, gt=0, le=1e6)
    """What a flow that has no delay requirement starts from, times its value. With None, the more
    the longer the other flows' bits can wait."""
    best_effort_fairness: float = Field(default=0.0, ge=0, le=1)
    """The power of the flow's mean rate that this is divided by: 0 favours strong users."""
    token_delay_frames: float = Field(default=15.0, ge=1e-3)
    """How far a flow falls behind its minimum rate before that counts as a weighted delay of 1."""
    window_frames: float = Field(default=1000.0, ge=1)
    """The span of the running mean that weights are divided by."""


class MLWDF(PriorityScheduler[DelaySettings]):
    """The weight is the weighted head-of-line delay over the mean channel rate."""

    settings_type = DelaySettings
    flow_memory = record(mean_rate=float, tokens=float)
    mean_of: ClassVar[Literal["channel", "flow's throughput", "user's throughput"]] = "channel"

    def __init__(self, scenario: Scenario, settings: DelaySettings) -> None:
        super().__init__(scenario, settings)
        self._terms = terms = np.zeros(len(self.flows), DELAY_TERMS)
        terms["per_frame"] = delay_exponents(self.flows)
        real_time = terms["per_frame"] > 0
        urgency = self.settings.best_effort_urgency
        terms["constant"] = urgency * self.flows["value"] * ~real_time
        terms["bound"] = real_time | (self.flows["min_rate_bits"] > 0)
        terms["scale"] = np.where(terms["constant"] > 0, terms["constant"], terms["bound"])
        # A queue's minimum rate binds only while it has a backlog, too briefly to fall behind in.
        may_wait = (terms["constant"] > 0) & (self.flows["full_buffer"] | ~terms["bound"])
        terms["fairness"] = (1 - settings.best_effort_fairness) * may_wait

    def _derived_settings(self) -> dict[str, Any]:
        """A long deadline leaves time to wait for a good channel, while best effort is served."""
        urgency = SHORT_URGENCY * math.sqrt(deadline_ratio(self.flows))
        return {"best_effort_urgency": round(min(urgency, MOST_URGENCY), 2)}

    def _weighing(self, work: Workspace, weights: Singles) -> list[AnyStage]:
        settings, memory = self.settings, work.memory
        spans = settings.window_frames, settings.token_delay_frames
        state = work.view.flows, memory.flows, memory.attended, self._terms
        return [self._measuring(work), weigh_delays.on(*spans, *state), self._rule(weights)]

    def _measuring(self, work: Workspace) -> Stage:
        if self.mean_of == "channel":
            return measure_channels.on(work.view.rates, self.link.resources, self._terms)
        band_bits = self.link.resource_bits * self.link.resources
        by_user = self.mean_of == "user's throughput"
        groups = self.flows["user"].astype(np.int64) if by_user else np.arange(len(self.flows))
        return measure_throughputs.on(work.view.flows, groups, band_bits, self._terms)

    def _rule(self, weights: Singles) -> Stage:
        """Return the stage that turns the terms into weights."""
        return largest_weighted_delay.on(self._terms, weights)


@stage
def largest_weighted_delay(cell: int, terms: Records, weights: Singles) -> None:
    """Apply the rule."""
    for flow in range(len(weights)):
        own = terms[flow]
        weights[flow] = (own.delay + own.constant * own.favour) / own.mean


@stage
def measure_channels(cell: int, rates: Singles, resources: int, terms: Records) -> None:
    """Take each flow's mean rate over the resources."""
    for flow in range(len(terms)):
        terms[flow].rate = band_rate(rates[cell, flow]) / resources


@stage
def measure_throughputs(
    cell: int, view: Records, groups: Integers, band_bits: float, terms: Records
) -> None:
    """Take what each flow's group was served, in bit/s/Hz. A group's flows are side by side."""
    first, bits = 0, 0.0
    for flow in range(len(terms)):
        bits += view[cell, flow].delivered_bits
        if flow + 1 == len(terms) or groups[flow + 1] != groups[flow]:
            for own in terms[first : flow + 1]:
                own.rate = bits / band_bits
            first, bits = flow + 1, 0.0


@stage
def weigh_delays(
    cell: int,
    window_frames: float,
    token_frames: float,
    view: Records,
    memory: Records,
    attended: Integers,
    terms: Records,
) -> None:
    """Update the means and the tokens, and set each flow's x and favour."""
    means, known = 0.0, 0
    for flow in range(len(terms)):
        own, seen, kept = terms[flow], view[cell, flow], memory[cell, flow]
        kept.mean_rate = next_mean(kept.mean_rate, own.rate, attended[cell, flow], window_frames)
        own.delay = _frames_behind(kept, seen) / token_frames
        own.delay += own.per_frame * (seen.waited_frames + 1) * (seen.wanted_bits > 0)
        own.mean = max(kept.mean_rate, LEAST_MEAN_RATE)
        means, known = means + own.mean, known + (own.mean > LEAST_MEAN_RATE)
    usual = means / max(known, 1)
    for own in terms:
        own.favour = own.mean / usual if own.fairness else 1.0
        if 0 < own.fairness < 1:
            own.favour **= own.fairness


@inline
def _frames_behind(kept: Record, seen: Record) -> float:
    """Update a flow's tokens, and return how long its minimum rate takes to bring as many."""
    kept.tokens = next_tokens(kept.tokens, seen)
    return float(kept.tokens / seen.min_rate_bits) if seen.min_rate_bits else 0.0


class TwoStageSettings(DelaySettings):
    """The settings of `mlwdf-two-stage`."""

    overdue_first: bool = True
    """Whether a flow that is `token_delay_frames` behind its minimum rate joins the first stage.
    Otherwise it would starve throughout each burst of real-time traffic that fills the band."""


class TwoStageMLWDF(MLWDF):
    """Section III-C of Lee and Huang (2012): real-time flows first, and then the best rates."""

    settings_type = TwoStageSettings
    settings: TwoStageSettings
    mean_of = "user's throughput"

    def _rule(self, weights: Singles) -> Stage:
        return real_time_first.on(self.settings.overdue_first, self._terms, weights)


@stage
def real_time_first(cell: int, overdue_first: bool, terms: Records, weights: Singles) -> None:
    """Apply the two stages."""
    for flow in range(len(weights)):
        own = terms[flow]
        first = own.per_frame > 0 or (overdue_first and own.delay > 1)
        weights[flow] = FIRST_STAGE * own.delay / own.mean if first else own.delay + own.constant


class TokenSettings(PrioritySettings):
    """The settings of `mlwdf-choi`."""

    best_effort_weight: float | None = Field(default=None, gt=0, le=1e6)
    """The paper's a for best effort, with rates in kb/s and delays in seconds."""


class TokenMLWDF(PriorityScheduler[TokenSettings]):
    """Section IV of Choi et al. (2009).

    A real-time flow weighs delay / (deadline x mean rate), where the mean (27) moves with every
    subcarrier. A best-effort flow weighs a x the delay of its token bucket, whatever its mean rate.
    """

    settings_type = TokenSettings
    flow_memory = MLWDF.flow_memory

    def _derived_settings(self) -> dict[str, Any]:
        """Best-effort flows take the band in turns. Let a whole round of those weigh 0.1."""
        radio, flows = self.scenario.radio, max(np.isinf(delay_targets(self.flows)).sum(), 1)
        kilobits = radio.frame_s * radio.resource_bandwidth_hz / 1e3
        return {"best_effort_weight": float(0.1 / (flows * kilobits))}

    def _weighing(self, work: Workspace, weights: Singles) -> list[AnyStage]:
        (_, view, memory), radio = work, self.scenario.radio
        shares = np.zeros(padded(radio.resources), np.float32)
        shares[: radio.resources] = (1 - KEPT) * KEPT ** np.arange(radio.resources)[::-1]
        kilobits = radio.frame_s * radio.resource_bandwidth_hz / 1e3
        weight = self.settings_in_force()["best_effort_weight"] * kilobits
        means = view.rates, memory.flows, memory.attended
        return [
            follow_subcarriers.on(shares, radio.resources, *means),
            weigh_tokens.on(delay_targets(self.flows), weight, view.flows, memory.flows, weights),
        ]


@stage
def follow_subcarriers(
    cell: int, shares: Singles, resources: int, rates: Singles, memory: Records, attended: Integers
) -> None:
    """Apply (27) for all resources at once. Each has its share of the new mean."""
    left = KEPT**resources
    for flow in range(memory.shape[1]):
        kept, sums, news = memory[cell, flow], splat(0.0), splat(0.0)
        for start in range(0, len(shares), SIMD_WIDTH):
            rate = load(rates[cell, flow], start)
            sums, news = sums + rate, news + rate * load(shares, start)
        before = kept.mean_rate if attended[cell, flow] else float(total(sums)) / resources
        kept.mean_rate = before * left + total(news)


@stage
def weigh_tokens(
    cell: int,
    targets: Doubles,
    best_effort: float,
    view: Records,
    memory: Records,
    weights: Singles,
) -> None:
    """Apply the rule, with `best_effort` as the weight of a frame's delay of tokens."""
    for flow in range(len(weights)):
        seen, kept = view[cell, flow], memory[cell, flow]
        weights[flow] = best_effort * max(_frames_behind(kept, seen), 1.0)
        if targets[flow] < math.inf:
            mean_rate = max(kept.mean_rate, LEAST_MEAN_RATE)
            weights[flow] = (seen.waited_frames + 1) / targets[flow] / mean_rate
