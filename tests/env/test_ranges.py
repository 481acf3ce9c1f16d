"""Episodes that draw their load, and who is present."""

from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest

import baselines
from agents import Agent
from ofdma_bench import compare_in_ns3
from ofdma_env import (
    Controller,
    InputError,
    OFDMAEnv,
    OFDMAVectorEnv,
    Scenario,
    evaluate,
    find_capacity,
    upper_bound,
)
from tests.cells import CELLS
from tests.env.network.layouts import inside, restless
from tests.helpers import EVERYTHING, FULL, controlled, periodic, small_cell, started

LOADS, SHARES = {"load": [0.3, 2]}, {"present_share": [0.25, 1]}
BRIEFLY = {"episodes": 1, "frames": 40, "warmup": 5}


def drawn_load(cell, seed):
    return np.ravel(started(cell, seed, **FULL)[1]["load"])[0].item()


@pytest.mark.parametrize("name", CELLS)
@pytest.mark.parametrize("policy", ["lyapunov", "mlwdf", "agent", "held"])
def test_an_episode_is_that_of_the_cell_scaled_by_the_load_that_it_drew(name, policy):
    """So a baseline knows as much as it would if it had been built for that load."""
    plain = CELLS[name]()
    cell = plain.replace(ranges=LOADS)
    settings = policy in baselines.names() and dict(baselines.make(policy, plain).settings)

    def rewards(scenario, seed):
        made = baselines.make(policy, scenario, **settings) if settings else Agent.general(plain)
        held = {"hold_frames": 3} if policy == "held" else {}
        return evaluate(made, scenario, seed=seed, **BRIEFLY, **held).episode_rewards

    for seed in (0, 1):
        assert drawn_load(cell, seed) != 1
        assert rewards(cell, seed) == rewards(plain.scaled(drawn_load(cell, seed)), seed)


@pytest.mark.parametrize("name", CELLS)
def test_a_baseline_follows_each_envs_load_in_a_batch_as_in_the_frame_loop(name):
    cell, brief = CELLS[name]().replace(ranges=LOADS | SHARES), BRIEFLY | {"episodes": 4}
    policy = baselines.make("lyapunov", cell)
    stepped = SimpleNamespace(predict=policy.predict, interface=FULL)
    assert evaluate(stepped, cell, **brief) == evaluate(policy, cell, **brief)


def test_the_loads_are_even_on_a_log_scale_and_scale_the_arrivals_and_the_minimum_rates():
    cell = small_cell(periodic(100), {"qos": {"min_rate_bps": 1e4}}, ranges={"load": [0.25, 4]})
    obs, _ = OFDMAVectorEnv(1000, cell, **FULL).reset(seed=0)
    loads = obs["load"][:, 0]
    np.testing.assert_allclose(np.unique(loads), np.geomspace(0.25, 4, 16))
    assert np.log2(loads).mean() == pytest.approx(0, abs=0.12)
    np.testing.assert_allclose(obs["arrived_bits"][:, 0], 100 * loads)
    np.testing.assert_allclose(obs["min_rate_bps"][:, 1], 1e4 * loads)


def test_each_group_keeps_the_drawn_share_and_any_user_can_be_left_out():
    groups = [{"count": count, "snr_db": 10} for count in (12, 1, 1, 6)]
    envs = OFDMAVectorEnv(500, Scenario(users=groups, ranges=SHARES), **FULL)
    present = envs.reset(seed=0)[0]["present"]
    assert (present.sum(1).min(), present.sum(1).max()) == (5, 20)
    np.testing.assert_allclose(present.mean(0), 0.625, atol=0.07)
    assert np.abs(present[:, :12].mean(1) - present[:, 14:].mean(1)).max() < 1 / 12 + 1 / 6
    obs, *_, info = envs.step(envs.action_space.sample())
    np.testing.assert_equal(obs["present"], present)
    assert not info["delivered_bits"][~present].any()


def test_in_a_network_the_same_users_stay_out_through_their_handovers():
    users = [{"count": 3, "speed_kmh": 1000}]
    cell = restless("fluid").replace(users=users, ranges={"present_share": 0.5})
    batch, obs, _ = inside(cell, observation="full")
    first, places = set(obs["user_id"][obs["present"]]), obs["user_id"]
    assert 0 < len(first) < 9
    for _ in range(40):
        obs = batch.step(batch.action_space.sample())[0]
        assert set(obs["user_id"][obs["present"]]) == first
    assert (obs["user_id"] != places).any()


def test_by_id_each_episode_draws_anew_with_the_spaces_of_the_plain_cell():
    cell = small_cell(periodic(100), episode_frames=1)
    env = gym.make("ofdma_env:OFDMA-v1", scenario=cell)
    env.reset(seed=0, options={"scenario": cell.replace(ranges=LOADS)})
    arrivals = set()
    for _ in range(8):
        arrivals.add(env.step(env.action_space.sample())[-1]["arrived_bits"].item())
        env.reset()
    assert len(arrivals) > 3


def test_a_slow_actions_scheduler_follows_the_load():
    plain = controlled(EVERYTHING)
    cell = plain.replace(ranges=LOADS)

    def rewards(scenario):
        scheduler = baselines.make(
            "lyapunov", scenario, **dict(baselines.make("lyapunov", plain).settings)
        )
        env = OFDMAEnv(scenario, action="dtx", scheduler=scheduler, hold_frames=10)
        env.reset(seed=1)
        return [env.step(np.ones(env.action_space.shape))[1] for _ in range(3)]

    assert rewards(cell) == rewards(plain.scaled(drawn_load(cell, 1)))


def test_the_bound_holds():
    cell, brief = Scenario.load("mixed").replace(ranges=LOADS | SHARES), BRIEFLY | {"episodes": 3}
    best = evaluate(baselines.make("lyapunov", cell), cell, **brief).episode_rewards
    assert (np.array(upper_bound(cell, **brief).episode_rewards) >= best).all()


@pytest.mark.parametrize(
    "run",
    [
        lambda cell: Controller(baselines.make("pf", cell), cell),
        lambda cell: compare_in_ns3(["pf"], cell),
        lambda cell: find_capacity(lambda one: baselines.make("pf", one), cell),
    ],
)
def test_what_cannot_draw_refuses_the_table(run):
    with pytest.raises(InputError, match="ranges"):
        run(Scenario.load("lte").replace(ranges=LOADS))


@pytest.mark.parametrize("ranges", [{"load": [2, 1]}, {"load": 0}, {"present_share": [0.5, 2]}])
def test_a_range_that_cannot_be_drawn_from_is_named(ranges):
    with pytest.raises(InputError, match=f"ranges.{next(iter(ranges))}"):
        EVERYTHING.replace(ranges=ranges)
