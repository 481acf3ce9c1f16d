"""Layouts, antennas, buildings and attachment."""

import numpy as np
import pytest
import torch

from ofdma_env import InputError, OFDMAVectorEnv, Scenario
from ofdma_env.phy.network.antenna import column_gain, element_gain_db, new_antenna
from ofdma_env.phy.network.layout import SIXTH, reuse_colours, site_points, wrap_shift
from ofdma_env.phy.network.propagation import offset_from
from ofdma_env.phy.path_loss import loss_db, new_path_loss, new_sight, sight_probability
from ofdma_env.scenario.network import CLUSTERS, MAX_CELLS, Network
from ofdma_env.scenario.sections import Cell
from tests.env.network.layouts import CLEAR, inside, two_cells
from tests.env.sim.test_limits import peak_bytes


def test_the_calibration_of_tr_38_901():
    antenna = {"sectors": 3, "antenna_elements": 10, "tilt_deg": 12}
    scenario = Scenario(
        radio={"carrier_hz": 6e9, "resources": 1},
        channel={"fading": "none"},
        cell={"path_loss": "uma"},
        network={"sites": 19, "indoor_share": 0.8, "high_loss_share": 0.5, **antenna},
        users=[{"count": 10, "places": 40}],
    )
    _, obs, network = inside(scenario, 20, observation="full")
    signal = obs["mean_snr"][obs["present"]]
    others = (obs["neighbour_gain"].sum(axis=2) + obs["distant_gain"])[obs["present"]]
    geometry_db = np.percentile(10 * np.log10(signal / others), [5, 50, 95])
    snr_db = np.percentile(10 * np.log10(signal), [5, 50, 95])
    assert geometry_db == pytest.approx([-1.0, 8.6, 25.6], abs=1.5)
    coupling_db = network.attachments.model.lossless_snr_db - snr_db
    assert coupling_db == pytest.approx([150.4, 120.3, 86.0], abs=1.5)


@pytest.mark.parametrize("sites", [count for count in CLUSTERS if 7 <= count <= MAX_CELLS][::6])
def test_under_wrap_around_every_site_has_six_neighbours_and_sees_the_same_layout(sites):
    network = Network(sites=sites, site_distance_m=100)
    points, shifts = site_points(network), np.r_[0, wrap_shift(network) * SIXTH ** np.arange(6)]
    gaps = np.sort([[abs(offset_from(shifts, a, b)) for b in points] for a in points[::5]])
    assert gaps[0, :7] == pytest.approx([0] + [100] * 6)
    np.testing.assert_allclose(gaps, gaps[[0] * len(gaps)], atol=1e-6)


@pytest.mark.parametrize("sites", [9, 12])
def test_neighbours_differ_in_colour(sites):
    network = Network(sites=sites)
    points, colours = site_points(network), reuse_colours(network)
    shifts = np.r_[0, wrap_shift(network) * SIXTH ** np.arange(6)]
    near = np.array([[0 < abs(offset_from(shifts, a, b)) < 501 for b in points] for a in points])
    assert not (near & (colours[:, None] == colours)).any()
    in_a_row = Network(sites_m=[[100 * site, 0] for site in range(6)])
    assert reuse_colours(in_a_row).tolist() == [0, 1, 2] * 2


def test_the_antenna_has_its_gain_its_beamwidth_and_its_first_null():
    antenna, degree = new_antenna(Network(sectors=3, antenna_elements=10, tilt_deg=12)), np.pi / 180
    gains = [element_gain_db(antenna, 1, azimuth * degree, 0) for azimuth in (120, 152.5, -60)]
    assert gains == pytest.approx([8, 5, -22])
    assert column_gain(antenna, 12 * degree) == pytest.approx(10)
    assert column_gain(antenna, np.arcsin(np.sin(12 * degree) + 0.2)) < 1e-6


@pytest.mark.slow
def test_urban_micro_equals_sionnas():
    from sionna.phy.channel.tr38901 import PanelArray, UMi

    def array():
        return PanelArray(1, 1, "single", "V", "omni", 3.5e9)

    distances_m = np.array([15.0, 60, 200, 900])
    places = torch.tensor([[[d, 0, 1.5] for d in distances_m]], dtype=torch.float32)
    model, cell = UMi(3.5e9, "low", array(), array(), "downlink"), Cell(path_loss="umi")
    for in_sight in (True, False):
        still, site = torch.zeros(1, 4, 3), torch.tensor([[[0, 0, 10.0]]])
        outdoors = torch.zeros(1, 4, dtype=torch.bool)
        model.set_topology(places, site, still, 0 * site, still, outdoors, in_sight)
        ours = [loss_db(new_path_loss(cell, 3.5e9), d, in_sight) for d in distances_m]
        assert ours == pytest.approx(model._scenario.basic_pathloss.ravel().tolist(), abs=0.02)
    theirs = model._scenario.los_probability.ravel().tolist()
    assert sight_probability(new_sight(cell), distances_m, 1.5) == pytest.approx(theirs, abs=1e-5)


def test_below_6_ghz_each_path_loses_20_db_and_half_a_db_for_up_to_25_m():
    def gains_db(**network):
        users, cell = [{"count": 100, "places": 200}], CLEAR | {"power_dbm": 20}
        scenario = two_cells(users=users, cell=cell).replace(network=network)
        return 10 * np.log10(inside(scenario, 10)[2].attachments.gains[..., :2])

    losses_db = gains_db() - gains_db(indoor_share=1, indoor_loss="below-6-ghz")
    quantiles = np.quantile(losses_db, [0, 0.25, 0.5, 0.75, 1])
    assert quantiles == pytest.approx(np.linspace(20, 32.5, 5), abs=0.3)
    assert abs(np.corrcoef(losses_db.reshape(-1, 2).T)[0, 1]) < 0.07
    # Table 7.4.3-2 at 3.5 GHz: a wall of 12.7 dB, and a mean of 25 / 3 m.
    assert (gains_db() - gains_db(indoor_share=1)).mean() == pytest.approx(12.7 + 25 / 6, abs=0.3)
    np.testing.assert_equal(gains_db(indoor_loss="below-6-ghz"), gains_db())


def test_users_are_dropped_by_the_loads_and_attach_to_their_strongest_cell():
    network = {"sites": 3, "site_loads": [3, 1, 0]}
    scenario = two_cells(network=network, users=[{"count": 10, "places": 30}])
    _, obs, state = inside(scenario, 100, observation="full")
    gains = state.attachments.gains
    np.testing.assert_equal(state.attachments.ues["cell"], gains.argmax(axis=2))
    counts = obs["present"].sum(axis=1).reshape(100, 3)
    assert counts.mean(axis=0) == pytest.approx([22.5, 7.5, 0], abs=0.8)


def test_a_full_cell_passes_on_the_users_who_lose_least_by_it():
    scenario = two_cells(users=[{"count": 3, "places": 3}])
    attachments = inside(scenario, 20)[2].attachments
    for gains, cells in zip(attachments.gains, attachments.ues["cell"], strict=True):
        assert cells[np.argsort(gains[:, 1] / gains[:, 0])].tolist() == [0] * 3 + [1] * 3


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"network": {"sites": 8}}, r"sites must tile the plane, as \[4, 7, 9\] do"),
        ({"network": {"sites": 91, "sectors": 3}}, "273 cells; the limit is 256"),
        ({"network": {"sectors": 2}}, "sectors must be 1 or 3"),
        ({"network": {"site_loads": [1, 2]}}, "site_loads needs 7 numbers"),
        ({"network": {"sites_m": [[0, 0]], "wrap_around": True}}, "has no wrap_around"),
        (
            {"network": {"high_loss_share": 0.5, "indoor_loss": "below-6-ghz"}},
            "high_loss_share needs indoor_loss",
        ),
        ({"network": {"tilt_deg": 5}}, "tilt_deg needs sectors"),
        ({"network": {"site_distance_m": 20}}, "cell.min_distance_m: leaves no room"),
        ({"cell": None}, r"network: needs a \[cell\] table"),
        ({"interference": {}}, "interference: a .network. makes its own"),
        ({"users": [{"snr_db": 3}]}, r"users\[0\].snr_db: in a"),
        ({"users": [{"count": 3, "places": 2}]}, "places must be at least count"),
        ({"users": [{"places": 2}], "network": None}, r"users\[0\].places: needs a"),
        ({"users": [{"count": 300}], "network": {"sites": 61}}, "the limit is 16384"),
    ],
)
def test_what_makes_no_sense_is_refused_by_its_key(tables, message):
    with pytest.raises(InputError, match=message):
        two_cells(**tables)


def test_a_batch_of_networks_that_is_too_large_is_refused_before_it_is_allocated():
    def attempt():
        with pytest.raises(InputError, match="the limit is 8 GiB"):
            OFDMAVectorEnv(
                300, two_cells(cell=CLEAR, network={"sites": 256}, users=[{"count": 60}])
            )

    assert peak_bytes(attempt) < 5e6
