"""Run the `ofdma` command in this process."""

import json

from typer.testing import CliRunner

from ofdma_cli.app import app

QUICK = ["--episodes", "3", "--frames", "40", "--warmup", "10"]
CELL = "episode_frames = 30\n[[users]]\ncount = 3\nsnr_db = [0, 10]\n"
TINY_RECIPE = [
    "--steps=64",
    "--set=worlds=2",
    "--set=rollout_frames=8",
    "--set=selection_episodes=1",
]


def ofdma(*arguments, status=0):
    result = CliRunner().invoke(app, arguments, catch_exceptions=False)
    assert result.exit_code == status, result.stderr
    return result


def compared(*arguments):
    return json.loads(ofdma("compare", *arguments, "--json", *QUICK).stdout)


def untimed(document):
    """The same without `decision_s`, which alone varies from run to run."""
    if isinstance(document, dict):
        return {key: untimed(value) for key, value in document.items() if key != "decision_s"}
    return [*map(untimed, document)] if isinstance(document, list) else document
