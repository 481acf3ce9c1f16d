"""Block errors, retransmission and the outer loop, against their theory."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import baselines
from ofdma_env import OFDMAEnv, OFDMAVectorEnv, Scenario, build_allocation, evaluate
from tests.helpers import FULL, periodic, poisson, small_cell, started

NR_CQI_7 = 1.4766  # from 5.9 dB


def send(scenario, cells, frames, action, **interface):
    """Repeat one action, and return each key of the observation and of info as [frame, cell]."""
    envs = OFDMAVectorEnv(cells, scenario.replace(episode_frames=frames + 1), **FULL | interface)
    envs.reset(seed=0)
    actions = np.broadcast_to(action, envs.action_space.shape)
    steps = [obs | info for obs, *_, info in (envs.step(actions) for _ in range(frames))]
    return {key: np.array([step[key] for step in steps]) for key in steps[0]}


@pytest.mark.parametrize("margin_db", [-3, -1, 0, 1])
@pytest.mark.parametrize(
    ("model", "rate", "threshold_db"), [("shannon", 2, 4.771), ("nr-cqi", NR_CQI_7, 5.9)]
)
def test_the_odds_of_an_error_fall_tenfold_with_each_waterfall(
    model, rate, threshold_db, margin_db
):
    snr, link = 10 ** ((threshold_db + margin_db) / 10), {"model": model, "waterfall_db": 2}
    scenario = small_cell({}, snr=snr, resources=50, link=link)
    seen = send(scenario, 8, 150, build_allocation(np.ones((1, 50)), rate=rate))
    errors = seen["block_errors"].sum() / seen["blocks"].sum()
    assert errors / (1 - errors) == pytest.approx(10 ** (-margin_db / 2) / 9, rel=0.06)
    assert seen["delivered_bits"].mean() == pytest.approx(5000 * rate * (1 - errors))
    assert seen["block_errors"].var() == pytest.approx(50 * errors * (1 - errors), rel=0.15)


def test_a_blocks_luck_does_not_depend_on_the_other_blocks():
    scenario = small_cell(
        {}, {}, resources=2, link={"waterfall_db": 1, "threshold_error_rate": 0.5}
    )
    alone, beside = (send(scenario, 2, 99, build_allocation([[s, 0], [0, 1]])) for s in (0, 1))
    np.testing.assert_equal(alone["block_errors"][..., 1], beside["block_errors"][..., 1])
    assert 0.4 < alone["block_errors"][..., 1].mean() < 0.6


def lossy(flow, delay, retries, error_rate=0.4):
    link = {"waterfall_db": 1, "threshold_error_rate": error_rate}
    return small_cell(
        flow, link=link, harq={"feedback_delay_s": delay / 1e3, "max_retries": retries}
    )


@pytest.mark.parametrize(("delay", "retries"), [(0, 0), (0, 2), (3, 1), (4, 3)])
def test_loss_and_delay_are_those_of_a_truncated_geometric_series(delay, retries):
    scenario = lossy(periodic(100, 25, mean_delay_s=1), delay, retries)
    envs = OFDMAVectorEnv(256, scenario.replace(episode_frames=2500), **FULL)
    envs.reset(seed=0)
    action = build_allocation(np.ones((256, 1, 1)))
    summary = [envs.step(action)[-1] for _ in range(2500)][-1]["summary"]
    chances, delays = 0.6 * 0.4 ** np.arange(retries + 1), 1 + (delay + 1) * np.arange(retries + 1)
    assert summary["loss"].mean() == pytest.approx(0.4 ** (retries + 1), rel=0.08)
    assert 1e3 * summary["mean_delay_s"].mean() == pytest.approx(
        np.average(delays, weights=chances), rel=0.03
    )
    totals = envs._simulator.world.totals.flows
    waited = totals["waiting_bits"].sum() / (256 * 100 * 100)  # by Little's law, lost bits too
    assert waited == pytest.approx(
        chances @ delays + 0.4 ** (retries + 1) * (delays[-1] + delay), rel=0.03
    )


def test_a_deadline_cuts_the_retries_short():
    scenario = lossy(periodic(100, 25, deadline_s=0.009), delay=3, retries=9)
    seen = send(scenario, 256, 1000, build_allocation([[1]]))
    assert seen["dropped_bits"].sum() / seen["arrived_bits"].sum() == pytest.approx(0.4**3, rel=0.1)


@pytest.mark.parametrize("flow", [{}, periodic(150, deadline_s=0.02, min_rate_bps=1e5)])
@pytest.mark.parametrize("observation", ["features", "full"])
def test_nothing_shows_how_a_block_fared_before_its_feedback(flow, observation):
    def steps(arrives):
        scenario = small_cell(flow, harq={"feedback_delay_s": 0.004}, reports={"delay_s": 1})
        env, _ = started(scenario, observation=observation)
        env._simulator.world.channel.snr.true[:] *= arrives
        return [env.step([0]) for _ in range(5)]

    good, bad = steps(True), steps(False)
    np.testing.assert_equal(bad[:4], good[:4])
    assert bad[4][1] < good[4][1]


@given(st.integers(0, 4), st.integers(0, 3), st.integers(1, 12), st.integers(0, 2**32 - 1))
def test_the_queue_is_that_of_a_slow_reference(delay, retries, deadline, seed):
    harq = {"feedback_delay_s": delay / 1e3, "max_retries": retries}
    scenario = small_cell(poisson(200, 70, deadline_s=deadline / 1e3), resources=2, harq=harq)
    (env, obs), rng = started(scenario, seed, **FULL), np.random.default_rng(seed)
    queue, flights = [], [([], 1)] * delay  # of (arrival, -failures, bits)
    for frame in range(60):
        queue = sorted([*queue, (frame, 0, obs["arrived_bits"][0])])
        assert obs["backlog_bits"][0] == pytest.approx(sum(b[2] for b in queue), abs=0.01)
        shares, rates = rng.integers(5, size=2) / 4, rng.choice([2, 3], size=2)  # 3 fails
        obs, *_, info = env.step(build_allocation([shares], rate=[rates]))
        room, sent = 100 * shares @ rates, []
        for place, (arrival, failures, bits) in enumerate(queue):
            moved = min(bits, room)
            room, queue[place] = room - moved, (arrival, failures, bits - moved)
            sent.append((arrival, failures, moved))
        flights.append((sent, shares @ (rates * (rates == 2)) / max(shares @ rates, 1e-9)))
        heard, success = flights.pop(0)
        queue += [
            (arrival, failures - 1, bits * (1 - success)) for arrival, failures, bits in heard
        ]
        lost = [b for b in queue if -b[1] > retries or frame - b[0] + 1 >= deadline]
        queue = [b for b in queue if b not in lost]
        assert info["delivered_bits"][0] == pytest.approx(
            success * sum(b[2] for b in heard), abs=0.01
        )
        assert info["dropped_bits"][0] == pytest.approx(sum(b[2] for b in lost), abs=0.01)


@pytest.mark.parametrize("qos", [{"mean_delay_s": 0.01}, {"min_rate_bps": 1e5}])
def test_wasting_a_queue_on_hopeless_blocks_does_not_meet_its_qos(qos):
    scenario = small_cell(periodic(2000, 20, **qos), harq={"feedback_delay_s": 0, "max_retries": 0})
    assert send(scenario, 1, 400, build_allocation([[1]], rate=30))["cost"].mean() > 0.9


def test_bits_in_flight_still_fill_the_buffer():
    scenario = lossy(periodic(150) | {"buffer_bits": 500}, delay=4, retries=3)
    seen = send(scenario, 4, 200, build_allocation([[1]]))
    assert seen["backlog_bits"].max() == pytest.approx(500)


STALE = Scenario(
    radio={"resources": 8},
    link={"model": "nr-cqi", "waterfall_db": 1},
    reports={"period_s": 0.005, "delay_s": 0.004, "quantiser": "cqi"},
    harq={},
    users=[{"snr_db": 18, "speed_kmh": 15}],
)


@pytest.mark.parametrize("target", [0.1, 0.2, 0.4])
def test_the_outer_loop_settles_on_its_target(target):
    seen = send(STALE, 16, 3000, build_allocation(np.ones((1, 8))), olla=True, olla_target=target)
    assert seen["block_errors"][500:].sum() / seen["blocks"][500:].sum() == pytest.approx(
        target, rel=0.05
    )


def test_the_outer_loop_finds_the_margin_of_the_closed_form():
    """At 1% the odds are 11 times below the threshold's, which takes log10(11) waterfalls."""
    scenario = small_cell({}, snr=100, resources=30, link={"waterfall_db": 2})
    seen = send(scenario, 4, 2000, build_allocation(np.ones((1, 30))), olla=True, olla_target=0.01)
    assert seen["margin_db"][1000:].mean() == pytest.approx(2 * np.log10(11), abs=0.1)


def test_a_user_with_a_high_margin_keeps_the_lowest_rate_and_recovers():
    scenario = small_cell({}, snr=10, link={"model": "nr-cqi"})
    env, _ = started(scenario, olla=True, olla_target=0.1, observation="full")
    env._simulator.world.known.loops["margin_db"] = 30
    margins = [env.step([0])[0]["margin_db"][0] for _ in range(700)]
    assert margins[-1] < 1


@pytest.mark.parametrize("name", ["pf", "dual", "hinf", "kim", "goodput", "round-robin"])
def test_a_baselines_own_loop_does_as_the_environments_does(name):
    def errors(env, policy):
        obs, counts = env.reset(seed=0)[0], []
        for _ in range(1500):
            obs = env.step(policy.predict(obs)[0])[0]
            counts.append((obs["block_errors"][0], obs["blocks"][0]))
        return np.divide(*np.sum(counts[300:], axis=0))

    plain, adapted = OFDMAEnv(STALE, **FULL), OFDMAEnv(STALE, **FULL, olla=True, olla_target=0.1)
    own = baselines.make(name, plain, olla_target=0.1, olla_step_db=0.5)  # the environment's step
    assert errors(plain, own) == pytest.approx(0.1, abs=0.02)
    assert errors(adapted, baselines.make(name, adapted)) == pytest.approx(0.1, abs=0.02)
    assert errors(plain, baselines.make(name, plain, olla=False, defaults="v1")) > 0.3


@pytest.mark.parametrize("name", ["dual", "kim"])
def test_schemes_that_send_just_in_time_leave_time_to_retransmit(name):
    tables = {"link": {"waterfall_db": 1}, "harq": {"feedback_delay_s": 0.002}}
    video = periodic(2000, 20, deadline_s=0.012, max_loss=0.002)
    scenario = small_cell(video, {}, snr=[3, 100], resources=4, slots=4, **tables)
    late, early = (
        evaluate(
            baselines.make(name, scenario, retry_rounds=rounds, olla_target=0.1),
            scenario,
            episodes=4,
            warmup=500,
            frames=1500,
        ).loss
        for rounds in (0, 2)
    )
    assert early < late / 2


def test_the_default_target_respects_a_deadline_that_leaves_no_retry():
    flow = periodic(100, 2, deadline_s=0.005)
    scenario = small_cell(flow, resources=4, harq={}, reports={"period_s": 0.005})
    assert evaluate(baselines.make("mlwdf", scenario), scenario, episodes=4).qos_met == 1


@pytest.mark.parametrize("preset", ["xr", "stale-csi"])
def test_the_default_target_beats_the_customary_ten_percent(preset):
    usual, customary = (
        evaluate(
            baselines.make("mlwdf", preset, olla_target=target), preset, episodes=6, frames=700
        ).reward
        for target in (None, 0.1)
    )
    assert usual > customary


def test_one_users_gap_does_not_limit_anothers_margin():
    scenario = small_cell({}, {"snr_gap_db": 30}, snr=10, link={"model": "nr-cqi"})
    env, _ = started(scenario, olla=True, observation="full")
    env._simulator.world.known.loops["margin_db"] = 10
    assert env.step([0, 0])[0]["snr"][:, 0] == pytest.approx([1, 10], rel=0.01)


def test_pf_without_the_cap_is_charged_for_padding_under_harq():
    def throughput(**tables):
        scenario = small_cell(periodic(10), {}, snr=100, resources=4, **tables)
        policy = baselines.make("pf", scenario, cap_at_backlog=False)
        return evaluate(policy, scenario, episodes=1, frames=500, warmup=100).throughput_bps

    assert throughput(harq={}) > 0.9 * throughput()


def test_a_derived_rate_allows_for_retransmissions():
    policy = baselines.make("dual", "stale-csi")
    assert evaluate(policy, "stale-csi", episodes=4, frames=1000).loss < 0.04
