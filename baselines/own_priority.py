"""A scheduler made from a user's priority function."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from baselines.common.batch import AnyStage, Workspace
from baselines.common.priority import PriorityScheduler, PrioritySettings
from baselines.common.view import View
from ofdma_env.compiled.stages import stage
from ofdma_env.core.arrays import Doubles, Integers, Singles
from ofdma_env.core.errors import InputError
from ofdma_env.sim.observations.in_place import CopiedObservation

Priority = Callable[[dict[str, NDArray[Any]]], ArrayLike]

# Over the top finite priority in the cell. Within these bounds, float32 keeps them in order.
_LEAST, _INFINITE = 1e-30, 1e6


class OwnPrioritySettings(PrioritySettings):
    """The settings of `from_priority`."""

    priority: Priority


class OwnPriority(PriorityScheduler[OwnPrioritySettings]):
    """A priority for each flow is multiplied by the rate; one for each resource is not."""

    settings_type = OwnPrioritySettings
    calls_python = True

    def _observing(self, work: Workspace) -> list[AnyStage]:
        self._shown: dict[str, NDArray[Any]] = {}
        return [*super()._observing(work), partial(self._show, work)]

    def _merits(self, work: Workspace) -> Singles:
        return self._own_merits

    def _weighing(self, work: Workspace, weights: Singles) -> list[AnyStage]:
        given, self._own_merits = np.zeros(work.view.flows.shape), np.zeros_like(work.view.rates)
        return [
            partial(self._rank, work.view, given, self._own_merits),
            take_weights.on(given, weights),
        ]

    def _show(self, work: Workspace, cells: Integers) -> None:
        """Gather what the user's function is given, before the NR link hides any rate."""
        assert isinstance(work.observed, CopiedObservation)
        obs, frame_s = work.observed.source, self.scenario.radio.frame_s
        batch = obs if np.ndim(obs["frame"]) == 2 else {key: obs[key][None] for key in obs}
        constants = {
            "deadline_s": self.flows["deadline_frames"] * frame_s,
            "max_loss": self.flows["max_loss"],
            "mean_delay_s": self.flows["mean_delay_frames"] * frame_s,
            "value": self.flows["value"],
        }
        shape = len(cells), len(self.flows)
        self._shown = {
            **{key: np.asarray(values)[cells] for key, values in batch.items()},
            **{key: np.broadcast_to(row, shape) for key, row in constants.items()},
            "rate": work.view.rates[cells, :, : self.link.resources],
        }

    def _rank(self, view: View, weights: Doubles, merits: Singles, cells: Integers) -> None:
        priorities = self._priorities(view.flows["wanted_bits"][cells], view.frames[cells])
        if priorities.ndim == 2:
            weights[cells], merits[cells] = priorities, view.rates[cells]
        else:
            weights[cells], merits[cells, :, : self.link.resources] = 1.0, priorities

    def _priorities(self, wanted_bits: Doubles, frames: Integers) -> Doubles:
        """Return the user's priorities, by flow or by resource, scaled to fit float32."""
        name = getattr(self.settings.priority, "__name__", "priority")
        shape = self._shown["rate"].shape
        with np.errstate(divide="ignore", invalid="ignore"):
            given = np.asarray(self.settings.priority(self._shown))
        if given.shape not in (shape, shape[:2]) or given.dtype.kind not in "biuf":
            raise InputError(
                f"{name} must return numbers as (cells, flows) or (cells, flows, resources), which "
                f"is {shape[:2]} or {shape}, not {given.dtype.name} as {given.shape}"
            )
        usable = (wanted_bits > 0)[..., None] & (self._shown["rate"] > 0)
        given = np.where(usable if given.ndim == 3 else usable.any(axis=2), given.astype(float), 0)
        for at in np.argwhere(~(given >= 0))[:1]:
            raise InputError(
                f"{name} gave flow {at[1]} the priority {given[tuple(at)]:g} in frame "
                f"{frames[at[0]]}; it must be 0 or more"
            )
        axes, endless = tuple(range(1, given.ndim)), np.isinf(given)
        top = np.max(given, axes, keepdims=True, where=~endless, initial=np.finfo(float).tiny)
        scaled: Doubles = np.clip(given / top, np.where(given > 0, _LEAST, 0.0), _INFINITE)
        return scaled


@stage
def take_weights(cell: int, given: Doubles, weights: Singles) -> None:
    """Hand a cell's weights to the allocator."""
    for flow in range(len(weights)):
        weights[flow] = given[cell, flow]
