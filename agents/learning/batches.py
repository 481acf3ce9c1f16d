"""The envs that a run learns in, and the interface through which it meets them."""

import math
from itertools import cycle

import numpy as np

from agents.learning.credit import CreditedVecEnv
from agents.learning.general.random_cells import draw_cell
from agents.learning.runs import RunRecord
from agents.learning.variants import (
    draw_general_variant,
    draw_variant,
    general_presets,
    paper_presets,
    randomised_cells,
)
from agents.recipe import SLOW_ACTIONS, Recipe
from ofdma_env import InputError, Scenario
from ofdma_env.core.seeds import training_seed
from ofdma_env.mac.harq import round_trip_frames
from ofdma_env.sim.feature_names import NR_FEATURES
from ofdma_env.sim.interface import Interface
from ofdma_env.sim.links.base import link_model
from ofdma_env.sim.observations.extra_features import is_inexact
from ofdma_env.sim.own_reward import RewardFunction


def choose_interface(scenario: Scenario, recipe: Recipe) -> Interface:
    """Return what the recipe asks for, and otherwise what suits the scenario."""
    if recipe.action in SLOW_ACTIONS:
        options = recipe.model_dump(include={"action", "water_filling", "backoff", "olla"})
        options |= {"sharing": "channel-aware"} if recipe.action == "slices" else {}
        given = {key: value for key, value in options.items() if value is not None}
        return Interface.of(scenario, extra_features=recipe.extra_features, **given)
    plain = recipe.imitate or recipe.algorithm in ("sac", "ppo-lagrangian")
    action = recipe.action or ("weights" if plain else "bids")
    bids = action == "bids"
    if recipe.by_quotas and not bids:
        raise InputError("by_quotas needs the action bids")
    usual: dict[str, object] = {
        # In a network, powers that move from frame to frame spoil the neighbours' reports.
        "water_filling": (bids or scenario.link.model == "shannon") and scenario.num_cells == 1,
        "backoff": is_inexact(scenario) if bids else scenario.channel.estimation_error_variance > 0,
        "olla": scenario.needs_link_adaptation and not bids,
        "marginal_features": bids,
        "precautions": False,
    }
    given = recipe.model_dump(include=set(usual), exclude_none=True)
    extras = Interface.of(scenario).extra_features + recipe.extra_features
    if recipe.algorithm == "distil":
        if scenario.network:
            raise InputError("distil learns in single cells, so its scenario cannot be a network")
        usual |= {"water_filling": True, "backoff": True}
        extras += (*NR_FEATURES, "inexact")
    if recipe.precautions:
        usual |= {"backoff": False, "olla": False}
    usual["extra_features"] = tuple(dict.fromkeys(extras))
    return Interface.of(scenario, action=action, **usual | given)


def feedback_frames(scenario: Scenario, recipe: Recipe) -> int:
    """Return the frames until HARQ has told what became of an action, or those of the recipe."""
    if recipe.feedback_frames is not None:
        return recipe.feedback_frames
    if not scenario.harq:
        return 0
    # NR's retransmissions are none of the agent's choice, so their outcome counts too.
    rounds = 1 if link_model(scenario).additive else 2
    return rounds * round_trip_frames(scenario)


def randomises(recipe: Recipe, interface: Interface, own_reward: bool) -> bool:
    """Tell whether a run meets other cells too. A user's reward may be written for just theirs."""
    usually = recipe.algorithm == "ppo" and interface.action == "bids" and not recipe.from_scratch
    return (usually and not own_reward) if recipe.randomise is None else recipe.randomise


def new_batches(
    record: RunRecord, interface: Interface, threads: int, reward: RewardFunction | None
) -> list[CreditedVecEnv]:
    """Return the scenario and its variants. A resumed run goes on to episodes that are new."""
    recipe, batches = record.recipe, list[CreditedVecEnv]()
    evolves, first = recipe.algorithm == "es", training_seed(recipe.seed, record.steps)
    twins = {"es": 2, "distil": 1}.get(recipe.algorithm, recipe.twins)
    randomise = randomises(recipe, interface, reward is not None)
    cells = _cells(record.scenario, recipe, randomise)
    for cell in cells:
        if randomise and batches and cell is cells[0]:
            batches.append(batches[0])
            continue
        worlds = math.ceil(recipe.worlds / cell.num_cells)
        envs = CreditedVecEnv(
            worlds * twins,
            cell.replace(episode_frames=min(cell.episode_frames, recipe.episode_frames)),
            twins=twins,
            stagger=not evolves,
            threads=threads,
            reward=reward,
            **vars(interface),
        )
        envs.seed_cells(first + env // twins for env in range(worlds * twins))
        first += worlds
        if recipe.algorithm == "ppo-lagrangian":
            envs.penalty = envs.penalty or 1.0
        elif reward:
            envs.penalty = 0.0
        else:
            envs.penalty *= recipe.strictness
        envs.spans_loads = randomise
        batches.append(envs)
    return batches


def _cells(scenario: Scenario, recipe: Recipe, randomise: bool) -> list[Scenario]:
    rng, numbers = np.random.default_rng(recipe.seed), range(recipe.variants)
    if recipe.algorithm == "distil":
        presets = cycle([*general_presets().values(), *paper_presets()])
        return [
            draw_cell(rng) if n % 3 else draw_general_variant(next(presets), rng) for n in numbers
        ]
    cells = randomised_cells(scenario) if randomise else [scenario]
    if recipe.heavy_load > 1:
        cells = [*(cells if randomise else cells * 3), scenario.scaled(recipe.heavy_load)]
    return [*cells, *(draw_variant(scenario, rng) for _ in numbers)]
