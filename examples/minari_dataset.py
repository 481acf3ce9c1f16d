"""Record a baseline's episodes as a Minari dataset, for offline RL."""

import gymnasium as gym
import minari
import numpy as np
from minari.data_collector import EpisodeBuffer

import baselines

DATASET, SEEDS = "ofdma/mixed/dual-v0", range(1000, 1002)


def record(env: gym.Env[dict[str, np.ndarray], np.ndarray], seed: int) -> EpisodeBuffer:
    """Run one episode of `dual`."""
    policy, seen, actions, rewards = baselines.make("dual", env), [env.reset(seed=seed)[0]], [], []
    truncated = False
    while not truncated:
        actions.append(policy.predict(seen[-1])[0])
        obs, reward, _, truncated, _ = env.step(actions[-1])
        seen.append(obs)
        rewards.append(float(reward))
    return EpisodeBuffer(
        seed=seed,
        observations={key: np.array([obs[key] for obs in seen]) for key in seen[0]},
        actions=np.array(actions),
        rewards=rewards,
        terminations=[False] * len(rewards),
        truncations=[False] * (len(rewards) - 1) + [True],
    )


if __name__ == "__main__":
    env = gym.make("ofdma_env:OFDMA-Mixed-v0", action="allocation", observation="full")
    episodes = [record(env, seed) for seed in SEEDS]
    about = {"algorithm_name": "dual", "description": "The dual allocator on the mixed cell"}
    minari.create_dataset_from_buffers(DATASET, episodes, env, eval_env=env, **about)
    print(f"{DATASET}: {minari.load_dataset(DATASET).total_steps} steps")
