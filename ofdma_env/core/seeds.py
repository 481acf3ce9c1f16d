"""Four ranges of episode seeds, so that nothing is scored on what it was fitted to or chosen by.

Evaluation counts up from a seed below 2**32.
"""

from collections.abc import Callable
from enum import IntEnum

import numpy as np

TUNING_SEED = 2**40  # the first of those for choosing settings
SELECTION_SEED = 2**44  # the first of those for choosing among a run's checkpoints
_TRAINING_SEED = 2**48
_ENVS_PER_START = 2**24
_STEPS_PER_RUN = 2**48


def training_seed(run_seed: int, steps: int = 0) -> int:
    """Return the first seed for a run that starts, or resumes, after so many steps."""
    return _TRAINING_SEED + (run_seed * _STEPS_PER_RUN + steps) * _ENVS_PER_START


class RandomStream(IntEnum):
    """What an episode draws. Each has a generator of its own, so no model disturbs another."""

    PLACEMENT = 0
    FADING = 1
    ESTIMATION = 2
    TRAFFIC = 3
    INTERFERENCE = 4
    BLOCK_ERRORS = 5
    CHURN = 6
    LOAD = 7
    PRESENCE = 8


RngFor = Callable[[RandomStream], np.random.Generator]
