"""Scenarios: what a cell is made of, checked and frozen, and read from TOML files."""

from ofdma_env.scenario.files import SUITE, preset_names
from ofdma_env.scenario.scenario import Scenario, ScenarioLike

__all__ = ["SUITE", "Scenario", "ScenarioLike", "preset_names"]
