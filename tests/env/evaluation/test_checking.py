"""`check_policy` names each usual mistake, and passes what has none."""

import numpy as np
import pytest

import baselines
from ofdma_env import FEATURES, InputError, check_policy
from tests.env.network.layouts import restless
from tests.helpers import EVERYTHING


def ages(obs):
    return obs.reshape(*obs.shape[:-1], -1, len(FEATURES))[..., FEATURES.index("age")]


class Plain:
    def __init__(self, act):
        self.act = act

    def predict(self, obs, state=None, episode_start=None, deterministic=True):
        return self.act(ages(obs)), state


class Smoothing:
    """It keeps a running mean, in the state that it returns or in itself."""

    def __init__(self, leaks):
        self.leaks, self.mean = leaks, 0.0

    def predict(self, obs, state=None, episode_start=None, deterministic=True):
        before = self.mean if self.leaks or state is not None else 0.0
        self.mean = 0.9 * before + 0.1 * ages(obs)
        return self.mean, self.mean


class Masked:
    interface = {"action": "discrete"}  # noqa: RUF012

    def predict(self, obs, state=None, episode_start=None, deterministic=True, action_masks=None):
        return action_masks.argmax(axis=1), state


def for_one_env(values):
    assert values.ndim == 1
    return values - values.mean()


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        (Plain(lambda x: x[..., :3]), r"must have the shape \(3, 6\)"),
        (Plain(lambda x: np.where(x > 0.5, np.nan, x)), "is NaN, but must be finite"),
        (Plain(lambda x: np.random.default_rng().random(x.shape)), "It draws random numbers, or"),
        (baselines.from_priority(lambda obs: 0 * obs["value"], EVERYTHING), "delivers nothing"),
        (Smoothing, "pass an instance"),
        (Smoothing(leaks=True), r"frame 0 when an episode is repeated\. It keeps state"),
        (Plain(lambda x: x - x.mean()), "depends on the other envs"),
    ],
)
def test_a_mistake_is_named(policy, message):
    with pytest.raises(InputError, match=message):
        check_policy(policy, EVERYTHING)


def test_a_priority_function_that_keeps_its_own_state_is_caught():
    served = [0.0]

    def fair(obs):
        served[0] = 0.99 * served[0] + obs["delivered_bits"]
        return 1 / (served[0] + 1)

    with pytest.raises(InputError, match=r"declare it with baselines\.rule"):
        check_policy(baselines.from_priority(fair, EVERYTHING), EVERYTHING)


@pytest.mark.parametrize(
    ("policy", "scenario"),
    [
        (Smoothing(leaks=False), EVERYTHING),
        (Masked(), EVERYTHING),
        (Plain(for_one_env), EVERYTHING),
        (baselines.make("central", restless("nr")), restless("nr")),
    ],
)
def test_a_sound_policy_passes(policy, scenario):
    assert check_policy(policy, scenario) is None
