"""The traffic models, changes on a schedule, and users who come and go."""

import numpy as np
import pytest
from scipy import stats

import baselines
from ofdma_env import build_allocation, evaluate
from tests.helpers import FULL, periodic, play, poisson, serve_shares, small_cell, started, watch


def arrivals(traffic, cells, frames, frame_s=0.001, **flow):
    """As [frame, source]."""
    scenario = small_cell(*[{"traffic": traffic, "buffer_bits": 1, **flow}] * 8)
    scenario = scenario.replace(radio={"frame_s": frame_s})
    return watch(scenario, "arrived_bits", cells, frames).reshape(frames, -1)


def mean_run(flags):
    return flags[:-1].sum() / (flags[:-1] & ~flags[1:]).sum()


def test_voice_talks_half_the_time_in_spurts_of_two_seconds():
    bits = arrivals({"model": "voice"}, 16, 3000, frame_s=0.02)
    talking = bits == 320
    assert set(np.unique(bits)) == {0, 120, 320}
    assert talking.mean() == pytest.approx(0.5, abs=0.02)
    assert talking[0].mean() == pytest.approx(0.5, abs=0.12)
    assert 0.02 * mean_run(talking) == pytest.approx(2, rel=0.07)
    assert np.mean(bits[~talking] == 120) == pytest.approx(20 / 160, rel=0.01)
    assert bits.mean() / 0.02 == pytest.approx((16_000 + 750) / 2, rel=0.03)


def test_xr_frames_have_the_sizes_and_the_jitter_of_tr_38_838():
    bits = arrivals({"model": "xr"}, 4, 5000, frame_s=0.0002)
    sizes = bits[bits > 0] / (30e6 / 60)
    assert len(sizes) == pytest.approx(32 * 60, rel=0.01)
    assert (
        stats.kstest(sizes, stats.truncnorm(-0.5 / 0.105, 0.5 / 0.105, 1, 0.105).cdf).pvalue > 0.01
    )
    gaps_ms = np.concatenate([0.2 * np.diff(np.flatnonzero(own)[1:]) for own in bits.T])
    assert gaps_ms.mean() == pytest.approx(1000 / 60, rel=0.002)
    assert gaps_ms.std() == pytest.approx(np.sqrt(2) * stats.truncnorm(-2, 2, 0, 2).std(), rel=0.05)
    assert np.abs(gaps_ms - 1000 / 60).max() <= 8.2


def test_wide_xr_sizes_are_cut_at_half_their_mean():
    bits = arrivals({"model": "xr", "size_spread": 0.5, "jitter_s": 0}, 2, 1000)
    assert [bits[bits > 0].min() / 5e5, bits.max() / 5e5] == pytest.approx([0.5, 1.5], abs=0.02)


def test_ftp3_files_are_half_a_megabyte_at_poisson_times():
    files = arrivals({"model": "ftp3", "files_per_s": 5}, 16, 500, frame_s=0.1).ravel() / 4e6
    counts = np.bincount(files.astype(int))[:4] / len(files)
    assert np.all(files % 1 == 0)
    assert counts == pytest.approx(stats.poisson(0.5).pmf(range(4)), abs=0.005)


def test_on_off_has_the_mean_and_the_autocovariance_of_its_markov_chain():
    traffic = {"model": "on-off", "peak_bps": 1e6, "on_s": 0.02, "off_s": 0.06, "packet_bits": 1000}
    on = arrivals(traffic, 16, 3000) / 1000
    assert on.mean() == pytest.approx(0.25, rel=0.03)
    for lag in (0, 5, 15, 30):
        covariance = np.mean(on[lag:] * on[: len(on) - lag]) - on.mean() ** 2
        assert covariance == pytest.approx(
            0.25 * 0.75 * np.exp(-lag * (1 / 20 + 1 / 60)), abs=0.006
        )


def test_load_makes_poisson_packets_more_frequent_and_others_larger():
    changes = [{"at_s": 0.1, "load": 3}, {"at_s": 0.2, "load": 0}, {"at_s": 0.3, "load": 0.5}]
    random, steady = (
        arrivals(flow["traffic"], 32, 400, changes=changes).reshape(4, -1)
        for flow in (poisson(50, 100), periodic(100))
    )
    assert random.mean(axis=1) == pytest.approx([50, 150, 0, 25], rel=0.03)
    assert random.var(axis=1) == pytest.approx(100 * random.mean(axis=1), rel=0.05)
    assert [set(stage) for stage in steady] == [{100}, {300}, {0}, {50}]


def test_a_schedule_repeats():
    flow = {"qos": {"min_rate_bps": 1e3}, "changes": [{"at_s": 0.003, "min_rate_bps": 2e3}]}
    scenario = small_cell(flow, repeat_s=0.005)
    assert watch(scenario, "min_rate_bps", 1, 10).ravel() == pytest.approx(
        ([1e3] * 3 + [2e3] * 2) * 2
    )
    assert [scenario.at_frame(f).flows[0].qos.min_rate_bps for f in (2, 3, 5, 9)] == [1e3, 2e3] * 2


def test_a_shorter_deadline_gives_older_bits_one_last_chance():
    flow = periodic(100, deadline_s=0.01) | {"changes": [{"at_s": 0.006, "deadline_s": 0.002}]}
    dropped = serve_shares(small_cell(flow), [0] * 6 + [1, 0, 0])["dropped_bits"]
    assert dropped == pytest.approx([0] * 6 + [400, 100, 100])


@pytest.mark.parametrize(("later_loss", "met"), [(0.5, True), (0.3, False)])
def test_qos_is_judged_by_the_limits_that_were_in_force(later_loss, met):
    changes = [{"at_s": 0.05, "max_loss": later_loss}]
    flow = periodic(200, deadline_s=0.001, max_loss=0.1) | {"changes": changes}
    seen = serve_shares(small_cell(flow, episode_frames=100), [0.9] * 50 + [0.5] * 50)
    assert seen["last"]["summary"]["qos_met"] == [met]


def test_a_meter_that_gets_shallower_does_not_spill_for_that():
    flow = periodic(200, deadline_s=0.001, max_loss=0.2) | {
        "changes": [{"at_s": 0.04, "max_loss": 0.01}]
    }
    assert not serve_shares(small_cell(flow), [0] * 40 + [1] * 5)["cost"].any()


@pytest.mark.parametrize("name", ["dual", "hinf", "goodput", "mlwdf"])
def test_a_baseline_follows_a_load_that_rises(name):
    flow = periodic(400, 10, deadline_s=0.01, max_loss=0.05) | {
        "changes": [{"at_s": 0.1, "load": 8}]
    }
    scenario = small_cell(flow, {}, snr=[3, 30], resources=6, channel={"fading": "iid"})
    assert evaluate(baselines.make(name, scenario), scenario, episodes=2, frames=1000).loss < 0.05


def visiting(*flows, **visits):
    scenario = small_cell(*flows)
    return scenario.replace(users=[user.model_dump() | visits for user in scenario.users])


def test_visits_have_their_mean_lengths_from_the_first_frame():
    scenario = visiting(*[{}] * 8, churn={"stay_s": 0.15, "away_s": 0.05})
    present = watch(scenario, "present", 64, 2000).astype(bool)
    assert [present[0].mean(), present.mean()] == pytest.approx([0.75, 0.75], abs=0.04)
    assert [mean_run(present), mean_run(~present)] == pytest.approx([150, 50], rel=0.06)


def test_a_user_who_is_away_has_nothing_and_costs_nothing():
    flows = [
        periodic(100, deadline_s=0.1),
        {"qos": {"min_rate_bps": 1e5, "max_rate_deviation_bps": 1e3}},
    ]
    scenario = visiting(flows, joins_s=0.002, leaves_s=0.005).replace(
        reward={"rate_window_frames": 0}
    )
    (env, obs), (twin, features) = started(scenario, **FULL), started(scenario, action="allocation")
    for frame in range(8):
        there = 2 <= frame < 5
        assert obs["present"].tolist() == [there] * 2
        assert {obs[key].any() for key in ("snr", "mean_snr", "backlog_bits", "min_rate_bps")} == {
            there
        }
        assert features.any() == there
        action = build_allocation([[not there], [not there]], rate=1)
        (obs, reward, *_, info), features = env.step(action), twin.step(action)[0]
        assert reward < 0 if there else reward == 0
        assert info["dropped_bits"][0] == info["abandoned_bits"][0] == (300 if frame == 4 else 0)


def test_reports_count_neither_abandoned_bits_nor_flows_that_never_came():
    users = [
        {"snr_db": -200, "leaves_s": 0.005, "flows": [periodic(100, deadline_s=0.1)]},
        {"snr_db": -200, "flows": [{"qos": {"min_rate_bps": 1e5}}]},
        {"snr_db": 10, "joins_s": 9, "flows": [{"qos": {"min_rate_bps": 1e5}}]},
    ]
    scenario = small_cell({}).replace(users=users)
    result = evaluate(baselines.make("pf", scenario), scenario, episodes=1, frames=20, warmup=0)
    assert (result.loss, result.qos_met) == (None, 0.5)


@pytest.mark.parametrize("name", ["pf", "mlwdf"])
def test_a_late_comer_gets_its_fair_share_and_no_more(name):
    users = [{"snr_db": 10}, {"snr_db": 10, "joins_s": 0.5}]
    scenario = small_cell({}, resources=8, channel={"fading": "iid"}).replace(users=users)
    env, _ = started(scenario, **FULL)
    policy = baselines.make(name, env, window_frames=1000)
    bits = np.sum([info["delivered_bits"] for *_, info in play(policy, env, 700)][500:], axis=0)
    assert 0.45 < bits[1] / bits.sum() < (0.55 if name == "mlwdf" else 0.8)


def test_what_fails_in_flight_after_its_user_has_left_is_abandoned():
    scenario = visiting(periodic(100, deadline_s=0.002), leaves_s=0.001)
    env, _ = started(scenario.replace(harq={}, episode_frames=8), **FULL)
    infos = [env.step(build_allocation([[1]], rate=9))[-1] for _ in range(8)]
    assert [sum(info[key][0] for info in infos) for key in ("dropped_bits", "abandoned_bits")] == [
        100
    ] * 2
    assert (infos[-1]["summary"]["loss"], infos[-1]["summary"]["qos_met"]) == (0, True)
