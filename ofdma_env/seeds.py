"""Three ranges of episode seeds, so that nothing is scored on what it was fitted to.

Evaluation counts up from a seed below 2**32.
"""

from enum import IntEnum

TUNING_SEED = 2**40  # the first of those for choosing settings
_TRAINING_SEED = 2**48
_CELLS_PER_RUN = 2**20


def training_seed(run_seed: int) -> int:
    """Return the seed of a training run's first cell. No two runs share a cell's seed."""
    return _TRAINING_SEED + run_seed * _CELLS_PER_RUN


class Chance(IntEnum):
    """What an episode draws. Each has a generator of its own, so no model disturbs another."""

    PLACEMENT = 0
    FADING = 1
    ESTIMATION = 2
    TRAFFIC = 3
    INTERFERENCE = 4
    BLOCK_ERRORS = 5
    CHURN = 6
