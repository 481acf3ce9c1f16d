"""How an agent that was trained with 16 users fares with 8 and with 32, at the same total demand.

Run `python benchmarks/transfer.py`. It trains an agent for each size by the default recipe, or
takes the folders of two such runs.
"""

import sys

from agents import Agent, train
from agents.learning.variants import rescale
from ofdma_env import Scenario, evaluate, paired_difference


def main(folders: list[str]) -> None:
    """Print the shipped agent's reward as a share of the native one's, with a paired interval."""
    for place, factor in enumerate((0.5, 2)):
        cell = rescale(Scenario.load("mixed"), factor)
        native = Agent.load(folders[place]) if folders else train(cell)
        moved, own = (evaluate(agent, cell) for agent in (Agent.shipped("mixed"), native))
        mean, interval = paired_difference(moved.episode_rewards, own.episode_rewards)
        shares = (100 * (1 + difference / own.reward) for difference in (mean, *(interval or ())))
        print(f"{cell.num_users} users:", "{:.1f}% ({:.1f} to {:.1f})".format(*shares))


if __name__ == "__main__":
    main(sys.argv[1:])
