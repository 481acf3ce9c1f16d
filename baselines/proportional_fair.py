"""Proportional fairness: the weight is 1 / (the running mean of the flow's throughput).

Each slot goes to the largest rate / mean_bits, where once a frame

    mean_bits <- mean_bits + (the bits served - mean_bits) / window_frames

This is the gradient rule for the logarithmic utility, (1) of Lee and Huang (2012) at alpha = 1.
"""

from pydantic import Field

from baselines.common.averages import update_means
from baselines.common.priority import PriorityScheduler, PrioritySettings
from baselines.common.scheduler import Memory
from baselines.common.view import View
from ofdma_env.core.arrays import Doubles, record
from ofdma_env.scenario import Scenario


class FairSettings(PrioritySettings):
    """The settings of `pf` and `matrix-pf`."""

    window_frames: float = Field(default=100.0, ge=1)
    """The span of the running mean of throughput."""


class ProportionalFair(PriorityScheduler[FairSettings]):
    """The weights stay fixed for the frame."""

    settings_type = FairSettings
    flow_memory = record(mean_bits=float)

    def _weigh(self, view: View, memory: Memory) -> Doubles:
        mean_bits: Doubles = memory.flows["mean_bits"]
        # Without the cap, a short queue that was charged only for its bits would win for ever.
        bits = view.delivered_bits if self.settings.cap_at_backlog else view.padded_bits
        update_means(mean_bits, bits, memory.attended, self.settings.window_frames)
        return 1 / (mean_bits + 1e-6 * self.link.resource_bits)


class MatrixFair(ProportionalFair):
    """The matrix scheme in section III-B of Lee and Huang (2012).

    A flow's mean is brought up to date after each resource that it wins, within the frame.
    """

    def __init__(self, scenario: Scenario, settings: FairSettings) -> None:
        super().__init__(scenario, settings, pf_update=1 / max(settings.window_frames - 1, 1e-3))
