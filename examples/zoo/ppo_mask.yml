# RL Zoo does not list MaskablePPO. benchmarks/stock.py adds it as ppo_mask, and runs this file.
OFDMA-Mixed-v0:
  policy: MlpPolicy
  env_kwargs: {action: discrete, hold_frames: 4, max_episode_steps: 1000}
  n_timesteps: !!float 5e5
  n_envs: 128
  n_steps: 32
  batch_size: 1024
  n_epochs: 3
  gamma: 0.92
  gae_lambda: 0.8
  ent_coef: 0.003
  learning_rate: lin_2e-3
  normalize: "dict(norm_obs=False, norm_reward=True)"
