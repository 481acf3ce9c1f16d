"""Score any policy on seeded episodes, which are the same for every policy."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple, Never, Protocol, TypeGuard

import numpy as np
from gymnasium.utils import seeding

from ofdma_env.core.errors import InputError, require_call, require_count
from ofdma_env.evaluation.adapters.inputs import Prepared, Wrapper, one_at_a_time, takes_masks
from ofdma_env.evaluation.adapters.preparation import prepare
from ofdma_env.evaluation.adapters.sb3 import is_model
from ofdma_env.evaluation.adapters.wrapped import play_wrapped, wrapped_env
from ofdma_env.evaluation.result import Evaluation, summarise_episodes
from ofdma_env.qos.statistics import Totals, clear_totals
from ofdma_env.scenario import Scenario, ScenarioLike
from ofdma_env.sim.actions.scheduled import CompiledPolicy
from ofdma_env.sim.closed_loop import NO_HOLDING, BatchLoop, ClosedLoop, StagedPolicy, StagesFor
from ofdma_env.sim.interface import (
    Action,
    Interface,
    Observation,
    interface_of,
    keywords_among,
    refuse_keywords,
)
from ofdma_env.sim.memory import most_envs
from ofdma_env.sim.own_reward import RewardFunction
from ofdma_env.sim.simulator import Simulator
from ofdma_env.sim.world import NO_OUTPUTS, SCORED, Outputs

EPISODES = 32
WARMUP_FRAMES = 1000
BATCH_CELLS = 64
TIMED_FRAMES = 10_000
CALL_FRAMES = 500  # that a compiled policy runs between chances to show progress or be interrupted
LEAST_CALL_FRAMES = 50  # of each env in a batch, whose state must come into the cache for them


class Policy(Protocol):
    """Anything with stable-baselines3's `predict`, for a batch of observations.

    A policy may also have a dict `interface` of the environment's keywords that it needs, such as
    `{"action": "bids"}`. If its `predict` has the parameter `action_masks`, it is given the masks.
    """

    def predict(
        self, obs: Any, /, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, Any]:
        """Choose the actions for one frame.

        Args:
            obs: the observations, with the env as their first axis.
            state: what the last call returned, or None at first.
            episode_start: booleans `[env]`, true in the first frame of an episode.
            deterministic: whether to leave out exploration noise. `evaluate` passes True.

        Returns:
            The actions, with the env as their first axis, and the state for the next call.
        """


def evaluate(
    policy: Policy,
    scenario: ScenarioLike = "mixed",
    *,
    episodes: int = EPISODES,
    seed: int = 0,
    frames: int | None = None,
    warmup: int = WARMUP_FRAMES,
    reward: RewardFunction | None = None,
    progress: Callable[[float], object] | None = None,
    wrappers: Wrapper | Sequence[Wrapper] | None = None,
    normalize: Any = None,
    frame_stack: int | None = None,
    action: Action | None = None,
    observation: Observation | None = None,
    water_filling: bool | None = None,
    backoff: bool | None = None,
    olla: bool | None = None,
    olla_target: float | None = None,
    extra_features: Sequence[str] | None = None,
    power_subbands: int | None = None,
    hold_frames: int | None = None,
    relative_weights: bool | None = None,
    marginal_features: bool | None = None,
    precautions: bool | None = None,
    sharing: str | None = None,
    scheduler: Any = None,
    **misspelt: Never,
) -> Evaluation:
    """Score a policy on the episodes of the seeds `seed`, `seed + 1`, and so on.

    The channel and the arrivals of a seed are the same for every policy, so results can be paired.
    The keywords from `action` on default to what the policy brings in
    `policy.interface`, as baselines and saved agents do, or else to the defaults of `OFDMAEnv`. A
    stable-baselines3 model that still has its environment needs none of them, and no `wrappers`,
    `normalize` or `frame_stack`.

    Args:
        policy: it gets batches of observations, and is asked for deterministic actions. If it fails
            on the first batch, it gets one observation at a time. A network gives a row for each
            cell, unless the policy has `wrappers` or is a model of the whole network.
        scenario: a preset's name, the path of a TOML file, or a `Scenario`.
        episodes: how many to run.
        seed: that of the first episode.
        frames: how many are scored in each episode; by default, the scenario's `episode_frames`.
        warmup: how many frames run before those, unscored, to let queues and the policy settle.
        reward: your own, in the place of the built-in one.
        progress: called now and then with the share of the work that is done, from 0 to 1.
        wrappers: the Gymnasium wrappers that the policy was trained under, the innermost first.
        normalize: its `VecNormalize`, or the file that this saved, which is a pickle; or False.
        frame_stack: the frames of its `VecFrameStack`.
        action: as for `OFDMAEnv`.
        observation: as for `OFDMAEnv`.
        water_filling: as for `OFDMAEnv`.
        backoff: as for `OFDMAEnv`.
        olla: as for `OFDMAEnv`.
        olla_target: as for `OFDMAEnv`.
        extra_features: as for `OFDMAEnv`.
        power_subbands: as for `OFDMAEnv`.
        hold_frames: as for `OFDMAEnv`.
        relative_weights: as for `OFDMAEnv`.
        marginal_features: as for `OFDMAEnv`.
        precautions: as for `OFDMAEnv`.
        sharing: as for `OFDMAEnv`.
        scheduler: as for `OFDMAEnv`.
        **misspelt: any other keyword is refused, and the nearest right one is named.

    Returns:
        The reward with its 95% interval, and the throughput, loss, delay and QoS figures.

    Raises:
        InputError: if an argument cannot be used, or the policy's actions are not valid.

    Examples:
        ```python
        import baselines
        from ofdma_env import evaluate

        result = evaluate(baselines.make("mlwdf", "mixed"), "mixed", episodes=4, frames=500)
        print(result.reward, result.reward_ci, result.qos_met)
        ```
    """
    refuse_keywords(misspelt)
    interface = {k: v for k, v in keywords_among(locals()).items() if v is not None}
    if olla is False:
        interface["olla_target"] = olla_target
    require_policy(policy)
    scenario, seeds, warmup = plan_episodes(scenario, episodes, seed, frames, warmup)
    if isinstance(policy, CompiledPolicy) and hold_frames not in (None, 1):
        raise InputError(NO_HOLDING)
    policy = prepare(policy, scenario, interface, wrappers, normalize, frame_stack)
    spaces = Interface.of(scenario, **interface_of(policy) | interface)
    run = Episodes(scenario, spaces, seeds, warmup, reward, progress)
    try:
        return run.score(policy)
    except Exception as error:
        if scenario.network and not run.under_way:
            error.add_note("in a network, predict gets a batch with a row for each cell")
        takes_batches = isinstance(policy, Prepared) and is_model(policy.policy)
        if run.under_way or scenario.network or takes_batches:
            raise
        failure = error
    try:
        return run.score(one_at_a_time(policy), singly=True)
    except Exception:
        if run.under_way:
            raise
    failure.add_note("predict gets a batch of observations, and failed on a single one too")
    raise failure


def require_policy(policy: object) -> None:
    """Refuse what has no `predict` that could be called as a `Policy`'s is."""
    rule = "a policy needs predict(obs, state=None, episode_start=None, deterministic=True)"
    require_call(getattr(policy, "predict", None), rule, state=0, episode_start=0, deterministic=0)


class EpisodeScore(NamedTuple):
    """The means over an episode's scored frames and cells."""

    reward: float
    cost: float


def episode_scores(
    policy: Policy, scenario: Scenario, seeds: Sequence[int], frames: int, warmup: int
) -> Iterator[EpisodeScore]:
    """Yield what `evaluate` finds for each seed. A compiled policy plays each only when asked."""
    first, count = min(seeds), max(seeds) - min(seeds) + 1
    whole, planned, warmup = plan_episodes(scenario, count, first, frames, warmup)
    run = Episodes(whole, Interface.of(whole, **interface_of(policy)), planned, warmup)
    if run.is_compiled(policy):
        for totals in run.play_compiled(policy, seeds, NO_OUTPUTS, []):
            cells = totals.cells
            yield EpisodeScore(
                *(np.mean(cells[k] / cells["frames"]).item() for k in EpisodeScore._fields)
            )
        return
    found = evaluate(policy, scenario, episodes=count, seed=first, frames=frames, warmup=warmup)
    scores = list(map(EpisodeScore, found.episode_rewards, found.episode_figures["cost"]))
    yield from (scores[seed - first] for seed in seeds)


@dataclass
class Episodes:
    """Those of an evaluation, as `plan_episodes` gives them."""

    scenario: Scenario
    interface: Interface
    seeds: range
    warmup: int
    reward: RewardFunction | None = None
    progress: Callable[[float], object] | None = None
    threads: int = 1  # that share a batch
    under_way: bool = False  # whether a frame has been served

    def score(self, policy: Policy, singly: bool = False) -> Evaluation:
        """Play them in batches, or else one at a time."""
        batches, times_s = list[Totals](), list[float]()
        if self.is_compiled(policy):
            batches += self.play_compiled(policy, self.seeds, SCORED, times_s)
        else:
            most = 1 if singly else most_envs(self.scenario, self.interface)
            envs = max(min(math.ceil(BATCH_CELLS / self.scenario.num_cells), most), 1)
            for first in range(0, len(self.seeds), envs):
                batches += self._play(policy, self.seeds[first : first + envs], times_s)
        return summarise_episodes(batches, self.scenario, times_s)

    def is_compiled(self, policy: object) -> TypeGuard[CompiledPolicy]:
        """Tell whether a policy can run in a `ClosedLoop`."""
        whole = self.interface.action_type.is_whole_grant and self.interface.observation == "full"
        fits = isinstance(policy, CompiledPolicy) and policy._runs_compiled(self.scenario)
        return whole and fits and self.reward is None

    def play_compiled(
        self, policy: CompiledPolicy, seeds: Sequence[int], outputs: Outputs, times_s: list[float]
    ) -> Iterator[Totals]:
        """Yield the totals of one episode after another."""
        self.under_way = True
        loop = ClosedLoop(self.scenario, self.interface, policy, outputs)
        for done, seed in enumerate(seeds):
            loop.reset(seeding.np_random(seed)[0])
            times_s += map(loop.run, self._calls(loop.world.totals, done, 1))
            yield Totals(*map(np.copy, loop.world.totals))

    def _calls(self, totals: Totals, done: int, episodes: int) -> Iterator[int]:
        """Yield the frames of each call that plays some episodes, after so many are done."""
        frames = self.scenario.episode_frames
        starts = range(0, frames, max(CALL_FRAMES // episodes, LEAST_CALL_FRAMES))
        for first, end in pairwise(sorted({*starts, self.warmup, frames})):
            if first == self.warmup:
                clear_totals(totals)
            yield end - first
            if self.progress:
                self.progress((done + episodes * end / frames) / len(self.seeds))

    def _acting(self, policy: Policy) -> StagesFor | None:
        interface = self.interface
        by_flow = interface.allocates and interface.observation == "features"
        by_frame = interface.hold_frames == 1 and self.reward is None
        fits = by_flow and by_frame and not interface.power_subbands
        return policy._acting(interface) if fits and isinstance(policy, StagedPolicy) else None

    def _play(self, policy: Policy, seeds: range, times_s: list[float]) -> list[Totals]:
        def reach(frame: int) -> None:
            self.under_way |= frame > 0
            if self.progress and frame % 50 < self.interface.hold_frames:
                done = seeds[0] - self.seeds[0] + len(seeds) * frame / self.scenario.episode_frames
                self.progress(done / len(self.seeds))

        if isinstance(policy, Prepared) and policy.wrappers:
            options = self.scenario, self.interface, policy.wrappers, self.reward, self.warmup
            envs = [wrapped_env(*options) for _ in seeds]
            return play_wrapped(policy, envs, seeds[0], times_s, reach)
        simulator = Simulator(
            self.scenario, self.interface, len(seeds), self.reward, self.threads, SCORED
        )
        if acting := self._acting(policy):
            self.under_way, loop = True, BatchLoop(simulator, acting)
            _start(simulator, seeds[0])
            for frames in self._calls(simulator.world.totals, seeds[0] - self.seeds[0], len(seeds)):
                times_s.append(loop.time_decision())
                loop.run(frames)
        else:
            for frame in play(policy, simulator, seeds[0], times_s, self.warmup):
                reach(frame)
        return [simulator.world.totals]


def _start(simulator: Simulator, seed: int) -> None:
    for env in range(simulator.envs):
        simulator.reset(env, seeding.np_random(seed + env)[0])


def plan_episodes(
    scenario: ScenarioLike, episodes: int, seed: int, frames: int | None, warmup: int
) -> tuple[Scenario, range, int]:
    """Check these, and return the scenario with the warm-up added, the seeds and the warm-up."""
    scenario, episodes = Scenario.load(scenario), require_count("episodes", episodes)
    seed, warmup = require_count("seed", seed, least=0), require_count("warmup", warmup, least=0)
    frames = require_count("frames", scenario.episode_frames if frames is None else frames)
    return scenario.replace(episode_frames=warmup + frames), range(seed, seed + episodes), warmup


def play(
    policy: Policy, simulator: Simulator, seed: int, times_s: list[float], warmup: int = 0
) -> Iterator[int]:
    """Run an episode in each env, and yield the number of each frame that is about to be decided.

    No action is held past the warm-up, after which the totals start afresh.
    """
    _start(simulator, seed)
    state, shape = None, (simulator.cells, *simulator.action_shape)
    masked = simulator.action.chooses_flows and takes_masks(policy)
    frames = simulator.scenario.episode_frames
    while (frame := simulator.frames.item(0)) < frames:
        if frame == warmup:
            clear_totals(simulator.world.totals)
        yield frame
        obs, starts = simulator.observe(), np.full(simulator.cells, frame == 0)
        masks = {"action_masks": simulator.action_masks()} if masked else {}
        began = time.perf_counter()
        decision = policy.predict(
            obs, state=state, episode_start=starts, deterministic=True, **masks
        )
        if frame < TIMED_FRAMES:
            times_s.append((time.perf_counter() - began) / simulator.cells)
        if not (isinstance(decision, tuple) and len(decision) == 2):
            raise InputError("a policy's predict must return the pair (actions, state)")
        actions, state = decision
        simulator.step(actions, shape, warmup if frame < warmup else frames)
