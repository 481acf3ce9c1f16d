# python -m rl_zoo3.train --algo ppo --env OFDMA-Mixed-v0 --gym-packages ofdma_env --conf-file examples/zoo.yml
OFDMA-Mixed-v0:
  policy: agents.FlowPolicy
  n_timesteps: !!float 2e6
  n_envs: 8
  n_steps: 256
  batch_size: 512
  n_epochs: 2
  gamma: 0.97
  gae_lambda: 0.9
  learning_rate: lin_3e-3
  normalize: "dict(norm_obs=False, norm_reward=True)"
