"""A rollout buffer that keeps a return and an advantage for each flow."""

from typing import Any

import numpy as np
import torch
from stable_baselines3.common.buffers import RolloutBuffer

from ofdma_env import FEATURES

_PER_FLOW = ("rewards", "returns", "episode_starts", "values", "log_probs", "advantages")


class FlowRollouts(RolloutBuffer):
    """Lets stock PPO treat each flow of each frame as a sample, though it observes whole envs.

    Each `twins` neighbouring envs get the same channel and arrivals, with different
    exploration noise. What their advantages have in common is the episode's, and is taken out.
    """

    def __init__(
        self,
        *args: Any,
        flows: int,
        twins: int,
        cells: int = 1,
        feedback_frames: int = 0,
        of_flows: bool = True,
        **kwargs: Any,
    ) -> None:
        self.flows, self.twins, self.cells = flows, twins, cells
        self.feedback_frames, self.of_flows = feedback_frames, of_flows
        super().__init__(*args, **kwargs)

    def reset(self) -> None:
        """Empty the buffer. While it fills, each flow has a column as if it were an environment."""
        super().reset()
        for name in _PER_FLOW:
            setattr(self, name, np.repeat(getattr(self, name), self.flows, axis=1))

    def add(
        self,
        obs: np.ndarray,
        action: np.ndarray,
        reward: np.ndarray,
        episode_start: np.ndarray,
        value: torch.Tensor,
        log_prob: torch.Tensor,
    ) -> None:
        """Add a frame of every env, where `reward` and `value` are `[env, flow]`."""
        starts = np.repeat(episode_start, self.flows)
        super().add(obs, action, np.asarray(reward).ravel(), starts, value, log_prob)

    def fill(self, observations: np.ndarray, actions: np.ndarray, *per_flow: np.ndarray) -> None:
        """Take a whole rollout, with the rest of what `add` takes, each with an axis for frames."""
        rewards, starts, self.values, self.log_probs = (
            part.reshape(self.buffer_size, -1).astype(np.float32) for part in per_flow
        )
        self.observations, self.actions, self.rewards = observations, actions, rewards
        self.episode_starts, self.advantages = starts.repeat(self.flows, 1), np.empty_like(rewards)
        self.full, self.generator_ready = True, False

    @staticmethod
    def swap_and_flatten(arr: np.ndarray) -> np.ndarray:
        """Join the axes of the frames and the envs with no copy, since samples are shuffled."""
        return arr.reshape(-1, *arr.shape[2:])

    def to_torch(self, array: np.ndarray, copy: bool = False) -> torch.Tensor:
        """Share a mini-batch, which is a copy already."""
        return super().to_torch(array, copy)

    def compute_returns_and_advantage(self, last_values: torch.Tensor, dones: np.ndarray) -> None:
        """Estimate the advantages, and regroup everything as `[frame, env, flow]`."""
        super().compute_returns_and_advantage(last_values, np.repeat(dones, self.flows))
        self._wait_for_feedback()
        for name in _PER_FLOW:
            setattr(self, name, getattr(self, name).reshape(self.buffer_size, self.n_envs, -1))
        if self.twins > 1:
            groups = self.advantages.reshape(
                self.buffer_size, -1, self.twins, self.cells * self.flows
            )
            groups -= groups.mean(axis=2, keepdims=True)
        if self.of_flows:  # one with nothing to send was not scheduled, so its action did nothing
            features = self.observations.reshape(*self.advantages.shape, -1)
            self.advantages *= features[..., FEATURES.index("backlogged")]
        self.advantages /= self.advantages.std() + 1e-8

    def _wait_for_feedback(self) -> None:
        """Let lambda decay the TD errors only after `feedback_frames`.

        The critic cannot tell a block in flight that will fail from one that will not. Plain GAE
        weighs the feedback by lambda to the power of its delay, and so makes errors look cheap.
        """
        discounts, errors = self.gamma * (1 - self.episode_starts[1:]), self.advantages.copy()
        errors[:-1] -= self.gae_lambda * discounts * self.advantages[1:]
        for _ in range(min(self.feedback_frames, self.buffer_size)):
            self.advantages[:-1] = errors[:-1] + discounts * self.advantages[1:]
