"""Collect PPO's rollouts inside the frame loop, with no call of Python for a frame."""

from typing import Any, NamedTuple

import numpy as np
import torch
from stable_baselines3 import PPO

from agents.acting import clip
from agents.learning.credit import CreditedVecEnv, Frames, Standing, standing_of
from agents.learning.ppo.gradients import CompiledActorCritic, Networks, act_and_value
from agents.learning.ppo.rollouts import FlowRollouts
from agents.policy import FlowPolicy
from ofdma_env.compiled.simd import copy_start
from ofdma_env.compiled.stages import Stage, stage
from ofdma_env.core.arrays import Doubles, Integers, Records, Singles
from ofdma_env.sim.actions.base import action_of
from ofdma_env.sim.scheduler_state import SchedulerState
from ofdma_env.sim.world import World


class _Rollout(NamedTuple):
    """What the stages write, as `[frame, env, ...]`."""

    counts: Integers  # [env]: the frames so far
    observations: Singles
    actions: Singles  # at first only their noise
    values: Singles
    standings: Standing  # before each frame, and after the last
    frames: Frames


class InLoopPPO(PPO):
    """Stable-baselines3's PPO, which gets the rollouts that its own loop would collect.

    It needs a `CreditedVecEnv` whose allocator reports the payments, and the built-in reward.
    """

    policy: FlowPolicy
    _collector: "_Collector | None" = None

    def collect_rollouts(
        self, env: Any, callback: Any, rollout_buffer: Any, *_: Any, **__: Any
    ) -> bool:
        """Fill the buffer."""
        self._collector = self._collector or _Collector(env, self.policy, self.n_steps)
        self._collector.fill(rollout_buffer)
        self.num_timesteps += self.n_steps * env.num_envs
        return True


class _Collector:
    def __init__(self, envs: CreditedVecEnv, policy: FlowPolicy, frames: int) -> None:
        assert isinstance(policy.mlp_extractor, CompiledActorCritic)
        self._envs, self._policy, self._module = envs, policy, policy.mlp_extractor
        self._networks = self._module.compiled(envs.flows)
        by_env, by_flow = (frames, envs.num_envs), (frames, envs.num_envs, envs.flows)
        entries = policy.actor.interface.entries * envs.flows
        now = standing_of(envs.batch.scheduler_state)
        self._rollout = _Rollout(
            counts=np.zeros(envs.num_envs, np.int64),
            observations=np.zeros((*by_env, policy.features_dim), np.float32),
            actions=np.zeros((*by_env, entries), np.float32),
            values=np.zeros(by_flow, np.float32),
            standings=Standing._make(part.repeat(frames + 1, axis=0) for part in now),
            frames=Frames(*np.zeros((2, *by_env)), *np.zeros((4, *by_flow))),
        )
        self._run = envs.batch._close_loop(self._exploring, self._noting)
        self._starts = np.ones(envs.num_envs, bool)

    def _exploring(self, world: World) -> list[Stage]:
        cell = world.scheduler.observed_features, world.scheduler.mac.actions
        return [
            _note_standing.on(world.known, self._rollout.counts, self._rollout.standings),
            _explore.on(self._networks.for_another_thread(), *cell, self._rollout),
        ]

    def _noting(self, world: World) -> list[Stage]:
        scheduler, rollout = world.scheduler, self._rollout
        served = scheduler.rewards, scheduler.costs, world.known.outcomes
        return [
            _note_frame.on(*served, scheduler.action_state.payments, rollout.counts, rollout.frames)
        ]

    @torch.no_grad()
    def fill(self, buffer: FlowRollouts) -> None:
        """Run the networks as they are now for a rollout, and hand it to the buffer."""
        rollout, frames = self._rollout, len(self._rollout.actions)
        self._take_weights()
        log_probs = self._draw_noise()
        ended, last_values = np.zeros(rollout.values.shape[:2], bool), np.zeros_like(rollout.values)
        rollout.counts[:] = 0
        while (done := rollout.counts[0]) < frames:
            obs, ends = self._run(frames - done)
            if ends.any():  # they are only cut short, so what would have followed has its value
                at = rollout.counts[0] - 1
                ended[at], last_values[at, ends] = ends, self._values(obs[ends]).numpy()
                obs, _ = self._envs.batch.reset(options={"reset_mask": ends})
        now = standing_of(self._envs.batch.scheduler_state)
        for part, last in zip(rollout.standings, now, strict=True):
            part[-1:] = last
        credits = self._envs.credit(rollout.frames, rollout.standings, ended)
        starts, self._starts = np.vstack([self._starts, ended[:-1]]), ended[-1]
        rewards = credits + buffer.gamma * last_values
        buffer.fill(
            rollout.observations, rollout.actions, rewards, starts, rollout.values, log_probs
        )
        buffer.compute_returns_and_advantage(self._values(obs), ended[-1])

    def _take_weights(self) -> None:
        old, new = self._networks, self._module.compiled(self._envs.flows)
        layers = (networks.acting.layers + networks.critic for networks in (old, new))
        for kept, now in zip(*layers, strict=True):
            kept[:] = now

    def _draw_noise(self) -> Singles:
        """Put it in the actions, and return its log-probabilities, which no mean changes."""
        noise = torch.from_numpy(self._rollout.actions).flatten(0, 1)
        around_zero: Any = self._policy._get_action_dist_from_latent(torch.zeros_like(noise[:1]))
        log_probs: torch.Tensor = around_zero.log_prob(
            noise.normal_().mul_(around_zero.distribution.scale)
        )
        return log_probs.numpy()

    def _values(self, obs: Singles) -> torch.Tensor:
        return self._module.forward(torch.from_numpy(obs))[1]


@stage
def _explore(
    cell: int, networks: Networks, features: Singles, actions: Singles, rollout: _Rollout
) -> None:
    """Set a cell's action with its noise, and keep that with the observation and its value."""
    frame, seen, action = rollout.counts[cell], features[cell], action_of(actions, cell)
    copy_start(seen, rollout.observations[frame, cell], len(seen))
    act_and_value(networks, seen, action, rollout.values[frame, cell])
    kept = rollout.actions[frame, cell]
    for place in range(len(action)):
        action[place] = kept[place] = action[place] + kept[place]
    clip(action)


@stage
def _note_standing(cell: int, known: SchedulerState, counts: Integers, kept: Standing) -> None:
    frame = counts[cell]
    kept.segments[frame, cell] = known.clock.segments[cell]
    for flow in range(kept.mean_bits.shape[2]):
        kept.mean_bits[frame, cell, flow] = known.objective.mean_bits[cell, flow]
        kept.delay_levels[frame, cell, flow] = known.meters.levels[cell, flow].delay


@stage
def _note_frame(
    cell: int,
    rewards: Doubles,
    costs: Doubles,
    outcomes: Records,
    payments: Singles,
    counts: Integers,
    kept: Frames,
) -> None:
    frame = counts[cell]
    kept.rewards[frame, cell], kept.costs[frame, cell] = rewards[cell], costs[cell]
    for flow in range(outcomes.shape[1]):
        outcome, at = outcomes[cell, flow], (frame, cell, flow)
        kept.delivered_bits[at] = outcome.delivered_bits
        kept.dropped_bits[at] = outcome.dropped_bits
        kept.flow_cost[at], kept.payments[at] = outcome.flow_cost, payments[cell, flow]
    counts[cell] += 1
