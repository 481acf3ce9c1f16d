# python -m rl_zoo3.train --algo ppo --env OFDMA-Mixed-v1 --gym-packages ofdma_env --conf-file examples/zoo/ppo.yml --seed 1000
OFDMA-Mixed-v1: &ppo
  policy: MlpPolicy
  env_kwargs: {hold_frames: 5, max_episode_steps: 1000}
  n_timesteps: !!float 7e5
  n_envs: 128
  n_steps: 32
  batch_size: 1024
  n_epochs: 3
  gamma: 0.92
  gae_lambda: 0.8
  learning_rate: lin_1e-3
  normalize: "dict(norm_obs=False, norm_reward=True)"
  policy_kwargs: "dict(log_std_init=-1.7)"

OFDMA-Mixed-v0:
  <<: *ppo
  env_kwargs: {hold_frames: 2, max_episode_steps: 1000}
  gamma: 0.97
  gae_lambda: 0.85
