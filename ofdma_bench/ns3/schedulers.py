"""The schedulers that ns-3 has itself, and the search for their settings."""

import contextlib
import functools
import json
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from baselines.tuning.cache import cache_path
from baselines.tuning.search import Budget
from ofdma_bench.ns3.exchange import Native, run_episodes
from ofdma_bench.ns3.process import bridge_program
from ofdma_env import Scenario
from ofdma_env.core.files import make_writable, write_atomically
from ofdma_env.core.seeds import TUNING_SEED
from ofdma_env.core.versions import package_digest
from ofdma_env.traffic.flows import segment_flow_tables

EPISODES = 8  # of a trial
PASSES = 2
APART = "gbr_for_min_rates"  # each value gets a search, since the other settings depend on it
MOST_GBR_BPS = 2**31 - 1

Settings = dict[str, Any]

_GBRS = {"traffic_gbr": (1, 2, 3, 5, 10, 30), "min_rate_gbr": (1, 1.5, 2.5, 0)}
CHOICES: dict[str, dict[str, tuple[Any, ...]]] = {
    "ns3-pf": {},
    "ns3-pss": {"user_share": (0.5, 0.25, 0.8, 1), **_GBRS, "metric": ("PFsch", "CoItA")},
    "ns3-cqa": {"gbr_for_min_rates": (False, True), "metric": ("CqaFf", "CqaPf"), **_GBRS},
}
"""The values that are tried for each setting. The first is the default."""


def default_settings(name: str) -> Settings:
    """Return ns-3's own defaults, with guaranteed bit rates that equal the demands."""
    return {key: values[0] for key, values in CHOICES[name].items()}


def configure(name: str, settings: Mapping[str, Any], scenario: Scenario) -> Native:
    """Return a scheduler with these settings. Both PSS and CQA have one GBR for a user."""
    flows = segment_flow_tables(scenario)
    urgent = np.isfinite(np.minimum(flows["deadline_frames"], flows["mean_delay_frames"]))
    wanted = np.maximum(
        settings.get("traffic_gbr", 0) * flows["arrival_bits"] * urgent,
        settings.get("min_rate_gbr", 0) * flows["min_rate_bits"],
    )
    gbrs = np.bincount(scenario.flow_users, wanted.max(0)) / scenario.radio.frame_s
    attributes = {}
    if name == "ns3-pss":
        attributes["PssFfMacScheduler::PssFdSchedulerType"] = settings["metric"]
        attributes["PssFfMacScheduler::nMux"] = max(round(settings["user_share"] * len(gbrs)), 1)
    elif name == "ns3-cqa":
        attributes["CqaFfMacScheduler::CqaMetric"] = settings["metric"]
    arguments = [f"--ns3::{key}={value}" for key, value in attributes.items()]
    arguments.append(f"--scheduler={name.removeprefix('ns3-')}")
    first = urgent | (flows["min_rate_bits"] > 0) * settings.get("gbr_for_min_rates", True)
    lists = gbrs.clip(max=MOST_GBR_BPS).astype(int).tolist(), np.flatnonzero(first.any(0)).tolist()
    return Native(tuple(arguments), *map(tuple, lists))


def tuned_settings(name: str, scenario: Scenario, progress: Callable[[float], object]) -> Settings:
    """Return the settings with the best reward inside ns-3, and keep them for the next time."""
    path = cache_path(name, scenario, package_digest("ofdma_bench") + bridge_program().name)
    with contextlib.suppress(OSError, ValueError):
        kept: Settings = json.loads(path.read_bytes())
        return kept
    settings = _search(name, scenario, progress)
    make_writable(path.parent)
    write_atomically(path, json.dumps(settings).encode())
    return settings


def _search(name: str, scenario: Scenario, progress: Callable[[float], object]) -> Settings:
    """Try every value of one setting at a time, on episodes that no evaluation uses."""
    budget = Budget().covering(scenario)
    plan = EPISODES, TUNING_SEED, budget.frames, budget.warmup

    @functools.cache
    def reward(native: Native) -> float:
        return run_episodes(native, scenario, lambda _: None, *plan).reward

    def reward_of(settings: Settings) -> float:
        return reward(configure(name, settings, scenario))

    choices, found = dict(CHOICES[name]), list[Settings]()
    starts = [{APART: value} for value in choices.pop(APART, ())] or [{}]
    turns = [*choices.items()] * PASSES
    for start in starts:
        best = default_settings(name) | start
        for done, (key, values) in enumerate(turns):
            progress((len(found) + done / len(turns)) / len(starts))
            trials = [best, *(best | {key: value} for value in values)]
            best = max(trials, key=reward_of)
        found.append(best)
    return max(found, key=reward_of)
