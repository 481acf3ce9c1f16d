"""MaskablePPO picks a flow for each resource, among those that have something to send.

python examples/maskable_ppo.py
ofdma compare --policies round-robin,pf,maskable.zip
"""

import sys

from sb3_contrib import MaskablePPO
from stable_baselines3.common.vec_env import VecNormalize

from agents import SB3VecEnv

if __name__ == "__main__":
    steps = int(sys.argv[1]) if len(sys.argv) > 1 else 500_000
    cells = SB3VecEnv(64, "mixed", action="assignment", stagger=True, max_episode_steps=500)
    cells_with_scaled_rewards = VecNormalize(cells, norm_obs=False, gamma=0.9)
    options = {"n_steps": 32, "batch_size": 512, "n_epochs": 4, "gamma": 0.9, "seed": 1000}
    MaskablePPO("MlpPolicy", cells_with_scaled_rewards, **options).learn(steps).save("maskable.zip")  # type: ignore[arg-type]
