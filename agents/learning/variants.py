"""Variations of a scenario, so that an agent learns more than one scenario."""

from typing import Any

import numpy as np

from ofdma_env import Scenario
from ofdma_env.evaluation.shifts import rescale, shifted_cells
from ofdma_env.scenario.files import SUITE

USERS_RANGE = (0.5, 2.0)
DEMAND_RANGE = (0.7, 1.2)
SPEED_RANGE = (0.5, 2.0)
SNR_RANGE_DB = (-2.0, 4.0)
ERROR_RANGE = (0.02, 0.3)
POORER_LINK_DEMAND = 0.6
# An LTE cell is a model of ns-3's, so its agent must hold where the model or the use is different.
LTE_DEMAND_RANGE = (0.5, 1.0)  # speed brings the overload; more on top of it spoils learning
LTE_SPEED_RANGE = (0.5, 10.0)
LTE_GAP_DB = 1.0  # the most by which the decoder is worse
LTE_DELAY_FRAMES = 2  # either way, in the reports
TURNS = (
    None,
    ("", {"load": (0.3, 2.0), "present_share": (0.5, 1.0)}),
    None,
    ("users x 2", {"load": (0.4, 1.1)}),
    ("SNR -5 dB", {"load": (0.4, 1.2)}),
    None,
    ("SNR +5 dB", {"load": (0.3, 2.0)}),
    ("", {"load": (1.2, 2.2)}),
)
"""The rollouts of a randomised run: any shift and its ranges, or None for the scenario itself."""


def randomised_cells(scenario: Scenario) -> list[Scenario]:
    """Return the cell of each of the `TURNS`. Ranges multiply any that the scenario has."""
    shifted, own = shifted_cells(scenario), dict(scenario.ranges or {})

    def cell_of(shift: str, ranges: dict[str, tuple[float, float]]) -> Scenario:
        spans = {key: np.multiply(span, own.get(key) or 1).tolist() for key, span in ranges.items()}
        return (shifted.get(shift) or scenario).replace(ranges=spans)

    return [cell_of(*turn) if turn else scenario for turn in TURNS]


def general_presets() -> dict[str, Scenario]:
    """Return the suite's single cells. For speed, `large` has fewer users and resources."""
    cells = {name: Scenario.load(name) for name in SUITE}
    radio = {"resources": 39, "resource_bandwidth_hz": 7 * 360e3, "slots": 2}
    cells["large"] = rescale(cells["large"], 0.2).replace(radio=radio)
    return {name: cell for name, cell in cells.items() if cell.num_cells == 1}


def paper_presets() -> list[Scenario]:
    """Return the papers' cells that are unlike any other: steady rates, and very many calls."""
    choi = Scenario.load("choi").replace(radio={"resources": 64, "resource_bandwidth_hz": 20e3})
    return [choi, Scenario.load("lee")]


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
    ranges = [USERS_RANGE, DEMAND_RANGE, SPEED_RANGE]
    if scenario.link.model == "lte":
        scenario, ranges[1:] = _with_other_link(scenario, rng), [LTE_DEMAND_RANGE, LTE_SPEED_RANGE]
    users, demand, speed = np.exp(rng.uniform(*np.log(ranges).T))
    fixed_users = scenario.channel.gains is not None
    return rescale(
        scenario, 1.0 if fixed_users else users, demand, speed, rng.uniform(*SNR_RANGE_DB)
    )


def _with_other_link(scenario: Scenario, rng: np.random.Generator) -> Scenario:
    gap_db = scenario.link.snr_gap_db + rng.uniform(0, LTE_GAP_DB)
    changes: dict[str, Any] = {"link": {"snr_gap_db": gap_db}}
    if scenario.cell:
        changes["cell"] = {"power_dbm": scenario.cell.power_dbm + rng.uniform(*SNR_RANGE_DB)}
    if scenario.reports:
        frames = rng.integers(-LTE_DELAY_FRAMES, LTE_DELAY_FRAMES + 1)
        delay_s = scenario.reports.delay_s + frames * scenario.radio.frame_s
        changes["reports"] = {"delay_s": max(delay_s, 0.0)}
    return scenario.replace(**changes)
