"""`action="discrete"`: proportional fairness, with one flow favoured in each frame."""

import math

from ofdma_env.compiled.jit import kernel
from ofdma_env.core.arrays import Doubles, Records
from ofdma_env.mac.greedy import GreedyAllocator

# On the chosen flow's weight. With much more, a full buffer takes even its worst resources.
FAVOUR = 2.0
LEAST_MEAN = 1e-3  # of a resource at 1 bit/s/Hz


@kernel
def set_choice_weights(
    greedy: GreedyAllocator,
    chosen: int,
    flows: Records,
    queues: Records,
    mean_bits: Doubles,
    resource_bits: float,
) -> None:
    """Weigh each flow by the inverse of its mean throughput, and favour the chosen one.

    Ours: the weight is proportional to 1 / (mean_bits / resource_bits + LEAST_MEAN), times `FAVOUR`
    for the chosen flow.
    """
    for flow in range(len(flows)):
        wanted_bits = math.inf if flows[flow].full_buffer else queues[flow].backlog_bits
        fair = LEAST_MEAN / (mean_bits[flow] / resource_bits + LEAST_MEAN)
        greedy.wanted_bits[flow] = wanted_bits
        greedy.weights[flow] = FAVOUR * fair if flow == chosen else fair
