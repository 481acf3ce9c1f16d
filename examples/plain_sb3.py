"""Stable-baselines3 as it comes: PPO in subprocesses, and `evaluate_policy` on a baseline."""

from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import SubprocVecEnv

import baselines

ID = "ofdma_env:OFDMA-Mixed-v0"

if __name__ == "__main__":
    envs = make_vec_env(ID, n_envs=2, seed=1000, vec_env_cls=SubprocVecEnv)
    model = PPO("MlpPolicy", envs, n_steps=256, seed=1000).learn(2048)  # learning takes millions
    envs.close()

    full = {"action": "allocation", "observation": "full"}
    for name, policy, keywords in (
        ("ppo", model, {}),
        ("mlwdf", baselines.make("mlwdf", "mixed"), full),
    ):
        envs = make_vec_env(ID, n_envs=2, seed=0, env_kwargs=keywords)  # the same episodes for both
        total, _ = evaluate_policy(policy, envs, n_eval_episodes=2)
        print(f"{name}: {total:.2f}")
