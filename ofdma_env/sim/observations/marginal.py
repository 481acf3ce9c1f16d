"""`marginal_features=True`: three features of bids say what a bit is worth to this reward.

Ours. Under an alpha-fair utility, a bit of a flow with the running mean rate r is worth
value x r^-alpha. Only the ratios of bids matter, so with R the highest such rate in the cell,

    value -> value x (R / r)^alpha          stake -> stake x R^alpha

A minimum rate is due in every frame under `rate_window_frames = 0`, and so is that of a queue with
a limit on its deviation. Their `debt` is always 1. In other cells, nothing changes.
"""

import numpy as np

from ofdma_env.compiled.stages import Stage, stage
from ofdma_env.core.arrays import Flags, Integers, Singles
from ofdma_env.qos.reward import Objective, fair_rate
from ofdma_env.sim.feature_names import BID_FEATURE_ROW
from ofdma_env.sim.mac import Mac
from ofdma_env.sim.observations.features import squash


def marginal_feature_stages(mac: Mac, features: Singles) -> list[Stage]:
    """Return those that restate `features[cell, flow x BID_FEATURES]`."""
    reward, stages = mac.scenario.reward, []
    if reward.fairness_alpha:
        stages.append(follow_utility.on(mac.known.objective, features))
    clock, flows = mac.known.clock, mac.known.clock.flows
    steady = np.isfinite(flows["max_deviation_bits"]) & ~flows["full_buffer"]
    due = (flows["min_rate_bits"] > 0) & (steady | (reward.rate_window_frames == 0))
    if due.any():
        stages.append(owe_every_frame.on(clock.segments, due, features))
    return stages


@stage
def follow_utility(cell: int, objective: Objective, features: Singles) -> None:
    """Scale each flow's value and stake."""
    rows, means = features[cell].view(BID_FEATURE_ROW), objective.mean_bits[cell]
    top = 0.0
    for mean in means:
        top = max(fair_rate(mean, objective.flows, objective.band_bits), top)
    for flow in range(len(rows)):
        row, rate = rows[flow], fair_rate(means[flow], objective.flows, objective.band_bits)
        row.value = squash(row.value * (top / rate) ** objective.alpha, 1.0 - row.value)
        row.stake = squash(row.stake * top**objective.alpha, 1.0 - row.stake)


@stage
def owe_every_frame(cell: int, segments: Integers, due: Flags, features: Singles) -> None:
    """Set the debt of the flows that are `due[segment, flow]`."""
    rows = features[cell].view(BID_FEATURE_ROW)
    for flow in range(len(rows)):
        if due[segments[cell], flow]:
            rows[flow].debt = rows[flow].present
