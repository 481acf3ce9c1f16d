"""Each setting of a run takes effect or is refused; a user's reward; and fine-tuning."""

import json
import shlex
from pathlib import Path

import numpy as np
import pytest
import safetensors.torch
import torch
from safetensors import safe_open
from stable_baselines3 import PPO

from agents import Agent, FlowPolicy, Recipe, train
from agents.agent import SHIPPED
from agents.learning.batches import choose_interface, new_batches, randomises
from agents.learning.offsets import with_best_offsets
from agents.learning.runs import RunRecord
from agents.learning.training import _fit_recipe
from agents.start import NEUTRAL_ACTION
from agents.storage import new_header
from ofdma_bench.policies.names import find_agent, find_recipe
from ofdma_env import BID_FEATURES, InputError, OFDMAEnv, Scenario, evaluate
from ofdma_env.sim.actions.bids import BACKOFF
from tests.commands import QUICK, TINY_RECIPE, ofdma
from tests.helpers import small_cell

pytestmark = pytest.mark.usefixtures("in_a_folder_with_a_cell")

TINY = {"steps": 256, "worlds": 4, "rollout_frames": 8, "batch_frames": 32, "selection_episodes": 1}
OWN = "def weak_user(outcome):\n    return outcome['delivered_bits'][..., 0] / 100\n"


def last_weights(name, **settings):
    train("my.toml", Recipe(**TINY | settings), folder=name)
    return safetensors.torch.load_file(f"{name}/checkpoint.safetensors")[
        "networks.actor.mean.head.weight"
    ]


def test_sacs_settings_take_effect():
    usual = last_weights("usual", algorithm="sac")
    assert last_weights("same", algorithm="sac", gamma=0.95).equal(usual)
    for key, value in {"gamma": 0.99, "epochs": 3, "log_std": -1}.items():
        assert not last_weights(key, algorithm="sac", **{key: value}).equal(usual)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"algorithm": "SAC", "gae_lambda": 0.5}, "gae_lambda has no effect under sac"),
        ({"cost_limit": 0.1}, "cost_limit has no effect under ppo"),
        ({"algorithm": "ppo-lagrangian", "strictness": 2}, "strictness has no effect"),
        ({"imitation_frames": 5}, "without imitate"),
        ({"algorithm": "es", "gamma": 0.9}, "gamma has no effect under es"),
        ({"algorithm": "es", "imitate": "pf"}, "imitate has no effect under es"),
        ({"from_scratch": True, "by_quotas": True}, "by_quotas has no effect from scratch"),
    ],
)
def test_a_setting_without_effect_is_refused(settings, message):
    with pytest.raises(InputError, match=message):
        Recipe(**settings)


@pytest.mark.parametrize(
    "path", sorted(SHIPPED.rglob("*.safetensors")), ids=lambda path: str(path.relative_to(SHIPPED))
)
def test_the_command_that_heads_a_shipped_recipe_has_the_settings_saved_in_its_agent(path):
    words = shlex.split(path.with_suffix(".toml").read_text().splitlines()[0])[3:]
    flags, agent = dict(zip(words[::2], words[1::2], strict=True)), Agent.load(path)
    scenario = Scenario.load(flags.get("--scenario", "mixed"))
    init = find_agent(flags["--init"], scenario) if "--init" in flags else None
    recipe = _fit_recipe(Recipe(**find_recipe(flags["--recipe"], scenario)), scenario, init, False)
    ours, saved = (
        dict(one) | {"randomise": randomises(one, agent.interface, False), "marginal_features": 0}
        for one in (recipe, agent.recipe)  # the second of these does nothing on a preset
    )
    assert (scenario, ours) == (agent.scenario, saved)
    assert find_agent(flags["--recipe"], scenario).digest() == agent.digest()


def test_flags_override_a_recipe_file_which_overrides_the_defaults():
    Path("recipe.toml").write_text("Steps = 10_000_000\nwidth = 8\nworlds = 50")
    run = ["train", "--scenario", "my.toml", "--untuned", "--out", "run", *TINY_RECIPE, *QUICK]
    ofdma(*run, "--recipe", "recipe.toml")
    recipe = Agent.load("run").recipe
    assert (recipe.steps, recipe.worlds, recipe.width, recipe.gamma) == (64, 2, 8, Recipe().gamma)
    ofdma(*run, "--resume", "--recipe", "recipe.toml")
    assert "has strictness" in ofdma(*run, "--resume", "--recipe=agent@mixed", status=2).stderr


def test_the_recipe_of_plain_agent_is_that_of_the_scenarios_own():
    assert find_recipe("Agent", Scenario.load("xr")) == find_recipe("agent@xr", Scenario.load("nr"))
    assert find_recipe("agent", Scenario.load("my.toml")) == {"algorithm": "distil"}


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("missing.toml", "", "cannot read the recipe missing.toml"),
        ("agent@mixd", "", "did you mean 'mixed'"),
        ("recipe.toml", "steps: 5", "recipe.toml is not valid TOML"),
        ("recipe.toml", "stpes = 5", "did you mean 'steps'"),
    ],
)
def test_a_mistake_in_a_recipe_is_named(name, text, message):
    Path("recipe.toml").write_text(text)
    assert message in ofdma("train", "--recipe", name, status=2).stderr
    assert not Path("runs").exists()


def test_a_sweep_gives_each_algorithm_its_own_settings():
    sweep = ["sweep", "--scenarios", "my.toml", "--set=cost_limit=0.5", *TINY_RECIPE, *QUICK]
    ofdma(*sweep, "--policies", "ppo,ppo-lagrangian", "--out", "out")
    limits = {Agent.load(path).recipe.cost_limit for path in Path("out/agents").iterdir()}
    assert limits == {0.02, 0.5}
    assert "no effect" in ofdma(*sweep, "--policies", "ppo", status=2).stderr


def test_a_sac_run_of_format_1_resumes_with_the_settings_that_it_really_had():
    train("my.toml", Recipe(algorithm="sac", **TINY), folder="run")
    path = Path("run/checkpoint.safetensors")
    with safe_open(path, "pt") as file:
        record = json.loads(file.metadata()["checkpoint"]) | {"format_version": 1}
    del record["recipe"]["activation"]
    record["recipe"] |= {"gamma": 0.995, "epochs": 7, "log_std": -3.3, "gae_lambda": 0.5}
    tensors = {key: value.clone() for key, value in safetensors.torch.load_file(path).items()}
    safetensors.torch.save_file(tensors, path, {"checkpoint": json.dumps(record)})
    resumed = train(
        "my.toml", Recipe(algorithm="sac", **TINY | {"steps": 384}), folder="run", resume=True
    )
    assert (resumed.scores[-1].steps, resumed.recipe.activation) == (384, "relu")


@pytest.mark.slow
def test_a_users_reward_is_learned():
    def weak_user(outcome):
        return outcome["delivered_bits"][..., 0] / 100

    cell = small_cell(
        {}, {}, snr=[3, 30], resources=4, channel={"fading": "iid"}, episode_frames=50
    )
    settings = {"action": "weights", "log_std": -2, "gamma": 0, "evaluations": 1, "steps": 40_000}
    rewards = [
        evaluate(
            train(
                cell, Recipe(**TINY | settings | {"worlds": 16, "batch_frames": 256}), reward=own
            ),
            cell,
            reward=weak_user,
            warmup=0,
        ).reward
        for own in (weak_user, None)
    ]
    assert rewards[0] > 1.5 * rewards[1]


def test_the_command_trains_scores_and_resumes_only_with_that_reward():
    Path("mine.py").write_text(OWN)
    run = ["train", "--scenario", "my.toml", "--out", "run", *TINY_RECIPE, *QUICK]
    document = json.loads(ofdma(*run, "--reward", "mine:weak_user", "--json").stdout)
    assert document["reward_function"] == "mine:weak_user"
    assert "trains on mine:weak_user" in ofdma(*run, "--resume", status=2).stderr
    ofdma(*run, "--resume", "--reward", "mine:weak_user")


def test_fine_tuning_starts_from_the_agent_and_keeps_its_interface():
    run = ["train", "--scenario", "my.toml", "--init", "agent@stale-csi", *TINY_RECIPE, *QUICK]
    ranked = json.loads(ofdma(*run, "--set=learning_rate=1e-9", "--out", "run", "--json").stdout)
    tuned, shipped = Agent.load("run"), Agent.shipped("stale-csi")
    obs = np.random.default_rng(0).random((3, shipped.network.encode.in_features))
    assert tuned.predict(obs)[0] == pytest.approx(shipped.predict(obs)[0], abs=1e-5)
    assert (tuned.interface, "agent@stale-csi" in ranked["policies"]) == (shipped.interface, True)
    assert "has water_filling True, not False" in ofdma(*run, "--even-power", status=2).stderr


def test_by_quotas_a_minimum_rate_is_met_with_no_weight_above_a_bits_value():
    cell = small_cell({"qos": {"min_rate_bps": 2e5}}, {}, snr=[3, 300], resources=4)
    train(cell, Recipe(by_quotas=True, **TINY), folder="run")
    rule = Agent.load("run").untrained()
    obs = np.random.default_rng(0).random((5, len(BID_FEATURES)))
    obs[:, BID_FEATURES.index("value")] = 0.5
    assert rule.predict(obs.ravel())[0][:5] == pytest.approx(NEUTRAL_ACTION)
    assert evaluate(rule, cell, episodes=1).qos_met == 1


def test_a_heavy_load_takes_one_rollout_in_four():
    cell = Scenario.load("mixed")
    recipe = Recipe(heavy_load=2, randomise=False, **TINY)
    record = RunRecord(**vars(new_header()), scenario=cell, recipe=recipe)
    batches = new_batches(record, choose_interface(cell, recipe), 1, None)
    asked = [envs.batch.scenario.flows[-1].qos.min_rate_bps for envs in batches]
    assert asked == [1.5e6, 1.5e6, 1.5e6, 3e6]


def test_the_search_for_offsets_finds_the_top_of_a_parabola():
    actor, wanted = Agent.shipped("nr").network, torch.tensor([0.06, 0, -0.04, -0.1, 0.5])
    obs = torch.full((1, actor.encode.in_features), 0.5)

    def moves(other):
        return (other(obs) - actor(obs))[0] / actor.scales[:, 0]

    found = with_best_offsets(actor, lambda other: (-(moves(other) - wanted).square().sum(),))
    assert moves(found).tolist() == pytest.approx([0.06, 0, -0.04, -0.1, 0.16], abs=1e-5)


def test_offsets_mend_an_agent_that_backs_off_too_far():
    timid = Agent.shipped("stale-csi")
    timid.network.head.bias.data[BACKOFF] += 0.15 / timid.network.gain
    recipe = Recipe(**TINY, learning_rate=1e-9, episode_frames=150, offset_episodes=1)
    tuned = train("stale-csi", recipe, init=timid)
    assert tuned.network.head.bias[BACKOFF] < timid.network.head.bias[BACKOFF] - 0.1
    assert tuned.scores[-1].reward > 1.03 * tuned.scores[-2].reward


def test_a_run_that_is_stopped_in_that_search_makes_it_when_it_is_resumed(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    recipe = Recipe(**TINY, evaluations=1, offset_episodes=1)
    with monkeypatch.context() as patch:
        patch.setattr("agents.learning.training.with_best_offsets", interrupt)
        with pytest.raises(KeyboardInterrupt):
            train("my.toml", recipe, folder="run")
    resumed = train("my.toml", recipe, folder="run", resume=True)
    assert resumed.scores == train("my.toml", recipe).scores


def test_an_algorithms_own_default_gives_way_to_the_agent_that_is_fine_tuned():
    recipe = {"from_scratch": True, "offset_episodes": 0} | TINY
    narrow = train("my.toml", Recipe(**recipe, width=8))
    assert train("my.toml", Recipe(**recipe), init=narrow).recipe.width == 8
    with pytest.raises(InputError, match="has width 8, not 48"):
        train("my.toml", Recipe(**recipe, width=48), init=narrow)


def test_an_agent_that_sees_an_exact_link_is_fine_tuned_there_with_no_back_off():
    general = train("xr", Recipe(**TINY, extra_features=("inexact",), episode_frames=20))
    tuned = train("mixed", Recipe(**TINY, learning_rate=1e-9, episode_frames=20), init=general)
    obs = np.random.default_rng(0).random(len(general.interface.features))
    assert not tuned.interface.backoff
    assert tuned.predict(obs)[0] == pytest.approx(general.predict(obs)[0][:BACKOFF], abs=1e-5)


def test_a_stock_model_keeps_by_quotas_when_it_is_saved():
    env = OFDMAEnv("my.toml", action="bids")
    PPO(FlowPolicy, env, policy_kwargs={"by_quotas": True}).save("model")
    assert PPO.load("model").policy.actor.by_quotas
    with pytest.raises(InputError, match="by_quotas needs the action bids"):
        PPO(FlowPolicy, OFDMAEnv("my.toml"), policy_kwargs={"by_quotas": True})
