"""Variations of a scenario, so that an agent learns more than one scenario."""

import math
from typing import Any

import numpy as np

from ofdma_env import Scenario

USERS_RANGE = (0.5, 2.0)
DEMAND_RANGE = (0.7, 1.2)
SPEED_RANGE = (0.5, 2.0)
SNR_RANGE_DB = (-2.0, 4.0)


def draw_variant(scenario: Scenario, rng: np.random.Generator) -> Scenario:
    """Return the scenario with other numbers of users, demands, speeds and mean SNRs."""
    users, demand, speed = np.exp(rng.uniform(*np.log([USERS_RANGE, DEMAND_RANGE, SPEED_RANGE]).T))
    fixed_users = scenario.channel.gains is not None
    return rescale(
        scenario, 1.0 if fixed_users else users, demand, speed, rng.uniform(*SNR_RANGE_DB)
    )


def rescale(
    scenario: Scenario, users: float, demand: float = 1.0, speed: float = 1.0, snr_db: float = 0.0
) -> Scenario:
    """Multiply the users, each group's total demand and the speeds, and add to given mean SNRs."""
    groups: list[dict[str, Any]] = [group.model_dump() for group in scenario.users]
    for group, given in zip(groups, scenario.users, strict=True):
        count = given.count if given.logs_each_user else max(round(given.count * users), 1)
        group["flows"] = [flow.scaled(demand * given.count / count) for flow in given.flows]
        group["count"], group["places"] = (
            count,
            given.places and math.ceil(given.places * count / given.count),
        )
        group["speed_kmh"] = [min(v * speed, 1000) for v in group["speed_kmh"]]
        group["snr_db"] = (
            group["snr_db"] and np.clip(np.add(group["snr_db"], snr_db), -200, 80).tolist()
        )
    return scenario.replace(users=groups)
