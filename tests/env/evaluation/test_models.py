"""Other people's models: each is scored as `evaluate_policy` scores it, or else refused."""

import inspect
import json
import logging
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import stable_baselines3
import torch
from stable_baselines3 import A2C, DQN, PPO, SAC
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import (
    SubprocVecEnv,
    VecEnvWrapper,
    VecFrameStack,
    VecNormalize,
)

from agents import FlowPolicy, SB3VecEnv
from ofdma_env import FEATURES, InputError, OFDMAEnv, Scenario, evaluate
from ofdma_env.sim.interface import KEYWORDS_ATTRIBUTE
from tests.commands import ofdma
from tests.helpers import small_cell

pytestmark = pytest.mark.filterwarnings("ignore:.*render_mode")

ID, FRAMES = "ofdma_env:OFDMA-v0", 30
TEXT = f"""episode_frames = {FRAMES}
radio = {{ resources = 4 }}
link = {{ model = "nr-cqi", waterfall_db = 1 }}
reports = {{ delay_s = 0.003 }}
[[users]]
count = 2
snr_db = [5, 20]
speed_kmh = 60
flows = [{{}}, {{ traffic = {{ model = "poisson", rate_bps = 3e5, packet_bits = 900 }} }}]
"""
BRIEF = ["--scenario", "cell.toml", "--episodes", "2", "--warmup", "0"]


@pytest.fixture(autouse=True)
def _beside_a_cell(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("cell.toml").write_text(TEXT)


def cells(wrapper=None, count=2, **keywords):
    return make_vec_env(
        ID, count, env_kwargs={"scenario": "cell.toml", **keywords}, wrapper_class=wrapper
    )


def trained(env, algorithm=PPO, policy="MlpPolicy", **options):
    """A model whose actions depend strongly on what it sees."""
    accepted = inspect.signature(algorithm).parameters
    brief = {"n_delta": 1} if "n_delta" in accepted else {"n_steps": 32}
    brief = {"learning_starts": 64, "buffer_size": 100} if "buffer_size" in accepted else brief
    model = algorithm(policy, env, seed=0, **brief | options).learn(64)
    with torch.no_grad():
        for parameter in model.policy.parameters():
            parameter.normal_(0, 0.3)
    return model


def theirs(model, score=evaluate_policy):
    env = model.get_env()
    if normaliser := model.get_vec_normalize_env():
        normaliser.training = False
    env.seed(0)
    return pytest.approx(score(model, env, 2)[0] / FRAMES, rel=1e-5)


def ours(model, **keywords):
    return evaluate(model, "cell.toml", episodes=2, warmup=0, **keywords).reward


def from_the_command(name):
    result = ofdma("compare", "--policies", name, *BRIEF, "--json")
    assert "is a pickle" in result.stderr
    return json.loads(result.stdout)["policies"][name]["reward"]


def stacked_and_flat(env):
    return gym.wrappers.FlattenObservation(gym.wrappers.FrameStackObservation(env, 3))


SETUPS = {
    "plain": lambda: trained(cells()),
    "olla": lambda: trained(cells(olla=True, water_filling=True)),
    "assignment": lambda: trained(cells(action="assignment"), A2C),
    "discrete": lambda: trained(cells(action="discrete"), DQN),
    "sac": lambda: trained(cells(action="bids", backoff=True), SAC, use_sde=True),
    "native": lambda: trained(SB3VecEnv(2, "cell.toml", olla=True), policy=FlowPolicy),
    "full": lambda: trained(cells(observation="full"), policy="MultiInputPolicy"),
}
WRAPPED = {
    "normalised": lambda: trained(VecNormalize(cells())),
    "normalised native": lambda: trained(VecNormalize(SB3VecEnv(2, "cell.toml"))),
    "stacked": lambda: trained(VecFrameStack(VecNormalize(cells()), 3)),
    "stacked first": lambda: trained(VecNormalize(VecFrameStack(cells(), 3))),
    "gymnasium": lambda: trained(VecNormalize(cells(stacked_and_flat))),
    "time": lambda: trained(cells(gym.wrappers.TimeAwareObservation)),
}


@pytest.mark.parametrize("setup", SETUPS | WRAPPED)
def test_a_model_is_scored_as_its_own_environment_scores_it(setup):
    model = (SETUPS | WRAPPED)[setup]()
    assert ours(model) == theirs(model)


@pytest.mark.parametrize("setup", SETUPS)
def test_a_saved_model_remembers_its_keywords(setup):
    model = SETUPS[setup]()
    model.save("model.zip")
    assert ours(type(model).load("model.zip")) == theirs(model)
    assert from_the_command("model.zip") == theirs(model)


@pytest.mark.parametrize("setup", ["stacked", "stacked first"])
def test_a_saved_model_is_refused_until_it_is_given_what_it_lacks(setup):
    model = WRAPPED[setup]()
    model.save("model.zip")
    model.get_vec_normalize_env().save("stats.pkl")
    loaded = PPO.load("model.zip")
    with pytest.raises(InputError, match="Pass the frame_stack= or the wrappers="):
        ours(loaded)
    with pytest.raises(InputError, match=r"trained under VecNormalize.* normalize="):
        ours(loaded, frame_stack=3)
    assert ours(loaded, frame_stack=3, normalize="stats.pkl") == theirs(model)
    assert "@KEY=VALUE" in ofdma("compare", "--policies", "model.zip", *BRIEF, status=2).stderr
    assert from_the_command("model.zip@frame_stack=3+normalize=stats.pkl") == theirs(model)


def test_wrappers_are_given_where_the_model_cannot_reach_its_own():
    options = {"env_kwargs": {"scenario": Scenario.load("cell.toml")}, "vec_env_cls": SubprocVecEnv}
    envs = make_vec_env(
        ID, 2, wrapper_class=stacked_and_flat, vec_env_kwargs={"start_method": "fork"}, **options
    )
    try:
        model = trained(envs)
        with pytest.raises(
            InputError, match="wrapped in FlattenObservation, FrameStackObservation"
        ):
            ours(model)
        assert ours(model, wrappers=stacked_and_flat) == theirs(model)
    finally:
        envs.close()


def test_what_cannot_be_known_is_refused_or_said(caplog):
    class Doubling(VecEnvWrapper):
        def reset(self):
            return 2 * self.venv.reset()

        def step_wait(self):
            return self.venv.step_wait()

    with pytest.raises(InputError, match="has a Doubling, whose effect is not known"):
        ours(trained(Doubling(cells())))
    with pytest.raises(InputError, match="for a cell of another size"):
        evaluate(SETUPS["plain"](), "mixed")
    older = {name: SETUPS[name]() for name in ("assignment", "olla")}
    expected = {name: theirs(model) for name, model in older.items()}
    for model in older.values():
        delattr(model.action_space, KEYWORDS_ATTRIBUTE)
        model.env = None
    with pytest.raises(InputError, match="Pass action='assignment'"):
        ours(older["assignment"])
    with caplog.at_level(logging.WARNING, "ofdma_env"):
        assert ours(older["olla"], olla=True, water_filling=True) == expected["olla"]
        assert "does not record" not in caplog.text
        assert ours(older["olla"]) != expected["olla"]
    assert "wrong if it was trained with olla=True" in caplog.text


@pytest.mark.slow
@pytest.mark.parametrize("action", ["discrete", "assignment"])
@pytest.mark.parametrize("native", [False, True])
def test_a_maskable_model_gets_its_masks(action, native):
    contrib = pytest.importorskip("sb3_contrib")
    from sb3_contrib.common.maskable.evaluation import evaluate_policy as with_masks

    env = (
        SB3VecEnv(2, "cell.toml", action=action)
        if native
        else cells(stacked_and_flat, action=action)
    )
    model = trained(env, contrib.MaskablePPO)
    assert ours(model) == theirs(model, with_masks)
    if action == "assignment":  # where a masked choice would waste a resource
        assert ours(model) != theirs(model)
    if native:
        model.save("model.zip")
        assert from_the_command("model.zip") == theirs(model, with_masks)


@pytest.mark.slow
def test_a_recurrent_model_keeps_its_state():
    model = trained(
        cells(), pytest.importorskip("sb3_contrib").RecurrentPPO, "MlpLstmPolicy", batch_size=64
    )
    model.save("model.zip")
    assert ours(model) == theirs(model)
    assert from_the_command("model.zip") == theirs(model)


def test_a_file_that_is_no_model_is_named():
    Path("bad.zip").write_text("no archive")
    assert (
        "no model of stable-baselines3"
        in ofdma("compare", "--policies", "bad.zip", status=2).stderr
    )


@pytest.mark.parametrize("episodes", [1, 4])
def test_a_policy_for_one_observation_is_scored_like_its_twin_for_a_batch(episodes):
    class Batch:
        def predict(self, obs, state=None, episode_start=None, deterministic=True):
            return obs.reshape(len(obs), -1, len(FEATURES))[..., FEATURES.index("age")], state

    class Single:
        def predict(self, obs, state=None, episode_start=None, deterministic=True):
            return obs.reshape(-1, len(FEATURES))[:, FEATURES.index("age")], state

    class Broken:
        def predict(self, obs, **_):
            return np.zeros(7), None

    options = {"episodes": episodes, "warmup": 5}
    assert evaluate(Single(), "cell.toml", **options) == evaluate(Batch(), "cell.toml", **options)
    with pytest.raises(InputError, match="predict gets a batch"):
        evaluate(Broken(), "cell.toml", **options)


def test_the_native_batch_has_a_monitor_and_staggers_only_once():
    model = SETUPS["plain"]()
    native = VecNormalize(SB3VecEnv(2, "cell.toml", stagger=True), norm_obs=False)
    assert min(evaluate_policy(model, native, 2, return_episode_rewards=True)[1]) < FRAMES
    native.seed(np.int64(0))
    assert evaluate_policy(model, native, 2)[0] / FRAMES == theirs(model)


def test_the_native_batch_renders_and_follows_a_curriculum():
    weak, strong = (small_cell({}, snr=snr) for snr in (1, 15))
    envs = SB3VecEnv(2, weak, render_mode="rgb_array", grant_log=True)
    assert envs.get_attr("action_space") == [OFDMAEnv(weak).action_space] * 2
    envs.set_options({"scenario": strong})
    envs.reset()
    assert envs.render().shape == (960, 640, 3)
    envs.set_attr("scenario", weak)
    steps = [envs.step(np.zeros((2, 1))) for _ in range(2)]
    assert [(step[1][0], step[2][0]) for step in steps] == [(4, True), (1, False)]
    assert steps[1][3][1]["grant"].rate == pytest.approx([1])
    for name in ("olla", "episode_frames", "interface"):
        with pytest.raises(InputError, match=f"{name} is fixed"):
            envs.set_attr(name, 1)
    envs.set_options([{"scenario": strong}, {}])
    with pytest.raises(InputError, match="must all have the same options"):
        envs.reset()


def test_flow_policys_options_take_effect_or_are_refused():
    with pytest.raises(InputError, match="norm_obs=False"):
        trained(VecNormalize(cells()), policy=FlowPolicy)
    with pytest.raises(InputError, match="takes no use_sde"):
        trained(cells(), policy=FlowPolicy, use_sde=True)
    layers = {"net_arch": {"pi": [5, 6, 7], "vf": [9]}, "activation_fn": torch.nn.Tanh}
    model = trained(cells(), policy=FlowPolicy, policy_kwargs=layers)
    actor, critic = model.policy.actor, model.policy.mlp_extractor.critic
    assert (actor.encode.out_features, actor.head.in_features, critic.head.in_features) == (5, 7, 9)
    assert isinstance(actor.activate, torch.nn.Tanh)
    model.save("model.zip")
    model.policy.save("policy.pt")
    assert ours(PPO.load("model.zip")) == theirs(model)
    assert ours(FlowPolicy.load("policy.pt"), normalize=False) == theirs(model)


def test_a_flow_policy_that_was_saved_with_options_that_it_ignored_still_loads():
    model = trained(cells(), policy=FlowPolicy)
    model.policy_kwargs |= {"net_arch": [64, 64], "activation_fn": torch.nn.Tanh}
    model.save("model.zip")
    loaded = PPO.load("model.zip", cells())
    assert ours(loaded) == theirs(model)
    before = loaded.policy.parameters_to_vector()
    assert (loaded.learn(64).policy.parameters_to_vector() != before).mean() > 0.3


@pytest.mark.slow
def test_dqn_learns_to_favour_the_valuable_flow():
    tables = {"resources": 8, "channel": {"fading": "iid"}, "episode_frames": 200}
    cell = small_cell({}, {}, {"value": 8}, {}, **tables)
    envs = SB3VecEnv(8, cell, action="discrete")
    model = DQN("MlpPolicy", envs, 1e-3, 10_000, gamma=0, train_freq=1, seed=0).learn(8000)

    class Fair:
        def predict(self, obs, **_):
            return np.full(len(obs), 4), None

    learned, fair = (
        evaluate(p, cell, episodes=4, action="discrete").reward for p in (model, Fair())
    )
    assert learned > 1.1 * fair


def test_a_policy_for_one_observation_gets_its_mask_and_its_wrappers():
    class Single:
        def predict(self, obs, action_masks=None, **_):
            assert obs.ndim == 1
            allowed = np.ones((4, 5)) if action_masks is None else action_masks.reshape(4, 5)
            return (allowed * [2, 5, 3, 4, 1]).argmax(axis=1), None

    class Batch:
        def predict(self, obs, action_masks=None, **_):
            return (action_masks.reshape(-1, 4, 5) * [2, 5, 3, 4, 1]).argmax(axis=2), None

    expected = ours(Batch(), action="assignment")
    for keywords in ({}, {"wrappers": stacked_and_flat}, {"frame_stack": 2}):
        assert ours(Single(), action="assignment", **keywords) == expected


def test_keywords_that_a_wrapper_of_actions_hid_are_asked_for(caplog):
    def rescaled(env):
        return gym.wrappers.RescaleAction(env, np.float32(0), np.float32(1))

    model = trained(cells(rescaled, olla=True))
    model.save("model.zip")
    loaded = PPO.load("model.zip")
    with caplog.at_level(logging.WARNING, "ofdma_env"):
        assert ours(loaded, wrappers=rescaled, olla=True) == theirs(model)
        assert "does not record" not in caplog.text
        assert ours(loaded, wrappers=rescaled) != theirs(model)
    assert "wrong if it was trained with olla=True" in caplog.text


def test_a_normalising_wrapper_without_its_statistics_is_refused():
    model = trained(cells(gym.wrappers.NormalizeObservation))
    model.save("model.zip")
    loaded = PPO.load("model.zip")

    def restored(env):
        env = gym.wrappers.NormalizeObservation(env)
        env.obs_rms = model.get_env().envs[0].obs_rms
        env.update_running_mean = False
        return env

    assert ours(loaded, wrappers=restored) == ours(model)
    with pytest.raises(InputError, match="NormalizeObservation has no statistics"):
        ours(loaded, wrappers=gym.wrappers.NormalizeObservation)


def test_a_model_that_is_loaded_into_a_bare_environment_is_asked_for_its_statistics():
    trained(VecNormalize(cells())).save("model.zip")
    with pytest.raises(InputError, match="trained under VecNormalize"):
        ours(PPO.load("model.zip", cells()))


STOCK = ["A2C", "DDPG", "DQN", "PPO", "SAC", "TD3"]
CONTRIB = ["ARS", "CrossQ", "MaskablePPO", "QRDQN", "RecurrentPPO", "TQC", "TRPO"]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:You have specified a mini-batch size")
@pytest.mark.parametrize("normalised", [None, "rewards", "observations"])
@pytest.mark.parametrize("name", STOCK + CONTRIB)
def test_every_algorithm_is_scored_right_or_refused(name, normalised, caplog):
    library = stable_baselines3 if name in STOCK else pytest.importorskip("sb3_contrib")
    algorithm, score = getattr(library, name), evaluate_policy
    if name == "MaskablePPO":
        from sb3_contrib.common.maskable.evaluation import evaluate_policy as score
    discrete = name in ("DQN", "QRDQN", "MaskablePPO")
    env = cells(count=1, action="discrete" if discrete else "weights")
    env = VecNormalize(env, norm_obs=normalised == "observations") if normalised else env
    policy = "MlpLstmPolicy" if name == "RecurrentPPO" else "MlpPolicy"
    model = trained(env, algorithm, policy, policy_kwargs={"net_arch": [8]})
    model.save("model.zip")
    loaded, keywords, file = algorithm.load("model.zip"), {}, "model.zip"
    if normalised == "observations":
        with pytest.raises(InputError, match="trained under VecNormalize"):
            ours(loaded)
        assert "VecNormalize" in ofdma("compare", "--policies", file, *BRIEF, status=2).stderr
        env.save("stats.pkl")
        keywords, file = {"normalize": "stats.pkl"}, "model.zip@normalize=stats.pkl"
        env.training = False
    expected = pytest.approx(np.mean([in_one_episode(model, score, seed) for seed in (0, 1)]))
    assert [ours(model), ours(loaded, **keywords), from_the_command(file)] == [expected] * 3
    assert "VecNormalize" not in caplog.text


def in_one_episode(model, score, seed):
    model.get_env().seed(seed)
    return score(model, model.get_env(), 1)[0] / FRAMES


def unbounded(env):
    space = gym.spaces.Box(-np.inf, np.inf, env.observation_space.shape)
    return gym.wrappers.TransformObservation(env, lambda obs: obs, space)


@pytest.mark.parametrize("algorithm", [PPO, SAC])
@pytest.mark.parametrize("frames", [1, 2])
def test_normalised_observations_are_noticed_inside_their_space(algorithm, frames):
    def loaded(norm_obs):
        env = VecFrameStack(VecNormalize(cells(unbounded), norm_obs=norm_obs), frames)
        if algorithm is SAC:  # which cannot keep raw frames under a stack
            env = VecNormalize(VecFrameStack(cells(unbounded), frames), norm_obs=norm_obs)
        (model := trained(env, algorithm)).save("model.zip")
        return ours(algorithm.load("model.zip"), wrappers=unbounded, frame_stack=frames), model

    with pytest.raises(InputError, match="trained under VecNormalize"):
        loaded(norm_obs=True)
    score, model = loaded(norm_obs=False)
    assert score == theirs(model)


def test_one_normalised_key_of_many_is_noticed():
    env = VecNormalize(cells(count=1, observation="full"), norm_obs_keys=["margin_db"])
    trained(env, policy="MultiInputPolicy", batch_size=32).save("model.zip")
    with pytest.raises(InputError, match="trained under VecNormalize"):
        ours(PPO.load("model.zip"))


def test_a_model_that_shows_nothing_of_its_normaliser_is_scored_with_a_warning(caplog):
    model = trained(cells(), SAC)
    model.save("model.zip")
    PPO("MlpPolicy", VecNormalize(cells())).save("unlearned.zip")  # as after behaviour cloning
    for silent in (SAC.load("model.zip", cells()), PPO.load("unlearned.zip"), model.policy):
        for keywords, warnings in (({"normalize": False}, 0), ({}, 1)):
            caplog.clear()
            ours(silent, **keywords)
            assert caplog.text.count("does not tell whether it was trained under") == warnings


def test_a_model_that_is_loaded_under_scaled_rewards_is_scored():
    model = trained(VecNormalize(cells(), norm_obs=False))
    model.save("model.zip")
    assert ours(PPO.load("model.zip", model.get_env())) == theirs(model)


def test_an_off_policy_model_under_its_own_normalising_wrapper_is_scored():
    model = trained(cells(gym.wrappers.NormalizeObservation), SAC)
    assert ours(model) == ours(model, normalize=False)
