"""`relative_weights=True`, and the -v1 ids that have it."""

import gymnasium as gym
import numpy as np
import pytest

from ofdma_env import InputError, OFDMAEnv
from tests.helpers import small_cell


@pytest.mark.parametrize("action", ["weights", "bids"])
@pytest.mark.parametrize(("relative", "bits"), [(False, [0, 400]), (True, [200, 0])])
def test_a_weight_is_divided_by_the_flows_long_run_rate(action, relative, bits):
    """The rates are 2 and 4, and the weak flow bids a little more."""
    env = OFDMAEnv(small_cell({}, {}, snr=[3, 15]), action=action, relative_weights=relative)
    env.reset(seed=0)
    entries = np.array([0.01, 0, -1, -1, -1, -1], np.float32)[: env.action_space.shape[0]]
    assert env.step(entries)[-1]["delivered_bits"] == pytest.approx(bits)


def test_it_needs_an_action_with_weights():
    with pytest.raises(InputError, match="relative_weights is an option of"):
        OFDMAEnv(action="discrete", relative_weights=True)


def test_v1_has_the_episodes_of_v0_and_a_better_action_of_zeros():
    rewards, arrivals = [], []
    for version in (0, 1):
        envs = gym.make_vec(f"OFDMA-Mixed-v{version}", num_envs=8)
        envs.reset(seed=0)
        steps = [envs.step(np.zeros(envs.action_space.shape)) for _ in range(300)]
        rewards.append(np.mean([step[1] for step in steps]))
        arrivals.append([step[-1]["arrived_bits"][:, :10] for step in steps])
    np.testing.assert_equal(*arrivals)
    assert rewards[1] > rewards[0] + 15
