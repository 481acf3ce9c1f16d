"""What the algorithms share: envs to learn in, and a state that can be saved without pickle."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import torch
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.logger import Logger

from agents.learning.credit import CreditedVecEnv
from agents.network import Actor
from agents.recipe import Recipe

Tensors = dict[str, torch.Tensor]


class Learner(ABC):
    """One set of networks, which learn in each batch of envs in turn."""

    actor: Actor
    networks: torch.nn.Module
    """All that is learned, the actor included."""
    optimisers: list[torch.optim.Optimizer]
    rollout_steps: int
    """The frames that `advance` learns from."""

    def __init__(self, batches: Sequence[CreditedVecEnv], recipe: Recipe) -> None:
        self.batches, self.recipe = batches, recipe

    @abstractmethod
    def advance(self, remaining: float) -> dict[str, float]:
        """Learn from a rollout in the next batch, with this share of the run to go, and report."""

    def state(self) -> Tensors:
        """Return the weights, the optimisers' moments, and the multipliers."""
        tensors = {f"networks.{name}": value for name, value in self.networks.state_dict().items()}
        for number, optimiser in enumerate(self.optimisers):
            for place, moments in optimiser.state_dict()["state"].items():
                tensors |= {f"optimiser.{number}.{place}.{k}": v for k, v in moments.items()}
        tensors["penalties"] = torch.tensor([envs.penalty for envs in self.batches])
        return {name: value.detach().clone() for name, value in tensors.items()}

    def restore(self, tensors: Tensors) -> None:
        """Take up a state."""
        self.networks.load_state_dict(under("networks", tensors))
        for number, optimiser in enumerate(self.optimisers):
            state: dict[int, Tensors] = {}
            for name, value in under(f"optimiser.{number}", tensors).items():
                place, key = name.split(".")
                state.setdefault(int(place), {})[key] = value
            optimiser.load_state_dict(optimiser.state_dict() | {"state": state})
        for envs, penalty in zip(self.batches, tensors["penalties"].tolist(), strict=True):
            envs.penalty = penalty


class SB3Learner(Learner):
    """Has a stable-baselines3 model around the networks for each batch."""

    def __init__(self, batches: Sequence[CreditedVecEnv], recipe: Recipe) -> None:
        super().__init__(batches, recipe)
        self._remaining, self._rollouts = 1.0, 0
        self._decisions = batches[0].num_envs * recipe.rollout_frames
        self.rollout_steps = self._decisions * batches[0].batch.interface.hold_frames
        self._models = {envs: self._new_model(envs) for envs in dict.fromkeys(batches)}
        for model in self._models.values():
            model.set_logger(Logger(None, []))

    @abstractmethod
    def _new_model(self, envs: CreditedVecEnv) -> BaseAlgorithm:
        """Return a model for these envs. The first sets the networks, and the rest share them."""

    def _learning_rate(self, _: float) -> float:
        return self.recipe.learning_rate * self._remaining

    def advance(self, remaining: float) -> dict[str, float]:
        """Learn from a rollout in the next batch, with this share of the run to go, and report."""
        envs = self.batches[self._rollouts % len(self.batches)]
        model = self._models[envs]
        self._remaining, self._rollouts = remaining, self._rollouts + 1
        model.learn(self._decisions, reset_num_timesteps=False, log_interval=None)  # type: ignore[arg-type]
        reward, cost = envs.take_means()
        figures = {"rollout/reward": reward, "rollout/cost": cost}
        if self.recipe.algorithm == "ppo-lagrangian":
            envs.adjust_penalty(cost, self.recipe.cost_limit)
            figures["rollout/multiplier"] = envs.penalty
        return figures | {key: float(value) for key, value in model.logger.name_to_value.items()}


def under(prefix: str, tensors: Tensors) -> Tensors:
    """Return the tensors whose names start with this part, without it."""
    return {
        n.removeprefix(f"{prefix}."): t for n, t in tensors.items() if n.startswith(f"{prefix}.")
    }
