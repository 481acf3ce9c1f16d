"""The utility of a frame's throughput, from which the price of its cost is taken."""

import math
from typing import Any, NamedTuple

import numpy as np

from ofdma_env.compiled.jit import inline, kernel
from ofdma_env.core.arrays import Doubles, Flags, Records
from ofdma_env.core.state import PerFlow
from ofdma_env.scenario import Scenario
from ofdma_env.scenario.sections import Reward

UTILITY_FLOOR = 0.01  # bit/s/Hz; keeps the alpha-fair utility of a starved flow finite


class Objective(NamedTuple):
    """The terms of the reward, and the running means that its fair form is taken over."""

    penalty: float
    alpha: float
    window_frames: float
    band_bits: float  # what the whole band carries in a frame at 1 bit/s/Hz
    flows: float  # of the mean cell
    mean_bits: PerFlow[Doubles]  # [cell, flow]: delivered in a frame


def new_objective(scenario: Scenario, cells: int) -> Objective:
    """Allocate the objective of a batch."""
    return Objective(
        penalty=scenario.reward.penalty,
        alpha=scenario.reward.fairness_alpha,
        window_frames=scenario.reward.throughput_window_frames,
        band_bits=scenario.radio.bandwidth_hz * scenario.radio.frame_s,
        flows=mean_cell_flows(scenario),
        mean_bits=np.zeros((cells, scenario.num_flows)),
    )


def mean_cell_flows(scenario: Scenario) -> float:
    """Return how many flows a cell has, or in a network has on average, vacant places aside."""
    return float(sum(group.count * len(group.flows) for group in scenario.users))


def penalty_bits(scenario: Scenario) -> float:
    """Return what a bidder takes a unit of cost to be worth, in bits of value 1.

    Under a penalty of 0 it is that of the default penalty, so that QoS is still served.
    """
    radio = scenario.radio
    return (scenario.reward.penalty or Reward().penalty) * (radio.bandwidth_hz * radio.frame_s)


@inline
def fair_rate(mean_bits: Any, flows: float, band_bits: float) -> Any:
    """Return what the alpha-fair utility is taken of, for one running mean or for an array."""
    return flows * mean_bits / band_bits + UTILITY_FLOOR


@inline
def running_mean(mean: float, value: float, seen: int, window: float) -> float:
    """Add a value to an exponential mean, which is a plain mean until it has `seen` a window."""
    return mean + (value - mean) * (1.0 / min(seen + 1.0, window))


@kernel
def utility(
    objective: Objective, cell: int, frame: int, flows: Records, present: Flags, outcomes: Records
) -> float:
    """Update the running means, and return the frame's utility.

    It is sum(value * delivered) / band. With alpha > 0 it is the mean over the F flows of
    value * U(F * running mean / band), where U(x) = x^(1 - alpha) / (1 - alpha), or ln x at 1.
    U is (1) of Lee and Huang (2012); its argument, which also has `UTILITY_FLOOR` added, is ours.
    The flows of a user who is away add nothing to that, and their means stand still.
    """
    total, means = 0.0, objective.mean_bits[cell]
    for flow in range(len(flows)):
        bits = outcomes[flow].delivered_bits
        if present[flows[flow].user]:
            means[flow] = running_mean(means[flow], bits, frame, objective.window_frames)
        total += flows[flow].value * bits
    if objective.alpha == 0:
        return total / objective.band_bits
    total, power = 0.0, 1.0 - objective.alpha
    for flow in range(len(flows)):
        rate = fair_rate(means[flow], objective.flows, objective.band_bits)
        if present[flows[flow].user]:
            total += flows[flow].value * (rate**power / power if power else math.log(rate))
    return total / objective.flows
