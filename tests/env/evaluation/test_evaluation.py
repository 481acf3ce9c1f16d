from types import SimpleNamespace

import numpy as np
import pytest

import baselines
from ofdma_env import InputError, OFDMAEnv, Scenario, evaluate
from ofdma_env.evaluation import scoring as evaluation
from ofdma_env.evaluation.intervals import mean_interval
from tests.helpers import FULL, periodic, play, small_cell


class Even:
    def predict(self, obs, state=None, episode_start=None, deterministic=True):
        return np.zeros((len(obs), 3)), state


def test_figures_are_those_of_stepping_the_environment_after_the_warmup():
    result = evaluate(baselines.make("pf", "mixed"), episodes=4, seed=7, frames=60, warmup=40)
    env, rewards, bits = OFDMAEnv(**FULL), [], []
    for seed in range(7, 11):
        infos = [info for *_, info in play(baselines.make("pf", env), env, 100, seed)][40:]
        rewards.append(np.mean([i["delivered_bits"].sum() / 8640 - 5 * i["cost"] for i in infos]))
        bits += [(i["delivered_bits"], i["dropped_bits"]) for i in infos]
    delivered, dropped = np.mean(bits, axis=0)
    assert result.episode_rewards == pytest.approx(rewards)
    assert result.reward == pytest.approx(np.mean(rewards))
    assert result.reward_ci == pytest.approx(mean_interval(np.array(rewards)))
    assert result.throughput_bps == pytest.approx(1000 * delivered.sum())
    assert result.loss == pytest.approx(dropped.sum() / (dropped + delivered)[:10].sum())


def test_delay_loss_and_qos_of_a_cell_that_can_be_worked_out_by_hand():
    served = periodic(2000, 20, deadline_s=0.02, max_loss=0)  # takes 10 frames, at 200 bits each
    starved = periodic(25, deadline_s=0.001, max_loss=0.5)
    scenario = small_cell(served, starved, {}, snr=[3, 1e-9, 1])
    result = evaluate(Even(), scenario, episodes=2, frames=200, warmup=40)
    assert (result.p95_delay_s, result.loss, result.qos_met) == pytest.approx((0.01, 0.2, 0.5))


def test_what_is_undefined_is_none():
    result = evaluate(Even(), small_cell({}, {}, {}), episodes=1, frames=5, warmup=0)
    assert (result.reward_ci, result.loss, result.p95_delay_s) == (None, None, None)


def test_the_size_of_the_batches_changes_nothing(monkeypatch):
    scenario = Scenario.load("mixed").replace(episode_frames=50)
    options, policy, shares = {"episodes": 5, "warmup": 10}, baselines.make("dual", scenario), []
    policy = SimpleNamespace(predict=policy.predict, interface=FULL)  # which is played in batches
    whole = evaluate(policy, scenario, **options)
    monkeypatch.setattr(evaluation, "BATCH_CELLS", 2)
    assert evaluate(policy, scenario, progress=shares.append, **options) == whole
    assert shares == sorted(shares)
    assert 0.9 < shares[-1] <= 1


@pytest.mark.parametrize("option", [{"episodes": 0}, {"frames": 1.5}, {"warmup": -1}, {"seed": -1}])
def test_a_wrong_count_is_named(option):
    with pytest.raises(InputError, match=f"{next(iter(option))} must be a whole number"):
        evaluate(Even(), **option)
