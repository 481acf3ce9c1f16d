"""`marginal_features` and `precautions`, the two options that only bids have."""

import numpy as np
import pytest

from ofdma_env import BID_FEATURES, InputError, OFDMAVectorEnv, Scenario
from ofdma_env.qos.reward import UTILITY_FLOOR
from tests.cells import CELLS

VALUE, STAKE, DEBT = map(BID_FEATURES.index, ("value", "stake", "debt"))


def run(cell, frames=30, **options):
    """The last features as [cell, flow, feature], and each frame's bits, under bids of 0."""
    envs = OFDMAVectorEnv(2 * cell.num_cells, cell, action="bids", extra_features=(), **options)
    envs.reset(seed=0)
    steps = [envs.step(np.zeros(envs.action_space.shape)) for _ in range(frames)]
    features = steps[-1][0].reshape(envs.num_envs, -1, len(BID_FEATURES)).astype(float)
    return features, np.array([step[-1]["delivered_bits"] for step in steps])


@pytest.mark.parametrize("alpha", [0.5, 1, 2])
def test_values_and_stakes_keep_the_ratios_of_the_utilitys_slopes(alpha):
    users = [{"count": 4, "snr_db": [9, 11], "flows": [{"qos": {"min_rate_bps": 1e6}}]}]
    cell = Scenario(users=users, reward={"fairness_alpha": alpha})
    (plain, _), (own, bits) = run(cell), run(cell, marginal_features=True)
    rates = 4 * bits.mean(axis=0) / (cell.radio.bandwidth_hz * cell.radio.frame_s) + UTILITY_FLOOR
    odds, usual = (
        part[..., [VALUE, STAKE]] / (1 - part[..., [VALUE, STAKE]]) for part in (own, plain)
    )
    assert odds[..., 0].min(axis=1) == pytest.approx(1)
    wanted = rates**-alpha * usual[..., 0] / usual[..., 1]
    assert odds[..., 0] / odds[..., 1] == pytest.approx(wanted, rel=0.02)


@pytest.mark.parametrize(("preset", "owing"), [("liu", [1, 0]), ("choi", [1] * 4 + [0] * 4)])
def test_a_rate_that_is_due_in_every_frame_is_always_owed(preset, owing):
    features, _ = run(Scenario.load(preset), 2, marginal_features=True)
    assert (features[0, :, DEBT] == 1).tolist() == owing


def test_marginal_features_change_nothing_under_the_usual_reward():
    cell = Scenario.load("bursty")
    np.testing.assert_equal(run(cell), run(cell, marginal_features=True))


@pytest.mark.parametrize("hold_frames", [1, 3])
@pytest.mark.parametrize("name", CELLS)
def test_both_keep_the_features_within_their_space(name, hold_frames):
    cell = CELLS[name]().replace(reward={"fairness_alpha": 10})
    features, bits = run(cell, marginal_features=True, precautions=True, hold_frames=hold_frames)
    assert 0 <= features.min() <= features.max() <= 1
    assert bits.any()


@pytest.mark.parametrize("preset", ["stale-csi", "stefanatos"])
def test_precautions_give_the_estimate_that_scores_have(preset):
    def estimates(**options):
        envs = OFDMAVectorEnv(2, idle, observation="full", **options)
        envs.reset(seed=0)
        return [envs.step(np.zeros(envs.action_space.shape))[0]["snr"] for _ in range(60)]

    silent = {"traffic": {"model": "periodic", "period_s": 9, "packet_bits": 1}}
    idle = Scenario.load(preset).replace(users=[{"snr_db": 15, "speed_kmh": 30, "flows": [silent]}])
    own = estimates(action="bids", precautions=True)
    np.testing.assert_equal(own, estimates(action="scores"))
    assert np.mean(own) < 0.95 * np.mean(estimates(action="bids"))


def test_precautions_run_olla_where_the_link_needs_it_and_nowhere_else():
    margins = [
        np.ptp(
            run(Scenario.load(name), 200, precautions=True)[0][..., BID_FEATURES.index("margin")]
        )
        for name in ("stale-csi", "mixed")
    ]
    assert margins[0] > margins[1] == 0
    with pytest.raises(InputError, match="an OLLA of its own"):
        OFDMAVectorEnv(1, action="bids", precautions=True, olla=True)
    with pytest.raises(InputError, match="precautions is an option of action='bids'"):
        OFDMAVectorEnv(1, precautions=True)
