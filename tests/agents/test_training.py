"""The algorithms, warm starts and variants, and runs that cannot be lost."""

import json
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import baselines
from agents import Agent, Recipe, train
from agents.learning.runs import read_checkpoint
from agents.learning.variants import draw_variant
from ofdma_env import InputError, Scenario, evaluate
from ofdma_env.core import files
from ofdma_env.core.seeds import SELECTION_SEED
from ofdma_env.evaluation.shifts import rescale
from ofdma_env.scenario import preset_names
from ofdma_env.sim.simulator import Simulator
from ofdma_env.traffic.flows import flow_table
from tests.helpers import EVERYTHING, small_cell

FADING = {"resources": 4, "channel": {"fading": "iid"}, "episode_frames": 150}
ONE_WORTHLESS = small_cell({"value": 0}, {}, snr=[3, 3], **FADING)
ALGORITHMS = ["ppo", "sac", "ppo-lagrangian"]


def quick(rollouts, **changes):
    small = {"worlds": 4, "twins": 2, "rollout_frames": 16, "batch_frames": 64, "log_std": -2}
    return Recipe(
        **{"steps": 128 * rollouts, "selection_episodes": 4, "evaluations": 2} | small | changes
    )


def test_a_run_does_not_depend_on_the_threads():
    one, two = (train(EVERYTHING, quick(3), threads=threads) for threads in (1, 2))
    assert (one.digest(), one.scores) == (two.digest(), two.scores)
    assert one.scores[-1].reward != one.scores[0].reward


def logged(folder, name):
    return EventAccumulator(str(folder / "tensorboard")).Reload().Scalars(name)


@pytest.mark.slow
def test_sac_soon_halves_the_cost_on_mixed(tmp_path):
    recipe = Recipe(algorithm="sac", steps=80_000, evaluations=1, selection_episodes=12)
    train("mixed", recipe, folder=tmp_path)
    before, after = read_checkpoint(tmp_path)[0].scores
    assert after.reward > before.reward + 2
    assert after.cost < before.cost / 2


@pytest.mark.slow
@pytest.mark.parametrize(("limit", "rises"), [(0.01, True), (2, False)])
def test_the_multiplier_serves_a_rate_that_the_reward_ignores(limit, rises, tmp_path):
    flows = ({"value": 0, "qos": {"min_rate_bps": 2e5}}, {})
    reward = {"penalty": 0, "rate_window_frames": 10}
    scenario = small_cell(*flows, snr=[3, 30], reward=reward, **FADING)
    recipe = quick(60, algorithm="ppo-lagrangian", cost_limit=limit, evaluations=6, gamma=0.9)
    cost = evaluate(train(scenario, recipe, folder=tmp_path), scenario, episodes=8, warmup=50).cost
    assert cost < 0.02 if rises else cost > 0.3
    multipliers = np.array([event.value for event in logged(tmp_path, "rollout/multiplier")])
    assert (multipliers / np.minimum.accumulate(multipliers) > 1.5).any() == rises


def test_a_teacher_runs_no_outer_loop_beside_the_environments(monkeypatch):
    def spy(*arguments, **settings):
        made.append(make(*arguments, **settings))
        return made[-1]

    made, make = [], baselines.make
    monkeypatch.setattr(baselines, "make", spy)
    agent = train(EVERYTHING, quick(1, imitate="pf", imitation_frames=2))
    assert (agent.interface.olla, made[-1].settings.olla) == (True, False)


def test_the_starting_bids_know_what_a_flow_is_worth():
    alone = baselines.from_priority(lambda obs: obs["value"], ONE_WORTHLESS)
    ours, best = (
        evaluate(p, ONE_WORTHLESS, warmup=0) for p in (train(ONE_WORTHLESS, quick(1)), alone)
    )
    assert ours.reward > 0.98 * best.reward


@pytest.mark.parametrize("teacher", ["max-rate", "pf"])
def test_imitation_gives_the_teachers_shares(teacher):
    scenario = small_cell({}, {}, {}, snr=[1, 10, 100], **FADING)
    recipe = quick(
        1, imitate=teacher, imitation_frames=300, learning_rate=1e-9, water_filling=False
    )
    student, master = (
        evaluate(p, scenario, episodes=8, warmup=50)
        for p in (train(scenario, recipe), baselines.make(teacher, scenario))
    )
    assert student.reward == pytest.approx(master.reward, rel=0.05)
    assert student.jain_fairness == pytest.approx(master.jain_fairness, abs=0.05)


@pytest.mark.parametrize("algorithm", ["ppo", "sac"])
def test_variants_of_other_sizes_train_one_network(algorithm, monkeypatch):
    sizes, step = set(), Simulator.step
    monkeypatch.setattr(
        Simulator, "step", lambda s, *a: sizes.add(s.scenario.num_flows) or step(s, *a)
    )
    scenario = ONE_WORTHLESS.replace(
        users=[user.model_dump() | {"count": 3} for user in ONE_WORTHLESS.users]
    )
    before, after = (
        train(scenario, quick(n, algorithm=algorithm, action="weights", variants=5))
        for n in (1, 24)
    )
    assert len(sizes) > 2
    assert (
        evaluate(after, scenario, warmup=0).reward
        > 1.1 * evaluate(before, scenario, warmup=0).reward
    )


@pytest.mark.parametrize("scenario", [*preset_names(), EVERYTHING], ids=lambda s: str(s)[:10])
def test_rescaling_keeps_the_demand_and_every_scenario_has_variants(scenario):
    def demand(cell):
        return [flow_table(cell)[key].sum() for key in ("arrival_bits", "min_rate_bits")]

    scenario = Scenario.load(scenario)
    doubled = rescale(scenario, 2)
    assert (doubled.num_users, demand(doubled)) == (
        2 * scenario.num_users,
        pytest.approx(demand(scenario)),
    )
    assert draw_variant(scenario, np.random.default_rng(0)) != scenario


def test_the_best_checkpoint_is_kept_and_the_log_has_every_evaluation(tmp_path):
    agent = train(EVERYTHING, quick(8, evaluations=8, learning_rate=0.3), folder=tmp_path)
    rewards = [score.reward for score in read_checkpoint(tmp_path)[0].scores]
    assert [event.value for event in logged(tmp_path, "selection/reward")] == pytest.approx(rewards)
    assert [event.step for event in logged(tmp_path, "rollout/reward")] == list(
        range(128, 1025, 128)
    )
    assert max(rewards) > rewards[-1]
    for kept in (agent, Agent.load(tmp_path)):
        assert evaluate(kept, EVERYTHING, episodes=4, seed=SELECTION_SEED, warmup=10).reward == max(
            rewards
        )


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_an_interrupted_run_resumes_with_all_that_it_had_learned(algorithm, tmp_path):
    def interrupt(share, _):
        if share >= 0.3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        train(EVERYTHING, quick(10, algorithm=algorithm), interrupt, folder=tmp_path)
    record, saved = read_checkpoint(tmp_path)
    assert record.steps == 3 * 128
    train(EVERYTHING, quick(3, algorithm=algorithm), folder=tmp_path, resume=True)
    learned = {name: value for name, value in saved.items() if not name.startswith("best.")}
    kept = read_checkpoint(tmp_path)[1]
    torch.testing.assert_close({name: kept[name] for name in learned}, learned, rtol=0, atol=0)
    shares = []
    train(
        EVERYTHING,
        quick(5, algorithm=algorithm),
        lambda s, _: shares.append(s),
        folder=tmp_path,
        resume=True,
    )
    assert shares == [0.8, 1]
    before, after = (
        max(value for name, value in tensors.items() if name.endswith(".step"))
        for tensors in (saved, read_checkpoint(tmp_path)[1])
    )
    assert after == before * 5 / 3


def test_a_run_is_neither_overwritten_nor_resumed_as_something_else(tmp_path):
    train(EVERYTHING, quick(1), folder=tmp_path)
    before = read_checkpoint(tmp_path)[0]
    for scenario, recipe, resume, message in [
        (EVERYTHING, quick(1), False, "is not empty; resume it"),
        (ONE_WORTHLESS, quick(1), True, "is of another scenario"),
        (EVERYTHING, quick(1, seed=3), True, "has seed 0, not 3"),
    ]:
        with pytest.raises(InputError, match=message):
            train(scenario, recipe, folder=tmp_path, resume=resume)
    assert read_checkpoint(tmp_path)[0] == before
    (tmp_path / "checkpoint.safetensors").write_bytes(b"half a file")
    with pytest.raises(InputError, match="is damaged, or is not a saved checkpoint"):
        train(EVERYTHING, quick(2), folder=tmp_path, resume=True)


def test_a_write_that_fails_leaves_the_old_file(tmp_path, monkeypatch):
    def disk_full(_):
        raise OSError(28, "No space left on device")

    files.write_atomically(tmp_path / "file", b"old")
    monkeypatch.setattr(files.os, "fsync", disk_full)
    with pytest.raises(InputError, match="No space left"):
        files.write_atomically(tmp_path / "file", b"new")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]


@pytest.mark.slow
def test_the_command_survives_ctrl_c_and_kill(tmp_path):
    def stop_after_progress(number, *arguments):
        start = steps()
        with subprocess.Popen([*command, *arguments], stderr=subprocess.PIPE, text=True) as process:
            try:
                while steps() <= max(start, 0) and process.poll() is None:
                    time.sleep(0.1)
            finally:
                process.send_signal(number)
            return process.communicate()[1], process.returncode

    def steps():
        return read_checkpoint(run)[0].steps if (run / "checkpoint.safetensors").exists() else -1

    run, cell = tmp_path / "run", tmp_path / "cell.toml"
    cell.write_text("episode_frames = 50\n[[users]]\ncount = 2\nsnr_db = 10")
    program = (
        "import signal, agents.learning.training as run, ofdma_cli; run.CHECKPOINT_INTERVAL_S = 0;"
        "signal.signal(signal.SIGINT, signal.default_int_handler); ofdma_cli.main()"
    )
    command = [sys.executable, "-c", program, "train", "--out", run]
    said, status = stop_after_progress(signal.SIGINT, "--scenario", cell, "--steps", "100000000")
    assert (status, "ofdma train --resume" in said) == (130, True)
    assert stop_after_progress(signal.SIGKILL, "--resume")[1] == -signal.SIGKILL
    reached, brief = steps(), ["--episodes", "2", "--warmup", "0", "--untuned", "--json"]
    printed = subprocess.check_output([*command, "--resume", "--steps", str(reached + 1), *brief])
    assert steps() == reached + Recipe().rollout_steps
    assert json.loads(printed)["policies"][str(run)]["reward"] > 3
