"""What can be run: comparisons, capacities, sweeps, the leaderboard and the other commands."""
