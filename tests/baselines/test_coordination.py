"""The schemes for networks."""

import copy
import itertools

import numpy as np
import pytest

import baselines
from baselines.coordination.central import search_powers
from baselines.coordination.problem import Problem
from ofdma_env import InputError, OFDMAEnv, Scenario, evaluate
from ofdma_env.compiled.chain import Chain
from ofdma_env.sim.simulator import of_cell
from tests.env.network.layouts import CLEAR, inside, restless, two_cells
from tests.helpers import FULL, play

COORDINATED = ["reuse-3", "soft-reuse", "pricing", "central"]
LEVELS = np.array([1, 0.2, 0.04, 0], np.float32)


def test_central_comes_near_exhaustive_search_on_three_cells():
    rng, cells, networks = np.random.default_rng(0), 3, 30
    shape = (networks, cells, 2)
    signals = 10 ** rng.uniform(1, 3, (*shape, 1)) * rng.exponential(1, (*shape, 8))
    gains = 10 ** rng.uniform(0, 2.3, (*shape, 3, 1)) * rng.exponential(1, (*shape, 3, 8))
    gains[..., -1, :], weights = 0.5, rng.uniform(0.5, 2, shape)
    others = np.array([[1, 2], [0, 2], [0, 1]])

    def worth(powers):
        noise = 1.5 + (gains[..., :2, :] * powers[:, others][:, :, None]).sum(axis=3)
        rates = np.log2(1 + signals * powers[:, :, None] / noise)
        return (weights[..., None] * rates).max(axis=2).sum(axis=1)

    def everywhere(levels):
        return np.broadcast_to(np.array(levels)[:, None], (networks, cells, 8))

    neighbours = np.broadcast_to(
        cells * np.arange(networks)[:, None, None, None] + others[:, None], (*shape, 2)
    )
    arrays = weights, signals.astype(np.float32), neighbours, gains.astype(np.float32)
    powers = np.ones((networks * cells, 8), np.float32)
    rows = (np.ascontiguousarray(array.reshape(-1, *array.shape[2:])) for array in arrays)
    problem = Problem(cells, LEVELS, 1e30, *rows, powers)
    Chain([search_powers.on(problem, 3, np.zeros((cells, cells), bool))]).run(0, networks)
    best = np.max(
        [worth(everywhere(levels)) for levels in itertools.product(LEVELS, repeat=3)], axis=0
    )
    shares = worth(powers.reshape(networks, cells, 8)) / best
    assert shares.max() <= 1 + 1e-6
    assert shares.mean() > 0.98 > 0.9 > (worth(everywhere([1, 1, 1])) / best).mean()


@pytest.mark.parametrize("seed", range(6))
def test_central_delivers_what_a_local_optimum_of_two_cells_carries(seed):
    cell = two_cells(radio={"resources": 1}, users=[{"count": 1, "places": 1}], episode_frames=5)
    _, obs, _ = inside(cell, seed=seed, **FULL)
    own, other = obs["mean_snr"][:, 0], obs["neighbour_gain"][:, 0, 0]
    choices = np.array([[1, 1], [0, 1], [1, 0]])  # on and off suffice for two links
    both, *alone = np.log2(1 + own * choices / (1 + other * choices[:, ::-1])).sum(axis=1)
    optima = [rate for rate in alone if rate > both] or [both]
    policy = baselines.make("central", cell, olla=False)
    *_, (_, _, info) = play(policy, OFDMAEnv(cell, **FULL), 5, seed)
    rate = info["delivered_bits"].sum() / 360
    assert any(rate == pytest.approx(optimum, rel=0.01) for optimum in optima)


@pytest.mark.parametrize(
    ("name", "pattern"), [("reuse-3", [3, 0, 0]), ("soft-reuse", [2, 0.5, 0.5])]
)
def test_reuse_gives_each_colour_its_third(name, pattern):
    cell = two_cells(radio={"resources": 3}, network={"sites": 3}, users=[{"places": 1}])
    obs = OFDMAEnv(cell, **FULL).reset(seed=0)[0]
    shares, powers, _ = baselines.make(name, cell).predict(obs)[0][:, :, 0].swapaxes(0, 1)
    expected = [np.roll(pattern, colour) for colour in range(3)]
    np.testing.assert_allclose(shares * powers, expected, atol=0.01)


def test_pricing_yields_to_a_neighbour_who_loses_more_but_only_once_x2_has_told_it():
    """The two sites stand together, so one alone carries far more than both."""
    close = {"sites_m": [[0, 0], [1, 0]], "x2_delay_s": 0.004}
    cell = two_cells(cell=CLEAR, network=close, users=[{"places": 1}], episode_frames=60)
    policy = baselines.make("pricing", cell, price_weight=1)
    powers = np.array(
        [
            (a[:, 0] * a[:, 1]).mean(axis=(1, 2))
            for _, a, _ in play(policy, OFDMAEnv(cell, **FULL), 60)
        ]
    )
    assert (powers[:8] == 1).all()
    assert powers[-1].min() < 0.01 < powers[-1].max()


@pytest.mark.parametrize("name", ["pricing", "central"])
def test_a_scheme_that_needs_all_cells_says_so(name):
    obs = OFDMAEnv("network", **FULL).reset(seed=0)[0]
    with pytest.raises(InputError, match="all 9 cells of each network"):
        baselines.make(name, "network").predict(of_cell(obs, 3))


@pytest.mark.parametrize("name", COORDINATED)
def test_in_a_lone_cell_each_is_lyapunov_at_even_power(name):
    def score(scheme, **settings):
        policy = baselines.make(scheme, "mixed", **settings)
        return evaluate(policy, episodes=1, frames=40, warmup=0).reward

    assert score(name) == score("lyapunov", power_control=False)


@pytest.mark.parametrize("name", baselines.names())
@pytest.mark.parametrize("link", ["fluid", "nr"])
def test_every_scheme_runs_in_each_cell_through_handovers(name, link):
    scenario = restless(link).replace(episode_frames=12)
    assert evaluate(baselines.make(name, scenario), scenario, episodes=1, warmup=0).throughput_bps


def test_a_scheme_forgets_a_place_whose_user_has_changed():
    scenario, before, fresh = restless("fluid"), None, 0
    policy, env = baselines.make("pf", scenario), OFDMAEnv(scenario, **FULL)
    obs = env.reset(seed=0)[0]
    for _ in range(30):
        action, memory = policy.predict(obs)
        new = (obs["user_id"] != before)[:, scenario.flow_users]
        assert (memory.attended[new] <= 1).all()
        fresh, before, obs = fresh + new.sum(), obs["user_id"], env.step(action)[0]
    assert fresh > 100


@pytest.mark.parametrize("name", ["central", "pricing", "hinf", "ellipsoid"])
def test_nothing_that_a_scheme_kept_of_a_places_last_user_reaches_the_next(name):
    scenario = restless("fluid")
    policy, env = baselines.make(name, scenario), OFDMAEnv(scenario, **FULL)
    obs, memory, changes = env.reset(seed=0)[0], None, 0
    for _ in range(40):
        action, next_memory = policy.predict(obs, memory)
        if memory:
            new_users = obs["user_id"] + 1 != memory.user_ids
            places = {scenario.num_users: new_users}
            places[scenario.num_flows] = new_users[:, scenario.flow_users]
            others = copy.deepcopy(memory)
            for part in others:
                if part is not others.user_ids and part.shape[1:2] in {(n,) for n in places}:
                    part[places[part.shape[1]]] = np.ones((), part.dtype)
            np.testing.assert_equal(policy.predict(obs, others), (action, next_memory))
            changes += new_users.sum()
        obs, memory = env.step(action)[0], next_memory
    assert changes > 20


@pytest.mark.slow
def test_on_the_preset_central_leads_and_steady_power_matters():
    def score(name, **settings):
        policy = baselines.make(name, Scenario.load("network"), **settings)
        return evaluate(policy, "network", episodes=2, frames=300, warmup=300).reward

    assert score("central") > 1.1 * score("lyapunov", defaults="v2")
    assert score("central") > 1.05 * score("lyapunov")
    assert 1.1 * score("lyapunov") > 1.2 * score("lyapunov", steady_power=False)
