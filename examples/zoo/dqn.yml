# python -m rl_zoo3.train --algo dqn --env OFDMA-Mixed-v0 --gym-packages ofdma_env --conf-file examples/zoo/dqn.yml --seed 1000
OFDMA-Mixed-v0:
  policy: MlpPolicy
  env_kwargs: {action: discrete, hold_frames: 4, max_episode_steps: 500}
  n_timesteps: !!float 3e5
  n_envs: 32
  buffer_size: 300000
  learning_starts: 5000
  batch_size: 256
  train_freq: 1
  gamma: 0.85
  target_update_interval: 5000
  exploration_fraction: 0.3
  exploration_final_eps: 0.2
  learning_rate: lin_1e-3
  normalize: "dict(norm_obs=False, norm_reward=True)"
  policy_kwargs: "dict(net_arch=[128, 64])"
