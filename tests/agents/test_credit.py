"""What a flow is credited with where feedback is late."""

import numpy as np
import pytest
import torch
from gymnasium import spaces

from agents import Agent, FlowPolicy
from agents.learning.ppo.rollouts import FlowRollouts
from ofdma_env import BID_FEATURES, FEATURES, OFDMAVectorEnv, Scenario


@pytest.mark.parametrize("feedback_frames", [0, 3])
def test_an_outcome_counts_in_full_until_its_feedback_is_due(feedback_frames):
    """With a critic of 0, a lone reward k frames on has the weight gamma^k x lambda^(k - delay)."""
    boxes = spaces.Box(0, 1, (len(FEATURES),)), spaces.Box(-1, 1, (1,))
    options = {"flows": 1, "twins": 1, "feedback_frames": feedback_frames}
    buffer, zero = FlowRollouts(10, *boxes, "cpu", 0.5, 0.9, **options), torch.zeros(1)
    for frame in range(10):
        reward, starts = np.array([[frame == 8]]), np.array([frame == 2])
        buffer.add(np.ones((1, len(FEATURES))), np.zeros((1, 1)), reward, starts, zero, zero)
    buffer.compute_returns_and_advantage(zero, np.zeros(1))
    weights = [0.9**k * 0.5 ** max(k - feedback_frames, 0) for k in range(6, -1, -1)]
    advantages = buffer.advantages.ravel()
    assert advantages / advantages[8] == pytest.approx([0, 0, *weights, 0], rel=1e-5)


def test_on_the_nr_link_a_flow_pays_for_just_the_frames_in_which_it_is_sent():
    agent = Agent.shipped("nr").untrained()
    envs = OFDMAVectorEnv(1, "nr", grant_log=True, **vars(agent.interface))
    (obs, _), repeats = envs.reset(seed=0), 0
    for _ in range(200):
        obs, *_, info = envs.step(agent.predict(obs)[0])
        (grant,) = info["grant"]
        assert set(np.flatnonzero(envs.bid_payments[0])) == set(grant.flow)
        repeats += (grant.attempt > 1).any()
    assert repeats > 10


def test_the_rest_of_a_whole_packet_has_the_stake_of_all_of_it():
    def stakes(whole):
        flow = {"traffic": {"model": "periodic", "period_s": 0.02, "packet_bits": 1e6}}
        flow["qos"] = {"deadline_s": 0.02, "max_loss": 0.01, "whole_packets": whole}
        cell = Scenario.load("nr").replace(users=[{"snr_db": 20, "flows": [flow]}])
        envs = OFDMAVectorEnv(1, cell, action="bids")
        envs.reset(seed=0)
        for _ in range(60):
            obs, *_ = envs.step(np.zeros((1, 3)))
            stake, backlog = (
                obs[0, BID_FEATURES.index("stake")],
                envs.observe_fully()["backlog_bits"],
            )
            if 0 < backlog.item() < 5e5:
                return stake / (1 - stake), backlog.item()
        raise AssertionError("half a packet was never left")

    (whole, left_bits), (usual, _) = stakes(True), stakes(False)
    assert whole / usual == pytest.approx(1e6 / left_bits, rel=1e-4)


def test_the_critic_of_credits_sees_no_feature_that_a_flows_own_bids_move():
    envs = OFDMAVectorEnv(1, action="bids")
    own = envs.single_observation_space, envs.single_action_space
    policy, obs = FlowPolicy(*own, lambda _: 0, per_flow=True), torch.rand(16, len(BID_FEATURES))
    unseen = []
    for place, name in enumerate(BID_FEATURES):
        other = obs.index_fill(1, torch.tensor(place), 0.0)
        if policy.predict_values(other.view(1, -1)).equal(policy.predict_values(obs.view(1, -1))):
            unseen.append(name)
    assert unseen == ["price", "recent_price", "usual_price", "usual_weight"]
