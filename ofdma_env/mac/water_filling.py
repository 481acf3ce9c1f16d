"""Spread the power budget over a grant by weighted water-filling."""

import math

from ofdma_env.compiled.jit import kernel
from ofdma_env.core.arrays import Records, Singles
from ofdma_env.mac.grant import even_snr


@kernel
def water_fill(
    grant: Records, weights: Singles, flows: Records, snr: Singles, budget: float
) -> None:
    """Set the powers that maximise sum(weight x share x log(1 + power x snr)).

    They are power = max(weight x level - 1 / snr, 0), at the level where sum(share x power) is the
    budget. That is (36) of Hassan and Assaad (2011), with weight = 1 + delta and level = 1 / eta.

    Assignments of flows with weight 0 keep the power that they have. Rates are left to the caller.
    """
    spare = budget
    for assignment in grant:
        if weights[assignment.flow] == 0:
            spare -= assignment.share * assignment.power
    level = math.inf
    while True:  # each pass leaves out the assignments that the last level did not reach
        volume, width = max(spare, 0.0), 0.0
        for assignment in grant:
            weight, floor = weights[assignment.flow], 1.0 / even_snr(assignment, flows, snr)
            if weight > 0 and weight * level > floor:
                volume += assignment.share * floor
                width += assignment.share * weight
        if width == 0 or volume / width >= level:
            break
        level = volume / width
    for assignment in grant:
        if weights[assignment.flow] > 0:
            depth = weights[assignment.flow] * level - 1.0 / even_snr(assignment, flows, snr)
            assignment.power = min(depth, budget) if depth > 0 else 0.0
