"""Score any policy on seeded episodes, which are the same for every policy."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from gymnasium.utils import seeding

from ofdma_env.arrays import Doubles
from ofdma_env.delays import delay_quantile
from ofdma_env.errors import InputError, require_call, require_count
from ofdma_env.interface import Interface
from ofdma_env.memory import most_cells
from ofdma_env.own_reward import RewardFunction
from ofdma_env.scenario import Scenario, ScenarioLike
from ofdma_env.simulator import Simulator
from ofdma_env.statistics import Totals, clear_totals, summarise

EPISODES = 32
WARMUP_FRAMES = 1000
BATCH_CELLS = 64


class Policy(Protocol):
    """Anything with stable-baselines3's `predict`, for a batch of observations."""

    def predict(
        self, obs: Any, /, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, Any]:
        """Return the actions, and the state to pass to the next call."""


@dataclass(frozen=True)
class Evaluation:
    """A policy's results over the scored frames. A figure that is undefined is None."""

    reward: float
    """The mean for a frame."""
    reward_ci: tuple[float, float] | None
    """Its 95% Student's t interval over the episodes, if there are at least two."""
    cost: float
    """The mean for a frame, before the penalty."""
    throughput_bps: float
    """Delivered in the whole cell."""
    loss: float | None
    """Dropped / (dropped + delivered), over the bits of all flows that have a queue."""
    p95_delay_s: float | None
    """The 95th percentile over the delivered bits of those flows."""
    qos_met: float
    """Of the flows that have requirements, the share that met them all; 1 if there are none."""
    episode_rewards: tuple[float, ...]
    """The mean for a frame in each episode, for paired comparisons."""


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
    **interface: Any,
) -> Evaluation:
    """Run a policy on the episodes of seeds `seed`, `seed + 1`, and so on.

    Args:
        policy: it gets batches of observations, and is asked for deterministic actions.
        scenario: a preset's name, a path or a `Scenario`.
        episodes: how many to run.
        seed: that of the first episode.
        frames: how many are scored in each episode; by default, the scenario's `episode_frames`.
        warmup: how many run before those, unscored, to let queues and the policy settle.
        reward: your own, in the place of the built-in one.
        progress: called now and then with the share of the work that is done.
        interface: `action`, `observation` and their options, as for `gym.make`. A policy can bring
            its own, in a dict `policy.interface`, as baselines and saved agents do.
    """
    rule = "a policy needs predict(obs, state=None, episode_start=None, deterministic=True)"
    require_call(getattr(policy, "predict", None), rule, state=0, episode_start=0, deterministic=0)
    scenario = Scenario.load(scenario)
    episodes = require_count("episodes", episodes)
    seed, warmup = require_count("seed", seed, least=0), require_count("warmup", warmup, least=0)
    frames = require_count("frames", scenario.episode_frames if frames is None else frames)
    scenario = scenario.replace(episode_frames=warmup + frames)
    spaces = Interface.of(**_interface_of(policy) | interface)

    batches, cells = [], min(BATCH_CELLS, max(most_cells(scenario, spaces), 1))
    for first in range(0, episodes, cells):
        simulator = Simulator(scenario, spaces, min(cells, episodes - first), reward)
        for frame in _play(policy, simulator, seed + first):
            if frame == warmup:
                clear_totals(simulator.world.totals, slice(None))
            if progress and frame % 50 == 0:
                progress((first + simulator.cells * frame / scenario.episode_frames) / episodes)
        batches.append(simulator.world.totals)
    return _report(Totals(*map(np.concatenate, zip(*batches, strict=True))), scenario)


def _interface_of(policy: Policy) -> dict[str, Any]:
    interface = getattr(policy, "interface", {})
    if not isinstance(interface, Interface | Mapping):
        raise InputError(f"a policy's interface must be a dict of keywords, not {interface!r:.40}")
    return vars(interface) if isinstance(interface, Interface) else dict(interface)


def _play(policy: Policy, simulator: Simulator, seed: int) -> Iterator[int]:
    """Run an episode in each cell, and yield the number of each frame before it is served."""
    for cell in range(simulator.cells):
        simulator.reset(cell, seeding.np_random(seed + cell)[0])
    state, shape = None, (simulator.cells, *simulator.action_space.shape)
    for frame in range(simulator.scenario.episode_frames):
        yield frame
        starts = np.full(simulator.cells, frame == 0)
        decision = policy.predict(
            simulator.observe(), state=state, episode_start=starts, deterministic=True
        )
        if not (isinstance(decision, tuple) and len(decision) == 2):
            raise InputError("a policy's predict must return the pair (actions, state)")
        actions, state = decision
        simulator.step(actions, shape)


def _report(totals: Totals, scenario: Scenario) -> Evaluation:
    frame_s, bound = scenario.radio.frame_s, totals.flows["bound_frames"] > 0
    summary = summarise(totals, frame_s)
    queued = totals.flows[:, [not flow.full_buffer for flow in scenario.flows]]
    dropped, delivered = queued["dropped_bits"].sum(), queued["delivered_bits"].sum()
    p95_frames = float(delay_quantile(totals.delays.sum(axis=(0, 1)), 0.95))
    return Evaluation(
        reward=float(summary["reward"].mean()),
        reward_ci=_interval(summary["reward"]),
        cost=float(summary["cost"].mean()),
        throughput_bps=float(summary["throughput_bps"].sum(axis=1).mean()),
        loss=float(dropped / (dropped + delivered)) if dropped + delivered else None,
        p95_delay_s=p95_frames * frame_s if delivered else None,
        qos_met=float(summary["qos_met"][bound].mean()) if bound.any() else 1.0,
        episode_rewards=tuple(summary["reward"].tolist()),
    )


def _interval(samples: Doubles) -> tuple[float, float] | None:
    from scipy.special import stdtrit  # slow to import, and an environment never needs it

    if len(samples) < 2:
        return None
    half = stdtrit(len(samples) - 1, 0.975) * samples.std(ddof=1) / np.sqrt(len(samples))
    return float(samples.mean() - half), float(samples.mean() + half)
