"""The stand-alone scheduler, fed with what a stack would know of our own simulator."""

import copy
from typing import ClassVar

import numpy as np
import pytest

import baselines
from agents import Agent
from ofdma_env import Controller, InputError, OFDMAEnv, Scenario
from ofdma_env.sim.interface import Interface, interface_of
from tests.helpers import controlled, periodic, poisson

MIXED_USER = [
    periodic(3000, frames=7, deadline_s=0.02, whole_packets=True, drop_late=False),
    poisson(300, 400, deadline_s=0.012) | {"changes": [{"at_s": 0.1, "load": 3}]},
    {"qos": {"min_rate_bps": 1e5}},
]
SEVERAL_FLOWS = Scenario.load("lte").replace(
    cell=None, users=[{"count": 3, "snr_db": [3, 15], "speed_kmh": 30, "flows": MIXED_USER}]
)
CALM = {"cqi": 9, "cqi_age_s": 0.007, "mean_snr_db": 12}


class ByObservation:
    """A policy whose action changes with every bit of what it sees."""

    def __init__(self, scenario, **interface):
        self.interface, self.space = interface, OFDMAEnv(scenario, **interface).action_space

    def predict(self, obs, state=None, episode_start=None, deterministic=True):
        parts = obs.values() if isinstance(obs, dict) else [obs]
        self.space.seed(int(sum(np.rint(part * 64).sum() for part in parts)))
        return self.space.sample()[None], None


def cqis_of(world, levels):
    """Undo OLLA's margin, which is the scheduler's own."""
    snr = world.known.snr[0, :, : world.known.link.resources]
    margins = 10 ** (world.known.loops["margin_db"][0, :, None] / 10)
    applied = world.scheduler.olla.targets.any() and not world.scheduler.correction
    return np.searchsorted(levels, (snr * margins if applied else snr) * 1.001)


def grants_of_both(make, scenario, frames):
    """Yield each frame's grant in the environment and from a controller."""
    policy, controller = make(), Controller(make(), scenario)
    interface = Interface.of(scenario, **interface_of(policy))
    env = OFDMAEnv(scenario, grant_log=True, **vars(interface))
    obs, _ = env.reset(seed=1)
    world, frame_s, acks, state = env._simulator.world, scenario.radio.frame_s, [], None
    known, blocks = world.known, world.link_state.processes.blocks[0]
    levels, awaited = world.channel.reports.levels, {}
    for frame in range(frames):
        sent = controller.step(
            cqi=cqis_of(world, levels),
            cqi_age_s=known.report_ages[0] * frame_s,
            mean_snr_db=10 * np.log10(known.mean_snrs[0]),
            buffer_bits=known.queues.states["backlog_bits"][0],
            acks=acks,
        )
        batch = {k: v[None] for k, v in obs.items()} if isinstance(obs, dict) else obs[None]
        action, state = policy.predict(batch, state=state, episode_start=np.array([frame == 0]))
        obs, _, _, _, info = env.step(action[0])
        log, users = info["grant"], np.array(scenario.flow_users)
        rows = zip(users[log.flow], log.resource, log.mcs, log.attempt, log.power, strict=True)
        own = [
            (one.user, resource, one.mcs, one.attempt, power)
            for one in sent
            for resource, power in zip(one.resources, one.powers, strict=True)
        ]
        yield np.unique(np.reshape(list(rows), (-1, 5)), axis=0), np.reshape(own, (-1, 5))
        for one in sent:
            block = blocks[one.user, one.process]
            decoded = block["combined_sinr"] > block["needed_sinr"]
            awaited[one.user, one.process] = block["due_frame"], decoded
        due = [place for place, (at, _) in awaited.items() if at <= frame]
        acks = [(*place, awaited.pop(place)[1]) for place in due]


CASES = {
    "mlwdf on nr": ("nr", lambda cell: baselines.make("mlwdf", cell)),
    "the agent of nr": ("nr", lambda _: Agent.shipped("nr")),
    "lyapunov with several flows": (SEVERAL_FLOWS, lambda cell: baselines.make("lyapunov", cell)),
    "the agent of lte": ("lte", lambda _: Agent.shipped("lte")),
    "weights": (SEVERAL_FLOWS, lambda cell: ByObservation(cell, action="weights")),
    "slices": (controlled(SEVERAL_FLOWS), lambda cell: baselines.make("pf", cell)),
}


@pytest.mark.parametrize("case", CASES)
def test_it_grants_what_the_environment_does(case):
    scenario, retries = Scenario.load(CASES[case][0]), 0
    for of_env, own in grants_of_both(lambda: CASES[case][1](scenario), scenario, 400):
        np.testing.assert_allclose(own, of_env, rtol=1e-5)
        retries += (own[:, 3] > 1).any()
    assert retries > 3


def test_a_held_action_is_asked_for_once_in_its_frames():
    class Counting(ByObservation):
        calls = 0

        def predict(self, obs, **_):
            self.calls += 1
            return super().predict(obs)

    cell = controlled(SEVERAL_FLOWS)
    policy = Counting(cell, action="slices")
    controller, acks = Controller(policy, cell), []
    for _ in range(41):
        sent = controller.step(**CALM, buffer_bits=1000, acks=acks)
        acks = [(one.user, one.process, True) for one in sent]
        assert sent
    assert policy.calls == 3


def one_queue(**qos):
    users = [{"snr_db": 12, "flows": [periodic(1000, frames=20, **qos)]}]
    cell = Scenario.load("lte").replace(cell=None, users=users, episode_frames=5)
    return Controller(baselines.make("pf", cell), cell)


def test_a_block_is_repeated_after_each_nack_until_the_retries_are_spent():
    controller = one_queue()
    (first,) = controller.step(**CALM, buffer_bits=1000)
    assert first.flow_bits[0] >= 1000
    for attempt in (2, 3, 4):
        assert controller.step(**CALM, buffer_bits=np.nan) == []
        (again,) = controller.step(**CALM, buffer_bits=0, acks=[(0, first.process, False)])
        assert again._replace(resources=first.resources) == first._replace(attempt=attempt)
    assert controller.step(**CALM, buffer_bits=0, acks=[(0, first.process, False)]) == []


def test_feedback_that_never_comes_is_warned_of_once(caplog):
    controller, counts = one_queue(), []
    for _ in range(200):
        controller.step(**CALM, buffer_bits=1000)
        counts.append(caplog.text.count("overdue"))
    assert (counts[20], counts[-1]) == (0, 1)


def test_a_name_is_no_policy():
    with pytest.raises(InputError, match=r"baselines\.make"):
        Controller("pf", "lte")


def test_only_what_a_buffer_report_adds_is_new():
    controller, out_of_range = one_queue(), CALM | {"cqi": 0}
    for bits in (600, np.nan, 600, 1000, 990):
        assert controller.step(**out_of_range, buffer_bits=bits) == []
    twin = copy.deepcopy(controller)
    (block,) = controller.step(**CALM, buffer_bits=np.nan)
    assert 1000 <= block.flow_bits[0] < 1500
    assert controller.step(**CALM, buffer_bits=np.nan) == []
    assert twin.step(**CALM, buffer_bits=np.nan) == [block]


def test_a_policy_for_one_observation_gets_one():
    class First:
        interface: ClassVar = {"action": "assignment", "observation": "full"}

        def predict(self, obs, state=None, episode_start=None, deterministic=True):
            _, resources = obs["snr"].shape
            return np.zeros(resources, int), None

    (block,) = Controller(First(), "lte").step(**CALM, buffer_bits=1000)
    assert (block.user, block.resources) == (0, tuple(range(12)))


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ({"cqi": 16}, "cqi must be from 0 to 15"),
        ({"cqi": [1, 2]}, r"cqi must be numbers of the shape \(1, 12\)"),
        ({"mean_snr_db": np.nan}, "mean_snr_db must be from"),
        ({"cqi": 9.5}, "cqi must be whole"),
        ({"cqi_age_s": 7}, "cqi_age_s must be from 0 to 1"),
        ({"acks": [(0, True)]}, r"acks must be a list of \(user"),
        ({"buffer_bits": -1}, "buffer_bits must be from"),
        ({"acks": [(0, 0, False), (0, 1, True)]}, "process 1 of user 0 awaits no feedback"),
    ],
)
def test_a_wrong_argument_is_named_and_changes_nothing(wrong, message):
    controller = one_queue()
    controller.step(**CALM, buffer_bits=1000)
    with pytest.raises(InputError, match=message):
        controller.step(**CALM | {"buffer_bits": 0, "acks": [(0, 0, False)]} | wrong)
    assert controller.step(**CALM, buffer_bits=0, acks=[(0, 0, True)]) == []


@pytest.mark.parametrize(
    ("cell", "policy", "message"),
    [
        (Scenario.load("mixed"), "pf", "link.model"),
        (Scenario.load("nr").replace(harq=None), "pf", r"\[harq\]"),
        (Scenario.load("lte").replace(users=[{"joins_s": 1}]), "pf", "joins_s"),
        (Scenario.load("lte").replace(network={"sites": 3}, users=[{}]), "pf", "network"),
        (Scenario.load("energy"), "dtx", "sleep"),
    ],
)
def test_what_it_cannot_run_is_refused(cell, policy, message):
    with pytest.raises(InputError, match=message):
        Controller(baselines.make(policy, cell), cell)
