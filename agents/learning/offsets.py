"""A last search for a constant to add to each entry of the action.

Training finds what is best under its exploration noise, which the finished agent does not have.
Noise on a back-off loses blocks, for one, so PPO backs off too far.
"""

import copy
from collections.abc import Callable

import torch

from agents.network import Actor

STEP = 0.02  # of the action, times the entry's scale
MOST_STEPS = 8


@torch.no_grad()
def with_best_offsets(actor: Actor, objective: Callable[[Actor], tuple[float, ...]]) -> Actor:
    """Return a copy, each of whose entries is moved in turn for as long as the objective rises."""
    actor = copy.deepcopy(actor)
    biases, best = actor.head.bias, objective(actor)
    for entry in reversed(range(len(biases))):  # the link first, since bids rest on it
        first = kept = biases[entry].item()
        for step in (-STEP, STEP):
            for count in range(1, MOST_STEPS + 1):
                biases[entry] = first + count * step / actor.gain
                if (tried := objective(actor)) <= best:
                    break
                best, kept = tried, biases[entry].item()
        biases[entry] = kept
    return actor
