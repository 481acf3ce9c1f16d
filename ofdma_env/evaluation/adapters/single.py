"""A policy that was written for one observation, and not for a batch."""

from typing import Any

import numpy as np

from ofdma_env.sim.simulator import of_cell


class OneAtATime:
    """Takes a batch of one. Episodes then run in turn, so the policy may keep its own state."""

    def __init__(self, policy: Any) -> None:
        self.policy = policy

    def predict(
        self,
        obs: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
        **masks: Any,
    ) -> tuple[Any, Any]:
        """Return the action as a batch of one, and the state."""
        action, state = self.policy.predict(
            of_cell(obs, 0),
            state=state,
            episode_start=episode_start[0],
            deterministic=deterministic,
            **{name: mask[0] for name, mask in masks.items()},
        )
        return np.asarray(action)[None], state
