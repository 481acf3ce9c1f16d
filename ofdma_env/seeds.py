"""Three ranges of episode seeds, so that nothing is scored on what it was fitted to.

Evaluation counts up from a seed below 2**32.
"""

TUNING_SEED = 2**40  # the first of those for choosing settings
_TRAINING_SEED = 2**48
_CELLS_PER_RUN = 2**20


def training_seed(run_seed: int) -> int:
    """Return the seed of a training run's first cell. No two runs share a cell's seed."""
    return _TRAINING_SEED + run_seed * _CELLS_PER_RUN
