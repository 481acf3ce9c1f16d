"""Modified largest weighted delay first (M-LWDF), for each slot as in Choi et al. (2009).

    weight = urgency / (the flow's mean channel rate)

A flow with a deadline T and a loss target P has the urgency -ln(P) / T times its head-of-line
delay. A minimum rate adds the delay of a bucket of tokens that fills at that rate. A flow without
a delay requirement has a constant urgency as well, which is how spare capacity reaches it.
"""

import numpy as np
from pydantic import Field

from baselines.averages import update_means, update_tokens
from baselines.priority import PriorityScheduler
from baselines.requirements import delay_exponents
from baselines.scheduler import Memory, Settings
from baselines.view import View
from ofdma_env.arrays import Doubles, record
from ofdma_env.scenario import Scenario
from ofdma_env.statistics import ratio

LEAST_MEAN_RATE = 1e-3  # bit/s/Hz


class MLWDFSettings(Settings):
    """The settings of `mlwdf`."""

    best_effort_urgency: float = Field(default=1.0, gt=0)
    """The urgency of a flow that has no delay requirement, times its value."""
    token_delay_frames: float = Field(default=30.0, gt=0)
    """How far a flow falls behind its minimum rate before that adds 1 to its urgency."""
    window_frames: float = Field(default=1000.0, ge=1)
    """The span of the running mean of the channel rate."""


class MLWDF(PriorityScheduler[MLWDFSettings]):
    """The weight is the weighted head-of-line delay over the mean channel rate."""

    settings_type = MLWDFSettings
    flow_memory = record(mean_rate=float, tokens=float)

    def __init__(self, scenario: Scenario, settings: MLWDFSettings) -> None:
        super().__init__(scenario, settings)
        flows = self.flows
        self._per_frame = delay_exponents(flows)
        self._per_token = ratio(
            np.ones(len(flows)), flows["min_rate_bits"] * settings.token_delay_frames
        )
        self._constant = settings.best_effort_urgency * flows["value"] * (self._per_frame == 0)

    def _weigh(self, view: View, memory: Memory) -> Doubles:
        mean_rate, tokens = memory.flows["mean_rate"], memory.flows["tokens"]
        rate = view.rates.sum(axis=-1, dtype=float) / self.link.resources
        update_means(mean_rate, rate, memory.seen, self.settings.window_frames)
        update_tokens(tokens, view, self.flows)
        urgency = self._per_frame * (view.waited_frames + 1) + self._per_token * tokens
        weights: Doubles = (urgency + self._constant) / np.maximum(mean_rate, LEAST_MEAN_RATE)
        return weights
