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

from typing import Any

import numpy as np
from pydantic import Field

from baselines.common.averages import update_means, update_tokens
from baselines.common.priority import PriorityScheduler, PrioritySettings
from baselines.common.requirements import delay_exponents, delay_targets
from baselines.common.scheduler import Memory
from baselines.common.view import View
from ofdma_env.core.arrays import Doubles, record
from ofdma_env.qos.statistics import ratio
from ofdma_env.scenario import Scenario

LEAST_MEAN_RATE = 1e-3  # bit/s/Hz
FIRST_STAGE = 1e15  # puts a weight above any of the second stage


class DelaySettings(PrioritySettings):
    """The settings of `mlwdf` and of the other rules that weigh delay."""

    best_effort_urgency: float = Field(default=0.6, gt=0, le=1e6)
    """What a flow that has no delay requirement starts from, times its value."""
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
    over_throughput = False  # whether the mean is of the flow's throughput, not of its channel

    def __init__(self, scenario: Scenario, settings: DelaySettings) -> None:
        super().__init__(scenario, settings)
        self._per_frame = delay_exponents(self.flows)
        self._real_time = self._per_frame > 0
        self._constant = settings.best_effort_urgency * self.flows["value"] * ~self._real_time
        bound = self._real_time | (self.flows["min_rate_bits"] > 0)
        self._bound, self._scales = bound, np.where(self._constant > 0, self._constant, bound)
        # A queue's minimum rate binds only while it has a backlog, too briefly to fall behind in.
        self._may_wait = (self._constant > 0) & (self.flows["full_buffer"] | ~bound)

    def _weigh(self, view: View, memory: Memory) -> Doubles:
        mean_rate, tokens = memory.flows["mean_rate"], memory.flows["tokens"]
        if self.over_throughput:
            rate = self._served_bits(view) / (self.link.resource_bits * self.link.resources)
        else:
            rate = view.rates.sum(axis=-1, dtype=float) / self.link.resources
        update_means(mean_rate, rate, memory.attended, self.settings.window_frames)
        update_tokens(tokens, view)
        delays = ratio(tokens, view.min_rate_bits * self.settings.token_delay_frames)
        delays += self._per_frame * (view.waited_frames + 1) * (view.wanted_bits > 0)
        return self._rule(delays, np.maximum(mean_rate, LEAST_MEAN_RATE))

    def _served_bits(self, view: View) -> Doubles:
        return view.delivered_bits

    def _rule(self, delays: Doubles, means: Doubles) -> Doubles:
        """Return the weights for the weighted delays and the running means."""
        weights: Doubles = (delays + self._constant * self._favour(means)) / means
        return weights

    def _favour(self, means: Doubles) -> Doubles | float:
        """Return (mean / the cell's mean)^(1 - fairness) for best effort, and 1 for other flows."""
        if self.settings.best_effort_fairness == 1:
            return 1.0
        known = means > LEAST_MEAN_RATE
        usual = means.sum(axis=1, keepdims=True) / np.maximum(known.sum(axis=1, keepdims=True), 1)
        powers = (1 - self.settings.best_effort_fairness) * self._may_wait
        favour: Doubles = (means / usual) ** powers
        return favour


class TwoStageSettings(DelaySettings):
    """The settings of `mlwdf-two-stage`."""

    overdue_first: bool = True
    """Whether a flow that is `token_delay_frames` behind its minimum rate joins the first stage."""


class TwoStageMLWDF(MLWDF):
    """Section III-C of Lee and Huang (2012): real-time flows first, and then the best rates."""

    settings_type = TwoStageSettings
    settings: TwoStageSettings
    over_throughput = True

    def _served_bits(self, view: View) -> Doubles:
        """Return what each flow's whole station was served."""
        users = self.flows["user"]
        firsts = np.flatnonzero(np.diff(users, prepend=-1))
        return np.add.reduceat(view.delivered_bits, firsts, axis=1).take(users, axis=1)

    def _rule(self, delays: Doubles, means: Doubles) -> Doubles:
        first = self._real_time | (self.settings.overdue_first & (delays > 1))
        return np.where(first, FIRST_STAGE * delays / means, delays + self._constant)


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

    def __init__(self, scenario: Scenario, settings: TokenSettings) -> None:
        super().__init__(scenario, settings)
        self._best_effort_weight = self.settings_in_force()["best_effort_weight"]

    def _derived_settings(self) -> dict[str, Any]:
        """Best-effort flows take the band in turns. Let a whole round of those weigh 0.1."""
        radio, flows = self.scenario.radio, max(np.isinf(delay_targets(self.flows)).sum(), 1)
        kilobits = radio.frame_s * radio.resource_bandwidth_hz / 1e3
        return {"best_effort_weight": float(0.1 / (flows * kilobits))}

    def _weigh(self, view: View, memory: Memory) -> Doubles:
        mean_rate, tokens = memory.flows["mean_rate"], memory.flows["tokens"]
        radio, targets = self.scenario.radio, delay_targets(self.flows)
        kept, rates = 0.999, view.rates[..., : radio.resources]
        fresh = memory.attended == 0
        mean_rate[fresh] = rates[fresh].mean(axis=-1)
        mean_rate *= kept**radio.resources
        mean_rate += (1 - kept) * (rates * kept ** np.arange(radio.resources)[::-1]).sum(axis=-1)
        update_tokens(tokens, view)
        behind_s = np.maximum(ratio(tokens, view.min_rate_bits), 1) * radio.frame_s
        best_effort = self._best_effort_weight * behind_s * radio.resource_bandwidth_hz / 1e3
        real_time = (view.waited_frames + 1) / targets / np.maximum(mean_rate, LEAST_MEAN_RATE)
        weights: Doubles = np.where(np.isfinite(targets), real_time, best_effort)
        return weights
