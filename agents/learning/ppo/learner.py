"""The models of stable-baselines3 that share one pair of networks."""

import math
import warnings

from stable_baselines3 import PPO

from agents.learning.batches import feedback_frames
from agents.learning.credit import CreditedVecEnv
from agents.learning.learner import SB3Learner
from agents.learning.ppo.collection import InLoopPPO
from agents.learning.ppo.gradients import CompiledActorCritic
from agents.learning.ppo.rollouts import FlowRollouts
from agents.network import ACTIVATIONS, FlowNetwork
from agents.policy import FlowPolicy

CRITIC_ROLLOUTS = 20
CRITIC_SHARE = 0.15  # of a run, at most


class PPOLearner(SB3Learner):
    """Stable-baselines3's PPO on `FlowPolicy`."""

    def advance(self, remaining: float) -> dict[str, float]:
        """Let only the critic learn at first. Until it sees what meters will cost, it misleads."""
        self.actor.requires_grad_(self.recipe.steps * (1 - remaining) >= self._critic_steps())
        if (first := self.recipe.first_log_std) is not None:
            left = max(2 * remaining - 1, 0)
            log_std = self.recipe.log_std + left * (first - self.recipe.log_std)
            for model in self._models.values():
                model.policy.get_parameter("log_std").fill_(log_std)
        return super().advance(remaining)

    def _critic_steps(self) -> float:
        return min(CRITIC_ROLLOUTS * self.rollout_steps, CRITIC_SHARE * self.recipe.steps)

    def _new_model(self, envs: CreditedVecEnv) -> PPO:
        recipe = self.recipe
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "You have specified a mini-batch size")
            model = (InLoopPPO if envs.reports_credit else PPO)(
                FlowPolicy,
                envs,
                learning_rate=self._learning_rate,
                n_steps=recipe.rollout_frames,
                batch_size=recipe.batch_frames,
                n_epochs=recipe.epochs,
                gamma=recipe.gamma,
                gae_lambda=recipe.gae_lambda,
                # Scaling each batch on its own would mute the rare frames in which a meter spills.
                normalize_advantage=False,
                max_grad_norm=math.inf,
                rollout_buffer_class=FlowRollouts,
                rollout_buffer_kwargs={
                    "flows": envs.flows,
                    "of_flows": envs.of_flows,
                    "twins": recipe.twins,
                    "cells": envs.cells,
                    "feedback_frames": feedback_frames(envs.batch.scenario, recipe),
                },
                policy_kwargs={
                    "width": recipe.width,
                    "activation_fn": ACTIVATIONS[recipe.activation],
                    "log_std_init": recipe.log_std,
                    "per_flow": True,
                    "from_scratch": recipe.from_scratch,
                    "by_quotas": recipe.by_quotas,
                    "optimizer_kwargs": {"fused": True},
                },
                device="cpu",
            )
        policy = model.policy
        assert isinstance(policy, FlowPolicy)
        policy.log_std.requires_grad_(False)
        if envs is self.batches[0]:
            self.actor, critic = policy.actor, policy.mlp_extractor.critic
            assert isinstance(critic, FlowNetwork)
            self.networks = CompiledActorCritic(self.actor, critic, envs.threads)
            self.optimisers = [policy.optimizer]
        policy.mlp_extractor, policy.optimizer = self.networks, self.optimisers[0]  # type: ignore[assignment]
        return model
