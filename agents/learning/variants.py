"""Variations of a scenario, so that an agent learns more than one scenario."""

import math
from typing import Any

import numpy as np

from ofdma_env import Scenario
from ofdma_env.scenario.files import SUITE

USERS_RANGE = (0.5, 2.0)
DEMAND_RANGE = (0.7, 1.2)
SPEED_RANGE = (0.5, 2.0)
SNR_RANGE_DB = (-2.0, 4.0)
ERROR_RANGE = (0.02, 0.3)
POORER_LINK_DEMAND = 0.6


def general_presets() -> dict[str, Scenario]:
    """Return the suite's single cells. For speed, `large` has fewer users and resources."""
    cells = {name: Scenario.load(name) for name in SUITE}
    radio = {"resources": 39, "resource_bandwidth_hz": 7 * 360e3, "slots": 2}
    cells["large"] = rescale(cells["large"], 0.2).replace(radio=radio)
    return {name: cell for name, cell in cells.items() if cell.num_cells == 1}


def draw_general_variant(scenario: Scenario, rng: np.random.Generator) -> Scenario:
    """Return a variant. A clean Shannon link may also get an MCS table, or errors of estimation."""
    variant, choice = draw_variant(scenario, rng), rng.integers(4)
    if scenario.link.model != "shannon" or choice > 1:
        return variant
    variant = rescale(variant, 1.0, POORER_LINK_DEMAND)
    if choice:
        return variant.replace(link={"model": "nr-cqi"})
    return variant.replace(channel={"estimation_error_variance": rng.uniform(*ERROR_RANGE)})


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
        group["count"] = count
        group["speed_kmh"] = [min(v * speed, 1000) for v in group["speed_kmh"]]
        if given.places:
            group["places"] = math.ceil(given.places * count / given.count)
        if group["snr_db"]:
            group["snr_db"] = np.clip(np.add(group["snr_db"], snr_db), -200, 80).tolist()
    return scenario.replace(users=groups)
