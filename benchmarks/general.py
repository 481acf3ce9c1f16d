"""The general agent beside default `lyapunov`, on drawn cells and on the papers' presets.

Run `python benchmarks/general.py`, which rewrites the table of docs/training.md. The cells are
those of `defaults.py`, and every fourth has a fair utility. The agent was not trained on them.
"""

import numpy as np
from defaults import CELLS, draw_cell
from pages import write_table

import baselines
from agents import Agent
from ofdma_bench.report.table import Table
from ofdma_env import Scenario, evaluate, paired_difference

PAPERS = ("choi", "hassan", "lee", "liu", "stefanatos")
ALPHAS = (1.0, 0.5, 2.0)
EPISODES, FRAMES = 16, 2000


def lead(cell: Scenario) -> list[float]:
    """Return the agent's lead and its interval's ends, in % of the reward or the throughput."""
    policies = Agent.general(cell), baselines.make("lyapunov", cell)
    own, rule = (evaluate(one, cell, episodes=EPISODES, frames=FRAMES) for one in policies)
    mean, ends = paired_difference(own.episode_rewards, rule.episode_rewards)
    size = max(abs(rule.reward), rule.throughput_bps / cell.radio.bandwidth_hz)
    return [100 * value / size for value in (mean, *(ends or ()))]


def fresh_cell(seed: int) -> Scenario:
    """Return one of the drawn cells."""
    alpha = 0.0 if seed % 4 else ALPHAS[seed // 4 % len(ALPHAS)]
    return draw_cell(seed).replace(reward={"fairness_alpha": alpha})


def main() -> None:
    """Score both, and write the table."""
    means, lows, highs = np.array([lead(fresh_cell(seed)) for seed in range(CELLS)]).T
    ahead, behind = (lows > 0).sum(), (highs < 0).sum()
    rows = [
        [
            f"Of {CELLS} drawn cells: ahead, level, behind",
            f"{ahead}, {CELLS - ahead - behind}, {behind}",
        ],
        [
            "Its least, median and greatest lead there, %",
            "{:+.1f}, {:+.1f}, {:+.1f}".format(*np.percentile(means, [0, 50, 100])),
        ],
    ]
    for name in PAPERS:
        figures = "{:+.1f} ({:.1f} to {:.1f})".format(*lead(Scenario.load(name)))
        rows.append([f"Its lead on {name}, %", figures])
    write_table(
        "training.md", "general", Table("", ["Against default lyapunov", "General agent"], rows)
    )


if __name__ == "__main__":
    main()
