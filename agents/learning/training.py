"""A training run: learn, evaluate now and then, keep the best, and be ready to stop at any time."""

import contextlib
import copy
import math
import os
import time
from collections.abc import Callable, Iterator
from statistics import fmean

import torch
from stable_baselines3.common.utils import set_random_seed

from agents.agent import Agent, Score
from agents.learning.batches import choose_interface, new_batches
from agents.learning.evolution import EvolutionLearner
from agents.learning.general.distillation import DistillationLearner
from agents.learning.imitation import imitate
from agents.learning.learner import Learner, Tensors, under
from agents.learning.offsets import with_best_offsets
from agents.learning.ppo.learner import PPOLearner
from agents.learning.runs import CHECKPOINT_FILE, RunFolder, RunRecord, read_checkpoint
from agents.learning.sac import SACLearner
from agents.learning.variants import general_presets
from agents.network import Actor
from agents.recipe import SLOW_ACTIONS, Recipe
from agents.storage import damaged, new_header
from baselines.registry import make_scheduler
from ofdma_env import InputError, Scenario
from ofdma_env.core.errors import require_call, require_count
from ofdma_env.core.seeds import SELECTION_SEED, training_seed
from ofdma_env.evaluation.scoring import Episodes, plan_episodes
from ofdma_env.scenario import ScenarioLike
from ofdma_env.sim.interface import Interface
from ofdma_env.sim.observations.extra_features import is_inexact
from ofdma_env.sim.own_reward import RewardFunction

CHECKPOINT_INTERVAL_S = 10.0

_NEWER_DEFAULTS = {"activation", "randomise", "marginal_features", "precautions"}
"""Settings whose default was once another. A resumed run keeps its own."""
_LEARNERS: dict[str, type[Learner]] = {
    "sac": SACLearner,
    "es": EvolutionLearner,
    "distil": DistillationLearner,
}

Progress = Callable[[float, float], object]


def train(
    scenario: ScenarioLike = "mixed",
    recipe: Recipe | None = None,
    progress: Progress | None = None,
    *,
    folder: str | os.PathLike[str] | None = None,
    resume: bool = False,
    threads: int = 1,
    reward: RewardFunction | None = None,
    init: Agent | None = None,
    on_selection: Callable[[float], object] | None = None,
) -> Agent:
    """Train an agent. Neither training nor choosing the best uses an evaluation's episodes.

    Args:
        scenario: a preset's name, the path of a TOML file, or a `Scenario`.
        recipe: the settings; by default those of `ofdma train`.
        progress: called after each rollout with the share done and the rollout's mean reward.
        folder: a new or empty one, for the agent, checkpoints and TensorBoard logs.
        resume: carry on the run in `folder`. Only the recipe's `steps` may differ from that run's.
        threads: how many share the envs. Results do not depend on it.
        reward: your own, to learn and to choose the best agent by, as for `gym.make`.
        init: an agent to fine-tune. The run takes its weights, action, options and width.
        on_selection: called before each call of `progress` with the selection score of the best
            agent so far, which is far less noisy than a rollout's reward.

    Returns:
        The agent that scored best on the selection episodes, which need not be the last.

    Raises:
        InputError: if the folder is in use, or the arguments conflict with each other or with the
            run that is resumed. Also if the disk is full, which leaves the last checkpoint whole.

    Examples:
        ```python
        from agents import Recipe, train

        agent = train("mixed", Recipe(steps=100_000))
        print(agent.learning_curve)
        ```
    """
    scenario = Scenario.load(scenario)
    recipe = _fit_recipe(recipe or Recipe(), scenario, init, reward is not None)
    record = RunRecord(**vars(new_header()), scenario=scenario, recipe=recipe)
    if reward is not None:
        require_call(reward, "reward must be a function of one argument, the frame's outcome")
        record.reward = reward_name(reward)
    if record.recipe.imitate:
        make_scheduler(record.recipe.imitate, record.scenario)  # names a mistake in good time
    require_count("threads", threads)
    tensors = _load_run(record, folder) if resume else None
    with _one_thread():
        run = _Run(
            record, None if folder is None else RunFolder(folder, resume), tensors, threads, reward
        )
        if init and not record.scores:
            run.start_from(init)
        try:
            run.learn(progress, on_selection)
        except KeyboardInterrupt:
            run.save()
            raise
    return run.best


def reward_name(reward: RewardFunction) -> str:
    """Return `module:name`, by which a resumed run knows its reward again."""
    named = reward if hasattr(reward, "__qualname__") else type(reward)
    return f"{named.__module__}:{getattr(named, '__qualname__', '')}"


def _fit_recipe(recipe: Recipe, scenario: Scenario, init: Agent | None, own_reward: bool) -> Recipe:
    """Take what the agent to fine-tune fixes, and refuse what would have no effect."""
    if recipe.algorithm == "distil" and (own_reward or init):
        raise InputError("distil learns from the shipped agents, and takes no reward and no init")
    recipe = _inherit_settings(init, recipe, scenario) if init else recipe
    slow = [action for action, table in SLOW_ACTIONS.items() if getattr(scenario, table)]
    if slow and recipe.algorithm == "ppo" and not (recipe.action or recipe.imitate):
        recipe = Recipe(**recipe.model_dump(exclude_unset=True) | {"action": slow[0]})
    usual = Recipe(**recipe.model_dump(include={"algorithm", "from_scratch", "action"}))
    if own_reward and recipe.strictness != usual.strictness:
        raise InputError("strictness is for the built-in reward, and has no effect on your own")
    return recipe


def _inherit_settings(init: Agent, recipe: Recipe, scenario: Scenario) -> Recipe:
    if recipe.imitate:
        raise InputError("give an agent to start from or a baseline to imitate, not both")
    options = ("action", "water_filling", "backoff", "olla", "precautions", "marginal_features")
    fixed = {key: getattr(init.interface, key) for key in options}
    if "inexact" in init.interface.features and not (is_inexact(scenario) or recipe.backoff):
        fixed["backoff"] = False  # the agent takes none here, and noise on it would lose blocks
    fixed |= init.recipe.model_dump(include={"width", "activation", "from_scratch", "by_quotas"})
    for key, value in fixed.items():
        if key in recipe.model_fields_set and getattr(recipe, key) not in (None, value):
            raise InputError(
                f"the agent to start from has {key} {value}, not {getattr(recipe, key)}"
            )
    fixed["extra_features"] = tuple(
        dict.fromkeys(recipe.extra_features + init.interface.extra_features)
    )
    return Recipe(**recipe.model_dump(exclude_unset=True) | fixed)


def _load_run(record: RunRecord, folder: str | os.PathLike[str] | None) -> Tensors:
    if folder is None:
        raise InputError("resume needs the folder of a run")
    saved, tensors = read_checkpoint(folder)
    if saved.scenario != record.scenario:
        raise InputError(f"the run in {folder} is of another scenario")
    if saved.reward != record.reward:
        raise InputError(f"the run in {folder} trains on {saved.reward or 'the built-in reward'}")
    unstated = _NEWER_DEFAULTS - record.recipe.model_fields_set
    record.recipe = record.recipe.model_copy(update=saved.recipe.model_dump(include=unstated))
    for key, value in saved.recipe:
        if key != "steps" and value != getattr(record.recipe, key):
            raise InputError(
                f"the run in {folder} has {key} {value}, not {getattr(record.recipe, key)}"
            )
    record.steps, record.scores = saved.steps, saved.scores
    return tensors


class _Run:
    def __init__(
        self,
        record: RunRecord,
        folder: RunFolder | None,
        tensors: Tensors | None,
        threads: int,
        reward: RewardFunction | None,
    ) -> None:
        self.record, self.folder, recipe = record, folder, record.recipe
        self._reward, self._threads = reward, threads
        self._interface = choose_interface(record.scenario, recipe)
        set_random_seed((recipe.seed + record.steps) % 2**32)
        batches = new_batches(record, self._interface, threads, reward)
        self._learner = _LEARNERS.get(recipe.algorithm, PPOLearner)(batches, recipe)
        actor = copy.deepcopy(self._learner.actor)
        self.best = Agent(actor, record.scenario, self._interface, recipe, record.scores)
        if folder and tensors:
            try:
                self._learner.restore(tensors)
                actor.load_state_dict(under("best", tensors))
            except (KeyError, RuntimeError, ValueError):
                raise damaged(folder.path / CHECKPOINT_FILE, "checkpoint") from None

    def start_from(self, agent: Agent) -> None:
        for actor in (self._learner.actor, self.best.network):
            actor.start_from(agent.network)

    def learn(
        self, progress: Progress | None, on_selection: Callable[[float], object] | None
    ) -> None:
        record, recipe = self.record, self.record.recipe
        if not record.scores:
            self._start()
        saved_at = time.monotonic()
        while record.steps < recipe.steps:
            figures = self._learner.advance(1 - record.steps / recipe.steps)
            record.steps += self._learner.rollout_steps
            since = record.steps - record.scores[-1].steps
            due = since >= recipe.steps / recipe.evaluations or record.steps >= recipe.steps
            if self.folder:
                self.folder.log(record.steps, figures)
            if due:
                self._evaluate()
            if due or time.monotonic() - saved_at > CHECKPOINT_INTERVAL_S:
                self.save()
                saved_at = time.monotonic()
            if on_selection:
                on_selection(max(record.scores, key=self._objective).reward)
            if progress:
                progress(min(record.steps / recipe.steps, 1), figures["rollout/reward"])
        if record.scores[-1].steps < record.steps:  # the run was stopped while it was last scored
            self._evaluate()
        self.save()

    def _start(self) -> None:
        recipe = self.record.recipe
        self.save()  # so that there is a run to resume, however soon it is killed
        if recipe.imitate:
            scenario, seed = self._learner.batches[0].batch.scenario, training_seed(recipe.seed)
            imitate(
                self._learner.actor,
                recipe.imitate,
                scenario,
                self._interface,
                recipe.imitation_frames,
                seed,
            )
        self._evaluate()
        self.save()

    def _evaluate(self) -> None:
        record, recipe, actor = self.record, self.record.recipe, self._learner.actor
        if recipe.offset_episodes and record.steps >= recipe.steps:
            episodes = recipe.offset_episodes, SELECTION_SEED + recipe.selection_episodes
            actor = with_best_offsets(
                actor, lambda one: self._objective(self._score(one, *episodes))
            )
        score = self._score(actor, recipe.selection_episodes, SELECTION_SEED)
        if all(self._objective(score) >= self._objective(earlier) for earlier in record.scores):
            self.best.network.load_state_dict(actor.state_dict())
        record.scores.append(score)
        if self.folder:
            figures = {f"selection/{key}": getattr(score, key) for key in Score._fields[1:]}
            self.folder.log(record.steps, figures)

    def _score(self, actor: Actor, episodes: int, seed: int) -> Score:
        record, recipe, results = self.record, self.record.recipe, []
        agent, cells = Agent(actor, record.scenario, self._interface, recipe), [record.scenario]
        if recipe.algorithm == "distil":
            cells += general_presets().values()
        for cell in cells:
            frames = min(cell.episode_frames, recipe.episode_frames)
            count = math.ceil(episodes / len(cells) / cell.num_cells)
            whole, seeds, warmup = plan_episodes(cell, count, seed, frames, frames // 3)
            spaces = Interface.of(whole, **vars(self._interface))
            plan = Episodes(whole, spaces, seeds, warmup, self._reward, threads=self._threads)
            result = plan.score(agent)
            results.append([getattr(result, key) for key in Score._fields[1:]])
        return Score(record.steps, *map(fmean, zip(*results, strict=True)))

    def _objective(self, score: Score) -> tuple[float, float]:
        """Under a limit on cost, keeping to it comes first, and then the utility."""
        if self.record.recipe.algorithm != "ppo-lagrangian":
            return 0.0, score.reward
        penalty = 0 if self._reward else self.record.scenario.reward.penalty
        utility = score.reward + penalty * score.cost
        return min(self.record.recipe.cost_limit - score.cost, 0.0), utility

    def save(self) -> None:
        if self.folder:
            best = {f"best.{name}": value for name, value in self.best.network.state_dict().items()}
            self.folder.save(self.record, self._learner.state() | best, self.best)


@contextlib.contextmanager
def _one_thread() -> Iterator[None]:
    """Keep results the same on any number of cores. The network is too small to gain from more."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)
