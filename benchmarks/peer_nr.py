"""Proportional fairness in Sionna, with its link adaptation and its PHY abstraction.

A PRB has one SINR, which is the cheapest way to run Sionna's EESM, and is what our link assumes.
"""

import time
from typing import Any

import torch
from peer import LABEL, tdl_powers
from sionna.sys import EESM, OuterLoopLinkAdaptation, PFSchedulerSUMIMO, PHYAbstraction
from timers import Timer, fastest

from ofdma_env import Scenario

PDSCH = {"mcs_table_index": 1, "mcs_category": 1}
LOWEST_MCS, MCS_INDICES = 3, 29  # that Sionna has curves for
SETTINGS = ((1, 100), (8, 50), (32, 10), (128, 5), (512, 2))  # cells, and frames in a draw
COMPILED = ((32, 10), (128, 5))


class SionnaCell:
    """A batch of cells with full buffers. SINRs are `[cell, user, PRB]`."""

    def __init__(self, phy: Any, cells: int, users: int, prbs: int, elements: int) -> None:
        self._phy, self._eesm, self._elements = phy, EESM(), elements
        self._scheduler = PFSchedulerSUMIMO(users, prbs, 1, batch_size=cells, beta=0.98)
        self._olla = OuterLoopLinkAdaptation(phy, users, delta_up=0.5, batch_size=cells)
        self.bits = torch.zeros(cells, users)
        self._mcs = torch.full((cells, users), LOWEST_MCS, dtype=torch.int32)
        self._acks = torch.full((cells, users), -1, dtype=torch.int32)

    def _effective(self, sinrs: Any, mcs: Any) -> Any:
        return self._eesm(sinrs.transpose(-1, -2)[..., None, :, :, None], mcs)

    def step(self, known: Any, true: Any, olla: bool) -> Any:
        """Schedule and adapt by the known SINRs, send over the true ones, and return the bits."""
        rates = torch.log2(1 + known).transpose(1, 2)[:, None]
        held = self._scheduler(self.bits / self._elements, rates)[:, 0, :, :, 0].transpose(1, 2)
        elements = held.sum(dim=2, dtype=torch.int32) * self._elements
        if olla:
            effective = self._effective(known * held, self._mcs)
            mcs = self._olla(elements, self._acks, effective, **PDSCH)
        else:
            mcs = self._inner_loop(known * held, elements)
        self._mcs = torch.where(elements > 0, mcs, self._mcs)
        effective = self._effective(true * held, self._mcs)
        bits, self._acks, *_ = self._phy(
            self._mcs, None, effective, elements, check_mcs_index_validity=False, **PDSCH
        )
        self.bits = bits.float()
        return self.bits

    def _inner_loop(self, sinrs: Any, elements: Any) -> Any:
        """Choose as `InnerLoopLinkAdaptation` does when it has each element's SINR."""
        indices = torch.arange(LOWEST_MCS, MCS_INDICES, dtype=torch.int32)[:, None, None]
        every = indices.expand(-1, *elements.shape)
        effective = self._effective(sinrs.expand(len(every), *sinrs.shape), every)
        blers = self._phy(every, None, effective, elements.expand_as(every), **PDSCH)[3]
        return torch.where(blers <= 0.1, every, LOWEST_MCS).amax(dim=0)


def fastest_sionna_nr(scenario: Scenario) -> Timer:
    """Try its settings on one thread, with OLLA, and return the best."""
    torch.set_num_threads(1)
    phy = PHYAbstraction()
    settings = [(*size, False) for size in SETTINGS] + [(*size, True) for size in COMPILED]
    return fastest({LABEL.format(*own): _timer(scenario, phy, *own) for own in settings})


def _timer(scenario: Scenario, phy: Any, cells: int, frames: int, compiled: bool) -> Timer:
    users, radio = scenario.num_users, scenario.radio
    cell = SionnaCell(phy, cells, users, radio.resources, scenario.link.data_elements)
    mean_snrs = 10 ** (2 * torch.rand(cells, users, 1))
    draw = tdl_powers(scenario, cells, frames, speed_kmh=3)
    step = torch.compile(cell.step, dynamic=False) if compiled else cell.step

    @torch.no_grad()
    def timer() -> float:
        start = time.perf_counter()
        for sinrs in mean_snrs * draw().permute(2, 0, 1, 3):
            step(sinrs, sinrs, True)
        return (time.perf_counter() - start) / (frames * cells)

    return timer
