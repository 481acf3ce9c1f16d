"""Moving users keep all that is theirs."""

import copy

import numpy as np
import pytest

import baselines
from ofdma_env import OFDMAVectorEnv, Scenario, evaluate
from ofdma_env.compiled.chain import Chain
from ofdma_env.sim.handover import handover_stages
from ofdma_env.sim.interface import Interface
from ofdma_env.sim.world import Outputs, new_world
from tests.env.network.layouts import CLEAR, by_user, inside, restless, two_cells
from tests.strategies import INTERFACES

LINKS = ["fluid", "nr"]
MADE_ANEW = (  # after any handover and before the next decision, or never used in a network
    *("present", "channel.placement", "snr", "neighbourhood", "x2", "rates", "features", "extras"),
    *("mean_snrs", "ages", "latest", "schedulable", "correction.errors", "grid.flows"),
)


def per_flow(values, scenario, user_ids):
    """Return `[user, its flow]`. Each user of `restless` has two."""
    return by_user(values.reshape(scenario.num_cells, -1, 2), user_ids)


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize("action", ["weights", "bids", "assignment"])
def test_each_users_bits_and_totals_are_conserved_through_handovers(link, action):
    scenario = restless(link)
    batch, obs, _ = inside(scenario, action=action, observation="full")
    batch.action_space.seed(0)
    balance = delivered = handovers = carried_along = 0
    for _ in range(scenario.episode_frames):
        before = obs["user_id"]
        obs, *_, info = batch.step(batch.action_space.sample())
        assert obs in batch.observation_space
        arrived, sent, dropped, backlog = (
            per_flow(info[f"{key}_bits"], scenario, obs["user_id"])
            for key in ("arrived", "delivered", "dropped", "backlog")
        )
        balance, delivered = balance + arrived - sent - dropped, delivered + sent
        np.testing.assert_allclose(balance, backlog, atol=1e-6)
        moved = (obs["user_id"] != before) & (obs["user_id"] >= 0)
        handovers += moved.sum()
        carried_along += obs["in_flight_bits"].reshape(3, -1, 2)[moved].any()
        assert not obs["present"].reshape(3, -1, 2)[obs["user_id"] < 0].any()
    assert handovers > 20
    assert carried_along > 3
    totals = info["summary"]["throughput_bps"] * scenario.episode_frames * scenario.radio.frame_s
    np.testing.assert_allclose(per_flow(totals, scenario, obs["user_id"]), delivered)


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize("reward", [None, lambda outcome: outcome["reward"]])
def test_the_bits_of_a_held_action_are_found_in_the_users_new_place(link, reward):
    scenario = restless(link)
    batch, obs, _ = inside(scenario, observation="full", hold_frames=20, reward=reward)
    balance = delivered = moved = 0
    for _ in range(3):
        before = obs["user_id"]
        obs, *_, info = batch.step(np.zeros(batch.action_space.shape))
        assert not info["delivered_bits"].reshape(3, -1, 2)[obs["user_id"] < 0].any()
        arrived, sent, dropped, backlog = (
            per_flow(info[f"{key}_bits"], scenario, obs["user_id"])
            for key in ("arrived", "delivered", "dropped", "backlog")
        )
        balance, delivered = balance + arrived - sent - dropped, delivered + sent
        np.testing.assert_allclose(balance, backlog, atol=1e-6)
        moved += (obs["user_id"] != before).sum()
    assert moved > 10
    totals = info["summary"]["throughput_bps"] * scenario.episode_frames * scenario.radio.frame_s
    np.testing.assert_allclose(per_flow(totals, scenario, obs["user_id"]), delivered)


def named_arrays(part, name=""):
    if isinstance(part, np.ndarray):
        yield name[1:], part
    for field in getattr(part, "_fields", ()):
        yield from named_arrays(getattr(part, field), f"{name}.{field}")


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize(
    ("action", "observation"), [("bids", "features"), ("bids", "full"), ("scores", "grid")]
)
def test_every_array_with_an_entry_for_a_user_or_a_flow_moves_with_it(link, action, observation):
    scenario, rng = restless(link), np.random.default_rng(0)
    interface = Interface.of(scenario, action=action, observation=observation, hold_frames=2)
    world = new_world(scenario, interface, envs=2, outputs=Outputs(payments=True))
    attachments = world.network.attachments
    handing_over = Chain(handover_stages(world, attachments))
    owned = {
        name: array.reshape(6, scenario.num_users, -1)
        for name, array in named_arrays(world)
        if array.shape[:2] in {(6, scenario.num_users), (6, scenario.num_flows)}
        and array.size
        and not any(part in name for part in MADE_ANEW)
    }
    for array in owned.values():
        array.view(np.uint8)[:] = rng.integers(1, 64, array.view(np.uint8).shape)
    before = copy.deepcopy(owned)
    attachments.moves[1, 0], attachments.move_counts[1] = [[0, 1], [2, 3]], 1
    handing_over.run(1, 2)
    own = ("accounts", "payments", "recent") if action == "bids" else ("histories", "resources")
    for part in ("meters.levels", "loops", "held.flows", *own):
        assert any(name.endswith(part) for name in owned), part
    for name, array in owned.items():
        expected = before[name].copy()
        expected[3, 1], expected[5, 3] = before[name][5, 3], before[name][3, 1]
        of_place = ["start"] if name.endswith(("states", "windows")) else []
        for field in ["first_flow", "end_flow"] if name.endswith(".ues") else of_place:
            expected[field] = before[name][field]
        assert (array == expected).all(), name


def shuttling(**network):
    """Users who cross between two cells, through shadowing that changes with every few metres."""
    cell = CLEAR | {"mobility": True, "shadowing_db": 8, "shadowing_distance_m": 5}
    scenario = two_cells(cell=cell, users=[{"count": 5, "places": 10, "speed_kmh": 120}])
    return scenario.replace(network={"measurement_s": 0.01} | network, episode_frames=3000)


@pytest.mark.parametrize("trigger_frames", [0, 40, 160])
def test_a_handover_comes_once_another_cell_has_led_for_the_time_to_trigger(trigger_frames):
    scenario = shuttling(time_to_trigger_s=trigger_frames / 1000)
    batch, _, network = inside(scenario)
    ues, gains, users = network.attachments.ues[0], network.attachments.gains[0], np.arange(10)
    led_for, last, handovers, returns = np.zeros(10), np.full(10, -np.inf), 0, 0
    for frame in range(1, 3001):
        old = ues["cell"].copy()
        batch.step(np.zeros((2, 10)))
        measured, leads = users == frame % 10, gains[users, 1 - old] > 10**0.3 * gains[users, old]
        led_for[measured] = (led_for[measured] + 10) * leads[measured]
        due = led_for > trigger_frames
        np.testing.assert_equal(ues["cell"] != old, due)
        handovers, returns = handovers + due.sum(), returns + (frame - last[due] < 1000).sum()
        led_for[due], last[due] = 0, frame
    result = evaluate(baselines.make("pf", scenario), scenario, episodes=1, warmup=0)
    assert 0 < returns < handovers
    assert result.handovers_per_s == pytest.approx(handovers / (10 * 3))
    assert result.ping_pong_share == pytest.approx(returns / handovers)


def test_a_lone_cell_has_no_figures_of_handover():
    result = evaluate(baselines.make("pf", "mixed"), episodes=1, frames=1, warmup=0)
    assert (result.handovers_per_s, result.ping_pong_share) == (None, None)


@pytest.mark.parametrize("hysteresis_db", [0, 3, 8])
def test_a_user_is_handed_over_once_another_cell_is_stronger_by_the_hysteresis(hysteresis_db):
    scenario = two_cells(
        cell=CLEAR | {"mobility": True}, users=[{"count": 20, "places": 40, "speed_kmh": 1000}]
    ).replace(network={"hysteresis_db": hysteresis_db, "measurement_s": 0.001})
    batch, _, network = inside(scenario)
    attachments, leads_db = network.attachments, []
    for _ in range(500):
        batch.step(np.zeros((2, 40)))
        for (old, _), (new, place) in attachments.moves[0, : attachments.move_counts[0]]:
            gains = attachments.gains[0, attachments.occupants[0, new, place]]
            leads_db.append(10 * np.log10(gains[new] / gains[old]))
    assert len(leads_db) >= 3
    assert hysteresis_db < min(leads_db) <= max(leads_db) < hysteresis_db + 0.2
    assert np.abs(attachments.ues["point"][0, :, None] - [0, 200]).min(axis=1).max() <= 150


def drive(frames, update_m, **cell):
    """Yield the attachments of 37 cells in which users go 0.28 m between their measurements."""
    network = {"sites": 37, "measurement_s": 0.001, "distant_update_m": update_m}
    users = [{"count": 2, "speed_kmh": 1000}]
    batch, _, state = inside(
        Scenario(cell={"path_loss": "uma", **cell}, network=network, users=users)
    )
    for _ in range(frames):
        yield state.attachments
        batch.step(np.zeros(batch.action_space.shape))


def test_to_update_distant_cells_every_2_m_moves_no_sinr_by_a_tenth_of_a_db():
    def sinrs_db(update_m):
        for attachments in drive(100, update_m, shadowing_db=0, line_of_sight="never"):
            gains = attachments.gains[0].astype(float)
            own = gains[np.arange(len(gains)), attachments.ues["cell"][0]]
            yield 10 * np.log10(own / (1 + gains.sum(1) - own))

    assert 0 < np.abs(np.subtract(list(sinrs_db(2)), list(sinrs_db(0)))).max() < 0.1


@pytest.mark.parametrize("update_m", [0, 2])
def test_every_paths_shadowing_follows_gudmundson_however_often_it_is_updated(update_m):
    steps = drive(141, update_m, shadowing_distance_m=50)
    first, *_, last = (attachments.paths["shadow"].ravel().copy() for attachments in steps)
    assert np.corrcoef(first, last)[0, 1] == pytest.approx(np.exp(-140 / 3.6 / 50), abs=0.04)
    assert last.std() == pytest.approx(1, abs=0.04)


@pytest.mark.parametrize("update_m", [0, 5])
def test_the_neighbours_stay_the_strongest_other_cells(update_m):
    network = {"sites": 7, "neighbours": 2, "distant_update_m": update_m}
    scenario = restless("fluid").replace(network=network)
    batch, _, network = inside(scenario)
    attachments = network.attachments
    for _ in range(40):
        batch.step(np.zeros(batch.action_space.shape))
        gains = attachments.gains[0].copy()
        gains[np.arange(len(gains)), attachments.ues["cell"][0]] = 0
        found = np.take_along_axis(gains, attachments.neighbours[0], axis=1)
        np.testing.assert_equal(np.sort(found), np.sort(gains)[:, -2:])
        distant = attachments.distant_gains[0].sum(axis=1, dtype=float)
        np.testing.assert_allclose(distant, np.sort(gains)[:, :-2].sum(axis=1), rtol=1e-5)


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize("interface", INTERFACES, ids=str)
def test_results_are_the_same_for_any_batch_any_threads_and_a_copy(link, interface):
    scenario = restless(link).replace(episode_frames=12)
    whole = OFDMAVectorEnv(3, scenario, threads=2, **interface)
    last = OFDMAVectorEnv(1, scenario, **interface)
    whole.reset(seed=5), last.reset(seed=7), whole.action_space.seed(0)
    for step in range(30):
        last = copy.deepcopy(last) if step == 5 else last
        actions = whole.action_space.sample()
        (obs, rewards, *_), (own, own_rewards, *_) = whole.step(actions), last.step(actions[6:])
        part = {key: obs[key][6:] for key in obs} if isinstance(obs, dict) else obs[6:]
        np.testing.assert_equal((part, rewards[6:]), (own, own_rewards))


def test_no_action_changes_the_users_paths_fading_or_arrivals():
    def course(fill):
        batch, _, network = inside(restless("nr"), observation="full")
        seen = []
        for _ in range(40):
            obs = batch.step(np.full(batch.action_space.shape, fill))[0]
            seen += [obs["user_id"], obs["arrived_bits"], network.radio.interfering.snrs.copy()]
        return seen

    np.testing.assert_equal(course(-1), course(np.arange(18) % 2))


def test_reports_keep_their_rhythm_through_handovers():
    scenario = restless("fluid").replace(reports={"period_s": 0.005, "delay_s": 0.004})
    batch, obs, _ = inside(scenario, observation="full")
    ages = []
    for _ in range(50):
        obs = batch.step(batch.action_space.sample())[0]
        ages.append(by_user(obs["report_age_s"], obs["user_id"]) * 1000)
        away = ~obs["present"][:, ::2]
        assert not obs["link_snr"][away].any()
    assert set(np.diff(ages[10:], axis=0).round().ravel()) == {1, -4}


def test_a_fair_reward_does_not_count_vacant_places():
    def reward(places):
        network, users = {"sites_m": [[0, 0], [5000, 0]]}, [{"count": 4, "places": places}]
        cell = two_cells(network=network, users=users, reward={"fairness_alpha": 1})
        batch, obs, _ = inside(cell, observation="full")
        assert obs["present"].sum(axis=1).max() < 7
        return batch.step(np.zeros(batch.action_space.shape))[1]

    assert reward(7) == pytest.approx(reward(8))
