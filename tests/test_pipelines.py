"""The examples of other RL tools, run as a user would run them."""

import os
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import baselines
from ofdma_env import evaluate

EXAMPLES = Path(__file__).parents[1] / "examples"

pytestmark = pytest.mark.slow


def python(folder, *arguments):
    environment = os.environ | {"MINARI_DATASETS_PATH": str(folder), "OMP_NUM_THREADS": "1"}
    command = [sys.executable, *map(str, arguments)]
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def figures(printed):
    return {name: float(value) for name, value in (x.split(": ") for x in printed.splitlines())}


def test_stable_baselines_scores_a_baseline_as_evaluate_does(tmp_path):
    totals = figures(python(tmp_path, EXAMPLES / "plain_sb3.py"))
    expected = evaluate(baselines.make("mlwdf", "mixed"), episodes=2, warmup=0).reward * 2000
    assert totals["ppo"] < totals["mlwdf"] == pytest.approx(expected, abs=0.01)


def test_rl_zoo_trains_by_id(tmp_path):
    pytest.importorskip("rl_zoo3")
    command = (EXAMPLES / "zoo.yml").read_text().splitlines()[0].split()[2:-1]
    brief = ["-n", "2048", "--eval-freq", "2048", "--eval-episodes", "1"]
    python(tmp_path, *command, EXAMPLES / "zoo.yml", *brief)
    run = tmp_path / "logs/ppo/OFDMA-Mixed-v0_1"
    assert np.load(run / "evaluations.npz")["ep_lengths"].tolist() == [[2000]]
    assert (run / "OFDMA-Mixed-v0.zip").exists()


def test_a_bare_loop_learns_under_the_vector_wrappers(tmp_path):
    first, last = figures(python(tmp_path, EXAMPLES / "bare_torch.py")).values()
    assert last > first + 1


def test_a_minari_dataset_replays_in_the_environment_that_it_names(tmp_path, monkeypatch):
    minari = pytest.importorskip("minari")
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    assert "4000 steps" in python(tmp_path, EXAMPLES / "minari_dataset.py")
    dataset = minari.load_dataset("ofdma/mixed/dual-v0")
    env, episode = dataset.recover_environment(), dataset[1]
    np.testing.assert_equal(env.reset(seed=1001)[0]["snr"], episode.observations["snr"][0])
    assert [env.step(action)[1] for action in episode.actions] == episode.rewards.tolist()


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::ResourceWarning")
def test_record_video_writes_every_frame(tmp_path):
    moviepy = pytest.importorskip("moviepy")
    env = gym.make("ofdma_env:OFDMA-v0", render_mode="rgb_array")
    env = gym.wrappers.RecordVideo(env, str(tmp_path / "videos"), name_prefix="cell")
    env.reset(seed=0)
    for _ in range(9):
        env.step(env.action_space.sample())
    env.close()
    with moviepy.VideoFileClip(tmp_path / "videos/cell-episode-0.mp4") as clip:
        assert (clip.size, clip.duration) == ([640, 480], pytest.approx(10 / 20, abs=0.051))
