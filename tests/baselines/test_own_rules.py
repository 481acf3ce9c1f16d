"""A user's rule has settings, state and compiled speed, and is tuned as a baseline is."""

import math
import pickle
from functools import partial
from typing import Annotated, Literal

import numpy as np
import pytest
from pydantic import Field

import baselines
from baselines.tuning.spaces import Span, search_space
from ofdma_env import InputError, OFDMAVectorEnv, Scenario, check_policy, evaluate
from tests import helpers
from tests.env.network.layouts import restless
from tests.helpers import EVERYTHING, FULL, small_cell

BRIEF = {"episodes": 2, "frames": 60, "warmup": 0}
SCENARIOS = {"cell": EVERYTHING, "network": restless("fluid"), "nr": restless("nr")}
each_scenario = pytest.mark.parametrize("scenario", SCENARIOS.values(), ids=SCENARIOS)
SCALE = 1.0


@baselines.rule(state=["mean_bits"])
def fair(obs, window_frames=20.0, steepness=2.0):
    obs["mean_bits"] += (obs["delivered_bits"] - obs["mean_bits"]) / window_frames
    urgency = steepness * obs["hol_delay_s"] / obs["deadline_s"] + obs["meter_levels"][..., 0] / 50
    return (1 + urgency) / (obs["mean_bits"] + 1)


@baselines.rule(state=["mean_bits"], compiled=True)
def fair_compiled(flows, window_frames=20.0, *, steepness=2.0):
    for flow in flows:
        flow.mean_bits += (flow.delivered_bits - flow.mean_bits) / window_frames
        urgency = steepness * flow.hol_delay_s / flow.deadline_s + flow.rate_level / 50
        flow.priority = (1 + urgency) / (flow.mean_bits + 1)


def rewards(rule, scenario, **settings):
    policy = baselines.from_priority(rule, scenario, **settings)
    return evaluate(policy, scenario, **BRIEF).episode_rewards


@each_scenario
def test_a_compiled_rule_scores_as_its_python_twin_and_its_settings_count(scenario):
    usual, quick = rewards(fair, scenario), rewards(fair, scenario, window_frames=2)
    assert usual != quick
    assert rewards(fair_compiled, scenario) == pytest.approx(usual, rel=1e-9)
    assert rewards(fair_compiled, scenario, window_frames=2) == pytest.approx(quick, rel=1e-9)


@each_scenario
@pytest.mark.parametrize("rule", [fair, fair_compiled])
def test_a_rule_with_state_repeats_itself_and_can_be_pickled(rule, scenario):
    policy = baselines.from_priority(rule, scenario, steepness=3)
    check_policy(policy, scenario)
    first = evaluate(policy, scenario, **BRIEF)
    assert evaluate(pickle.loads(pickle.dumps(policy)), scenario, **BRIEF) == first


def test_a_compiled_rule_runs_inside_the_frame_loop():
    policy = baselines.from_priority(fair_compiled, EVERYTHING)
    evaluate(policy, EVERYTHING, **BRIEF)
    assert len(policy._memory.seen) == 0, "predict was called"


@baselines.rule(state=["frames"])
def counting(obs):
    obs["frames"] = obs["frames"] + 1
    return obs["frames"]


@baselines.rule(state=["frames"], compiled=True)
def counting_compiled(flows):
    for flow in flows:
        flow.frames += 1
        flow.priority = flow.frames


@pytest.mark.parametrize("rule", [counting, counting_compiled])
def test_state_counts_only_the_frames_of_this_user_in_this_cell_and_episode(rule):
    scenario = restless("nr")
    envs, policy = OFDMAVectorEnv(1, scenario, **FULL), baselines.from_priority(rule, scenario)
    obs, expected, users, entered = envs.reset(seed=0)[0], 0, -2, 0
    for _ in range(2 * scenario.episode_frames):
        stayed = (obs["user_id"] == users).repeat(2, axis=1) & (obs["frame"] > 0)
        expected, users = np.where(stayed, expected, 0) + obs["present"], obs["user_id"]
        entered += (~stayed & obs["present"] & (obs["frame"] > 0)).sum()
        action, memory = policy.predict(obs)
        np.testing.assert_equal(memory.flows["frames"], expected)
        obs = envs.step(action)[0]
    assert entered > 10


def helper(x):
    return x


def calls_python(flows):
    flows[0].priority = helper(1.0)


def misspelt(flows):
    flows[0].priority = flows[0].hol_delay


def sets_no_field(flows):
    flows[0].priorty = 1.0


def takes_a_list(flows, gains=(1, 2)):
    flows[0].priority = gains[0]


def returns(flows):
    return 1 + flows.hol_delay_s


def all_at_once(flows):
    flows.priority = 1 + flows.hol_delay_s


def clips(flows):
    flows[0].priority = np.clip(flows[0].value, 0, 1)


def negative(flows):
    for flow in flows:
        flow.priority = math.log(0.5)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (calls_python, r"cannot compile line \d+: helper is not compiled; .* @numba.njit"),
        (misspelt, "unknown field 'hol_delay'; did you mean 'hol_delay_s'"),
        (sets_no_field, "unknown field 'priorty'; did you mean 'priority'"),
        (takes_a_list, "takes_a_list: gains must be a setting"),
        (returns, "returns nothing, but sets each flow.priority"),
        (all_at_once, "one flow at a time"),
        (clips, "it has no clip for such arguments"),
        (negative, "NaN or negative"),
    ],
)
def test_what_cannot_be_compiled_or_served_gets_a_short_error(function, message):
    with pytest.raises(InputError, match=message) as error:
        rewards(baselines.rule(compiled=True)(function), small_cell({}))
    assert len(str(error.value)) < 200


def test_a_compiled_rule_cannot_read_past_its_flows_and_follows_its_modules_variables(monkeypatch):
    @baselines.rule(compiled=True)
    def scaled(flows, place=1):
        flows[0].priority, flows[place].priority = 1.0, SCALE

    cell = small_cell({}, {}, snr=[3, 15])
    with pytest.raises(IndexError):
        rewards(scaled, cell, place=2)
    assert rewards(scaled, cell) == pytest.approx([4, 4])
    monkeypatch.setitem(globals(), "SCALE", 0.1)
    assert rewards(scaled, cell) == pytest.approx([2, 2])


def test_a_compiled_rule_follows_another_modules_variables_too(monkeypatch):
    @baselines.rule(compiled=True)
    def scaled(flows):
        flows[0].priority, flows[1].priority = (
            [helpers.RESOURCE_BITS * n for n in range(2)][1],
            10.0,
        )

    cell = small_cell({}, {}, snr=[3, 15])
    assert rewards(scaled, cell) == pytest.approx([2, 2])
    monkeypatch.setattr(helpers, "RESOURCE_BITS", 1.0)
    assert rewards(scaled, cell) == pytest.approx([4, 4])


def of_each_kind(
    obs,
    gain=np.sqrt(4),  # noqa: B008
    offset=0.0,
    count=3,
    share: Annotated[float, Field(ge=0, le=1)] = 0.5,
    ages=True,
    form: Literal["log", "exp"] = "exp",
    label="no setting",
):
    return obs["value"]


def test_arguments_are_settings_by_their_defaults_and_annotations():
    space = search_space(baselines.from_priority(of_each_kind, "stale-csi"))
    assert list(space.items())[:6] == [
        ("gain", Span(1e-12, math.inf)),
        ("offset", Span(-math.inf, math.inf, 1.0)),
        ("count", Span(1, math.inf, whole=True)),
        ("share", Span(0, 1, 0.4)),
        ("ages", (False, True)),
        ("form", ("log", "exp")),
    ]
    assert list(space)[6:] == list(search_space(baselines.make("max-rate", "stale-csi")))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"gian": 1}, "of_each_kind: unknown key 'gian'; did you mean 'gain'"),
        ({"share": 2}, "share: input should be less than or equal to 1, not 2"),
        ({"gain": math.nan}, "gain: input should be a finite number"),
        ({"count": 1.5}, "count: input should be a valid integer"),
    ],
)
def test_a_wrong_setting_is_named(settings, message):
    with pytest.raises(InputError, match=message):
        baselines.from_priority(of_each_kind, "mixed", **settings)


def test_names_that_are_taken_are_refused_or_warned_of(caplog):
    baselines.from_priority(lambda obs, caution=1.0: obs["value"], "mixed", caution=2)
    assert "caution= sets what every scheduler has" in caplog.text
    with pytest.raises(InputError, match="rate is already observed"):
        baselines.from_priority(baselines.rule(state=["rate"])(lambda obs: 1), "mixed")
    with pytest.raises(InputError, match="every scheduler has a setting caution; rename yours"):
        baselines.tune(lambda obs, caution=1.0: obs["value"])


def favours_the_weak(obs, favour=3.0):
    return np.array([[favour, 1.0]] * len(obs["value"]))


class FavoursTheWeak:
    def __init__(self, favour=3.0):
        self.favour = favour

    def predict(self, obs, state=None, episode_start=None, deterministic=True):
        return np.array([[math.log(self.favour) / 3, 0.0]] * len(obs)), state


@pytest.mark.parametrize("scheme", [favours_the_weak, FavoursTheWeak])
def test_tuning_finds_that_the_better_channel_should_win(scheme):
    cell, budget = small_cell({}, {}, snr=[3, 15]), baselines.Budget(episodes=1, frames=5, warmup=0)
    tuned = baselines.tune(scheme, cell, budget)
    assert tuned.settings["favour"] < 2
    assert (tuned.default_reward, tuned.reward) == pytest.approx((2, 4))


def test_tuning_skips_values_without_a_valid_priority_but_not_such_defaults():
    def split(obs, share=0.9):
        return np.array([[share, 1 - share]] * len(obs["value"]))

    cell, budget = small_cell({}, {}, snr=[3, 15]), baselines.Budget(episodes=1, frames=5, warmup=0)
    assert baselines.tune(split, cell, budget).reward == pytest.approx(4)
    with pytest.raises(InputError, match="must be 0 or more"):
        baselines.tune(partial(split, share=2.0), cell, budget)


@baselines.rule(state=["usual_rate", "tokens", "frames"], compiled=True)
def my_mlwdf(flows, best_effort=0.75, token_delay_s=0.025, window_frames=1000.0):
    cell_rate = 0.0
    for flow in flows:
        flow.frames += 1
        flow.usual_rate += (flow.mean_rate - flow.usual_rate) / min(flow.frames, window_frames)
        flow.tokens = max(
            flow.tokens + flow.min_rate_bps * 0.001 - flow.sent_bits + flow.failed_bits, 0
        )
        cell_rate += flow.usual_rate / len(flows)
    for flow in flows:
        urgency = -math.log(flow.max_loss) * (flow.hol_delay_s + 0.001) / flow.deadline_s
        if flow.min_rate_bps:
            urgency += flow.tokens / (flow.min_rate_bps * token_delay_s)
        flow.priority = urgency / max(flow.usual_rate, 1e-3)
        if flow.deadline_s == math.inf:
            flow.priority += best_effort * flow.value / cell_rate


@pytest.mark.slow
def test_mlwdf_as_a_users_function_scores_within_one_percent_of_ours_once_tuned():
    cell, budget = Scenario.load("mixed"), baselines.Budget(episodes=10)
    ours = baselines.make("mlwdf", cell, **baselines.tune("mlwdf", cell, budget).settings)
    own = baselines.from_priority(my_mlwdf, cell, **baselines.tune(my_mlwdf, cell, budget).settings)
    assert evaluate(own, cell).reward == pytest.approx(evaluate(ours, cell).reward, rel=0.01)
