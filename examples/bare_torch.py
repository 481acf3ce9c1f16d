"""A policy gradient in plain PyTorch, on the native batch under Gymnasium's vector wrappers."""

import gymnasium as gym
import numpy as np
import torch
from gymnasium.wrappers import vector

from ofdma_env import FEATURES, Scenario

CELLS, FRAMES, UPDATES, NOISE = 64, 100, 20, 0.2

if __name__ == "__main__":
    torch.manual_seed(0)
    cell = Scenario.load("mixed").replace(episode_frames=FRAMES)
    batch = gym.make_vec("ofdma_env:OFDMA-v0", CELLS, scenario=cell)
    envs = vector.NormalizeReward(vector.RecordEpisodeStatistics(vector.ClipAction(batch)), 0.9)
    shared = torch.nn.Linear(len(FEATURES), 1)  # one rule for every flow
    optimiser, means = torch.optim.Adam(shared.parameters(), 0.05), []
    for update in range(UPDATES):
        obs = envs.reset(seed=[1000 + update] * CELLS)[0]  # type: ignore[arg-type]
        log_probs, returns = torch.zeros(CELLS), np.zeros(CELLS)
        for _frame in range(FRAMES):
            flows = torch.from_numpy(obs).reshape(CELLS, -1, len(FEATURES))
            policy = torch.distributions.Normal(shared(flows)[..., 0], NOISE)
            actions = policy.sample()
            obs, rewards, _, _, info = envs.step(actions.numpy())
            log_probs, returns = log_probs + policy.log_prob(actions).sum(dim=1), returns + rewards
        # All cells ran the same episode, so what sets their returns apart is their actions.
        advantages = torch.from_numpy((returns - returns.mean()) / (returns.std() + 1e-8))
        optimiser.zero_grad()
        (-advantages * log_probs).mean().backward()
        optimiser.step()
        means.append(info["episode"]["r"].mean() / FRAMES)
    print(f"first five updates: {np.mean(means[:5]):.2f}")
    print(f"last five updates: {np.mean(means[-5:]):.2f}")
