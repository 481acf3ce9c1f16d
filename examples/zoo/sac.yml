# python -m rl_zoo3.train --algo sac --env OFDMA-Mixed-v1 --gym-packages ofdma_env --conf-file examples/zoo/sac.yml --seed 1000
OFDMA-Mixed-v1:
  policy: MlpPolicy
  env_kwargs: {hold_frames: 10, max_episode_steps: 500}
  n_timesteps: !!float 1.5e5
  n_envs: 32
  buffer_size: 150000
  learning_starts: 2000
  batch_size: 128
  train_freq: 1
  gradient_steps: 1
  gamma: 0.8
  tau: 0.02
  ent_coef: 0.005
  learning_rate: lin_5e-4
  normalize: "dict(norm_obs=False, norm_reward=True)"
  policy_kwargs: "dict(net_arch=[64, 64])"
