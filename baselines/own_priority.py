"""A scheduler made from a user's priority function."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from baselines.common.priority import PriorityScheduler, PrioritySettings
from baselines.common.scheduler import Memory
from baselines.common.view import View
from ofdma_env.core.arrays import Doubles, Singles
from ofdma_env.core.errors import InputError

Priority = Callable[[dict[str, NDArray[Any]]], ArrayLike]

# Over the top finite priority in the cell. Within these bounds, float32 keeps them in order.
_LEAST, _INFINITE = 1e-30, 1e6


class OwnSettings(PrioritySettings):
    """The settings of `from_priority`."""

    priority: Priority


class OwnPriority(PriorityScheduler[OwnSettings]):
    """A priority for each flow is multiplied by the rate; one for each resource is not."""

    settings_type = OwnSettings

    def _look(self, obs: Any, memory: Memory) -> View:
        view, frame_s = super()._look(obs, memory), self.scenario.radio.frame_s
        batch = obs if np.ndim(obs["frame"]) == 2 else {key: obs[key][None] for key in obs}
        constants = {
            "deadline_s": self.flows["deadline_frames"] * frame_s,
            "max_loss": self.flows["max_loss"],
            "mean_delay_s": self.flows["mean_delay_frames"] * frame_s,
            "value": self.flows["value"],
        }
        self._shown = {
            **batch,
            **{key: np.broadcast_to(row, view.present.shape) for key, row in constants.items()},
            "rate": view.rates[..., : self.link.resources].copy(),
        }
        return view

    def _weigh(self, view: View, memory: Memory) -> Doubles:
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
        usable = (view.wanted_bits > 0)[..., None] & (self._shown["rate"] > 0)
        given = np.where(usable if given.ndim == 3 else usable.any(axis=2), given.astype(float), 0)
        for at in np.argwhere(~(given >= 0))[:1]:
            raise InputError(
                f"{name} gave flow {at[1]} the priority {given[tuple(at)]:g} in frame "
                f"{view.frame[at[0]]}; it must be 0 or more"
            )
        axes, endless = tuple(range(1, given.ndim)), np.isinf(given)
        top = np.max(given, axes, keepdims=True, where=~endless, initial=np.finfo(float).tiny)
        scaled: Doubles = np.clip(given / top, _LEAST * (given > 0), _INFINITE)
        return scaled

    def _allocate(self, view: View, memory: Memory, actions: Singles) -> None:
        priorities = self._weigh(view, memory)
        if priorities.ndim == 2:
            self._serve(view, priorities, view.rates, actions)
        else:
            merits = np.zeros_like(view.rates)
            merits[..., : self.link.resources] = priorities
            self._serve(view, np.ones(view.present.shape), merits, actions)
