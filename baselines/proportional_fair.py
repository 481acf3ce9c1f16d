"""Proportional fairness: the weight is 1 / (the running mean of the flow's throughput).

Each slot goes to the largest rate / mean_bits, where once a frame

    mean_bits <- mean_bits + (the bits served - mean_bits) / window_frames

This is the gradient rule for the logarithmic utility, (1) of Lee and Huang (2012) at alpha = 1.
"""

from pydantic import Field

from baselines.common.averages import next_mean
from baselines.common.batch import AnyStage, Workspace
from baselines.common.priority import PriorityScheduler, PrioritySettings
from ofdma_env.compiled.stages import stage
from ofdma_env.core.arrays import Integers, Records, Singles, record
from ofdma_env.scenario import Scenario


class FairSettings(PrioritySettings):
    """The settings of `pf` and `matrix-pf`."""

    window_frames: float = Field(default=100.0, ge=1)
    """The span of the running mean of throughput."""


class ProportionalFair(PriorityScheduler[FairSettings]):
    """The weights stay fixed for the frame."""

    settings_type = FairSettings
    flow_memory = record(mean_bits=float)
    reads_idle_rates = False

    def _weighing(self, work: Workspace, weights: Singles) -> list[AnyStage]:
        settings, memory = self.settings, work.memory
        rule = settings.window_frames, settings.cap_at_backlog, 1e-6 * self.link.resource_bits
        return [weigh_fairly.on(*rule, work.view.flows, memory.flows, memory.attended, weights)]


@stage
def weigh_fairly(
    cell: int,
    window_frames: float,
    capped: bool,
    least_bits: float,
    view: Records,
    memory: Records,
    attended: Integers,
    weights: Singles,
) -> None:
    """Update the means, and set the weights."""
    for flow in range(len(weights)):
        seen, kept = view[cell, flow], memory[cell, flow]
        # Without the cap, a short queue that was charged only for its bits would win for ever.
        bits = seen.delivered_bits if capped else seen.padded_bits
        kept.mean_bits = next_mean(kept.mean_bits, bits, attended[cell, flow], window_frames)
        weights[flow] = 1 / (kept.mean_bits + least_bits)


class MatrixFair(ProportionalFair):
    """The matrix scheme in section III-B of Lee and Huang (2012).

    A flow's mean is brought up to date after each resource that it wins, within the frame.
    """

    def __init__(self, scenario: Scenario, settings: FairSettings) -> None:
        super().__init__(scenario, settings, pf_update=1 / max(settings.window_frames - 1, 1e-3))
