"""The full observation in arrays that stay in place, so that a policy's stages can be bound to it.

A policy is given one of these and nothing else of the simulator.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ofdma_env.compiled.simd import padded
from ofdma_env.core.arrays import Records
from ofdma_env.scenario import Scenario
from ofdma_env.sim.observations.full import FLOW_ROW, OF_FLOW, full_shapes


class Observed(ABC):
    """`observed[key]` has the cell as its first axis. Only keys that were asked for are filled.

    The amounts of each flow are fields of `flows[cell, flow]`. Rows of `snr` are padded.
    A policy writes to none of them.
    """

    users_can_leave = True

    def __init__(self, scenario: Scenario, cells: int) -> None:
        self.cells, self._scenario = cells, scenario
        self.flows: Records = np.zeros((cells, scenario.num_flows), FLOW_ROW)
        self._asked_for: dict[str, NDArray[Any]] = {}

    def __getitem__(self, key: str) -> NDArray[Any]:
        if key not in self._asked_for:
            self._asked_for[key] = self._array(key)
        return self._asked_for[key]

    @abstractmethod
    def _array(self, key: str) -> NDArray[Any]:
        """Return where a key's values will be."""


class CopiedObservation(Observed):
    """One that is copied from the dict that the environment returns."""

    def __init__(self, scenario: Scenario, cells: int) -> None:
        super().__init__(scenario, cells)
        self._shapes, self._fields = full_shapes(scenario), {k: self.flows[k] for k in OF_FLOW}
        self.source: Mapping[str, Any] = {}

    def _array(self, key: str) -> NDArray[Any]:
        shape, kind = self._shapes[key]
        if key == "snr":
            shape = shape[0], padded(shape[1])
        return np.zeros((self.cells, *shape), kind)

    def load(self, obs: Mapping[str, Any]) -> None:
        """Copy in a batch, or a single observation for a batch of one."""
        self.source = obs
        for key, array in self._asked_for.items():
            array[..., : self._shapes[key][0][-1]] = obs[key]
        for key, array in self._fields.items():
            if key in obs or key not in ("arrived_bits", "throughput_bps"):  # which no stage reads
                array[...] = obs[key]
