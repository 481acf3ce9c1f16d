"""What the cells do to each other, and what they learn of it."""

import numpy as np
import pytest

from ofdma_env import OFDMAEnv, Scenario, build_allocation
from tests.env.network.layouts import CLEAR, by_user, inside, two_cells
from tests.helpers import FULL, arrays_in, periodic
from tests.strategies import ACTIONS

ONE_EACH = [{"count": 1, "places": 1}]
RESOURCE_BITS = 360.0


def gains_by_hand(network):
    """The SNR of the user in each cell from each site, by the default link budget."""
    ues = network.attachments.ues[0]
    distances_m = np.abs(ues["point"][np.argsort(ues["cell"]), None] - np.array([0, 200]))
    noise_dbm = -174 + 7 + 10 * np.log10(2 * 360e3)
    return 10 ** ((43 - noise_dbm - 15.3 - 37.6 * np.log10(distances_m)) / 10)


@pytest.mark.parametrize("powers", [[[1, 1], [1, 1]], [[1.5, 0.5], [0.1, 1.2]], [[1, 1], [0, 0]]])
def test_two_cells_carry_what_the_closed_form_says_and_no_more(powers):
    batch, _, network = inside(two_cells(users=ONE_EACH), **FULL)
    gains, powers = gains_by_hand(network), np.array(powers)
    own, other = np.diag(gains)[:, None], np.diag(gains[:, ::-1])[:, None]
    rates = np.log2(1 + own * powers / (1 + other * powers[::-1]))
    for factor, bits in ((1, rates.sum(axis=1) * RESOURCE_BITS), (1.002, [0, 0])):
        action = build_allocation(powers[:, None] > 0, powers[:, None], factor * rates[:, None])
        assert batch.step(action)[-1]["delivered_bits"].ravel() == pytest.approx(bits, rel=1e-5)


def test_a_scheduler_sees_the_last_frames_interference_and_with_silent_neighbours_the_snr():
    batch, obs, network = inside(two_cells(users=ONE_EACH), **FULL)
    (own, other), _ = gains_by_hand(network)
    assert obs["snr"][0, 0] == pytest.approx([own / (1 + other)] * 2, rel=1e-5)
    obs = batch.step(build_allocation([[[1, 1]], [[0.5, 0]]], power=[[[1]], [[1.5]]]))[0]
    assert obs["snr"][0, 0] == pytest.approx([own / (1 + 0.75 * other), own], rel=1e-5)
    assert obs["link_snr"][0, 0, :, 0] == pytest.approx([own, other, 0], rel=1e-5)
    assert (obs["mean_snr"][0, 0], obs["neighbour_gain"][0, 0, 0]) == pytest.approx(
        (own, other), rel=1e-5
    )


@pytest.mark.parametrize("observation", ["features", "full"])
def test_nothing_shows_a_neighbours_action_until_a_report_or_x2_has_had_time(observation):
    late = two_cells(users=ONE_EACH, reports={"delay_s": 0.003}, episode_frames=20)
    (one, _, _), (twin, _, _) = (
        inside(late, action="allocation", observation=observation) for _ in "ab"
    )
    alike = []
    for _ in range(5):
        pair = (
            batch.step(build_allocation([[[0, 0]], [[on, on]]]))[0]
            for batch, on in ((one, 1), (twin, 0))
        )
        firsts = ([array[0] for array in arrays_in(obs)] for obs in pair)
        alike.append(all(map(np.array_equal, *firsts)))
    assert alike == [True] * 3 + [False] * 2


def test_x2_brings_each_cells_power_and_its_harm_one_period_late():
    cell = two_cells(users=ONE_EACH).replace(network={"x2_delay_s": 0.004})
    batch, _, network = inside(cell, **FULL)
    action = build_allocation([[[1, 1]], [[1, 0]]], power=[[[1]], [[0.5]]], rate=0.01)
    seen = [batch.step(action)[0] for _ in range(8)]
    assert [obs["neighbour_power"][0].tolist() for obs in seen[6:]] == [[1, 1], [0.5, 0]]
    assert seen[-1]["neighbour_load"][0].item() == 0.25
    (own, other), _ = gains_by_hand(network)
    rate_at = np.log2(1 + own / (1 + other * np.array([0.4999, 0.5001])))
    assert seen[-1]["harm"][1, 0] == pytest.approx(-np.diff(rate_at).item() / 0.0002, rel=1e-3)


def test_a_neighbours_link_fades_and_apart_from_the_serving_one():
    cell = two_cells(channel={"time_correlation": "none"}, users=ONE_EACH)
    batch, obs, _ = inside(cell, **FULL)
    means = [obs["mean_snr"][0, 0], obs["neighbour_gain"][0, 0, 0]]
    gains = (
        np.array(
            [batch.step(np.zeros((2, 3, 1, 2)))[0]["link_snr"][0, 0, :2, 0] for _ in range(1900)]
        )
        / means
    )
    assert (*gains.mean(axis=0), *gains.var(axis=0)) == pytest.approx([1] * 4, abs=0.2)
    assert abs(np.corrcoef(gains.T)[0, 1]) < 0.08


def test_that_distant_cells_do_not_fade_moves_the_sinr_little():
    def percentiles_db(neighbours):
        cell = two_cells(
            channel={},
            radio={"resources": 8},
            cell={"path_loss": "uma"},
            network={"sites": 19, "neighbours": neighbours},
            users=[{"count": 10}],
        )
        obs = inside(cell, 20, observation="full")[1]
        return np.percentile(10 * np.log10(obs["snr"][obs["present"]]), [5, 50, 95])

    exact = percentiles_db(18)
    assert percentiles_db(3) == pytest.approx(exact, abs=0.2)
    assert percentiles_db(1) != pytest.approx(exact, abs=0.1)


@pytest.mark.parametrize("interface", ACTIONS, ids=str)
@pytest.mark.parametrize("link", ["nr-cqi", "nr"])
def test_a_network_of_one_cell_equals_the_single_cell(interface, link):
    group = {
        "count": 3,
        "distance_m": 900,
        "speed_kmh": 30,
        "flows": [{}, periodic(500, 3, deadline_s=0.01)],
    }
    alone = Scenario(
        radio={"resources": 5},
        link={"model": link},
        reports={"delay_s": 0.002},
        harq={},
        cell=CLEAR | {"radius_m": 1000},
        users=[group],
    )
    envs = [
        OFDMAEnv(cell, **interface)
        for cell in (alone, alone.replace(network={"sites_m": [[0, 0]]}))
    ]
    firsts, actions = [env.reset(seed=3)[0] for env in envs], envs[0].action_space
    np.testing.assert_allclose(*firsts, atol=1e-5)
    actions.seed(0)
    for action in [actions.sample() for _ in range(40)]:
        single, joint = (env.step(np.reshape(action, env.action_space.shape)) for env in envs)
        np.testing.assert_allclose(single[0], joint[0], atol=1e-4)
        assert single[1] == pytest.approx(joint[1], abs=1e-6)


@pytest.mark.parametrize("action", ["weights", "bids"])
@pytest.mark.parametrize("link", ["shannon", "nr"])
def test_an_action_lowers_or_mutes_sub_bands_and_the_rates_follow(action, link):
    cell = two_cells(radio={"resources": 6}, link={"model": link}, users=ONE_EACH)
    batch, _, network = inside(cell, action=action, power_subbands=3, olla=False, grant_log=True)
    actions = np.zeros(batch.action_space.shape)
    actions[:, -3:] = [[0.5, -0.1, -1], [-1, -1, -1]]
    batch.step(actions)
    obs, *_, info = batch.step(actions)
    assert network.radio.powers[0, :2, :6].ravel() == pytest.approx(
        [1, 1, 10**-0.2, 10**-0.2] + [0] * 8
    )
    assert info["grant"][0].result.all()
    assert obs.shape == (2, len(batch.interface.features) + 9)


def test_users_are_known_by_their_ids():
    _, obs, network = inside(two_cells(users=[{"count": 4}]), observation="full")
    expected = network.attachments.gains[0].max(axis=1)
    assert by_user(obs["mean_snr"], obs["user_id"]) == pytest.approx(expected)


def test_the_silence_of_an_uplink_slot_is_not_measured_as_a_lack_of_interference():
    radio, link = {"resources": 2, "frame_s": 0.0005}, {"model": "nr", "tdd_pattern": "DU"}
    batch, first, _ = inside(two_cells(users=ONE_EACH, radio=radio, link=link), olla=False, **FULL)
    for _ in range(2):
        obs = batch.step(build_allocation(np.ones((2, 1, 2))))[0]
    assert obs["snr"] == pytest.approx(first["snr"], rel=1e-5)
    assert (obs["snr"][..., 0] < 0.99 * obs["mean_snr"]).all()
