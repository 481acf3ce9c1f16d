"""What `pricing` and `central` share: they choose powers for the sum of weighted rates.

Ours. On each resource, a cell counts the best weight x rate among its users. A user's weight is
what its flows last bid for a bit, or what their bits have lately cost if that is more. It is
doubled for each frame in which a quota was missed, up to the quota's price, and then falls back.

Each cell then schedules by the SINRs that its reports on each link give at the powers in force.
"""

import math
from abc import abstractmethod
from typing import Any

import numpy as np
from pydantic import Field

from baselines.common.batch import AnyStage, Workspace
from baselines.coordination.problem import Problem, noise_at
from baselines.coordination.scheduler import POWERS_ROW, Coordinated, CoordinatedSettings
from baselines.lyapunov.scheduler import Utility, bit_value
from baselines.power.allocator import shannon_stand_in
from ofdma_env.compiled.simd import SIMD_WIDTH, aligned_zeros, copy_start, load, splat, store
from ofdma_env.compiled.stages import Stage, stage
from ofdma_env.core.arrays import Doubles, Integers, Records, Singles
from ofdma_env.core.errors import InputError
from ofdma_env.mac.grant import Grants, grant_of

RELIEF = 0.9  # what a met quota leaves of that doubling
WEIGHT, BOOST = range(2)  # of the memory's `weights`; the boost is the log of the doubling


class LevelSettings(CoordinatedSettings):
    """The settings of the schemes that choose among levels of power."""

    levels: int = Field(default=4, ge=1, le=8)
    """The powers to choose from, beside silence. The highest is even power."""
    level_step_db: float = Field(default=7.0, gt=0, le=40)
    """From one to the next."""


class WeightedPowers(Coordinated):
    """A scheme that needs the rows of whole networks, in order."""

    settings: LevelSettings

    @abstractmethod
    def _choosing_powers(self, work: Workspace, problem: Problem) -> Stage:
        """Return the stage that changes `problem.powers` in an env."""

    def _cells_together(self, obs: Any) -> int:
        super()._cells_together(obs)
        cells = self.scenario.num_cells
        numbers = np.ravel(obs["cell"]) if cells > 1 else np.zeros(1)
        if len(numbers) % cells or (numbers != np.arange(len(numbers)) % cells).any():
            raise InputError(
                f"this scheme needs a batch with all {cells} cells of each network, in order"
            )
        return cells

    def _setting_powers(self, work: Workspace) -> list[Stage]:
        (observed, view, memory), links = work, work.observed["link_snr"]
        (rows, users, width), (gap, top_snr) = view.snr.shape, shannon_stand_in(self.link)
        steps_db = self.settings.level_step_db * np.arange(self.settings.levels)
        problem = Problem(
            cells=self.scenario.num_cells,
            levels=np.r_[10 ** (-steps_db / 10), 0.0].astype(np.float32),
            top_snr=min(top_snr / gap, 1e30),
            weights=np.zeros((rows, users)),
            signals=aligned_zeros(rows, users, width),
            neighbours=np.zeros_like(observed["neighbours"]),
            gains=aligned_zeros(rows, users, links.shape[2] - 1, width),
            powers=aligned_zeros(rows, width),
        )
        scales = self.flows["snr_scale"][np.searchsorted(self.flows["user"], range(users))] / gap
        state = view.flows, memory.flows, memory.weights
        around = observed["neighbours"], links, memory.seen, memory.spectra
        return [
            take_own_links.on(links, observed["margin_db"], view.snr),
            *self._reader.stages(work, view.snr),
            weigh_users.on(self._utility, self.flows, *state, problem.weights),
            pose_problem.on(scales, view.snr, *around, problem),
            self._choosing_powers(work, problem).for_env(),
            predict_sinrs.on(problem, memory.spectra, view.snr),
        ]

    def _allocating(self, work: Workspace) -> tuple[list[AnyStage], Grants]:
        steps, asked = super()._allocating(work)
        quotas = self._demands, self.link.resource_bits, np.zeros(len(self.flows))
        return [*steps, reweigh.on(*quotas, asked, work.memory.flows, work.memory.weights)], asked


@stage
def take_own_links(cell: int, links: Singles, margins_db: Doubles, snr: Singles) -> None:
    """Take the SNRs with no interference, less the margins of the environment's OLLA, if any."""
    for user in range(snr.shape[1]):
        margin = 10 ** (-margins_db[cell, user] / 10)
        for resource in range(links.shape[3]):
            snr[cell, user, resource] = links[cell, user, 0, resource] * margin


@stage
def weigh_users(
    cell: int,
    utility: Utility,
    flows: Records,
    view: Records,
    memory: Records,
    kept: Doubles,
    weights: Doubles,
) -> None:
    """Set `weights[cell, user]`, which is 0 for a user with nothing to send."""
    weights[cell] = 0.0
    for index in range(len(flows)):
        if view[cell, index].wanted_bits > 0:
            user, value = flows[index].user, bit_value(utility, flows[index], memory[cell, index])
            weights[cell, user] = max(weights[cell, user], kept[cell, index, WEIGHT], value)


@stage
def pose_problem(
    cell: int,
    scales: Doubles,
    snr: Singles,
    neighbours: Integers,
    links: Singles,
    frames: Integers,
    spectra: Doubles,
    problem: Problem,
) -> None:
    """Write a cell's links, and the powers that it starts from."""
    resources, first = spectra.shape[2], cell - cell % problem.cells
    for resource in range(resources):
        problem.powers[cell, resource] = (
            spectra[cell, POWERS_ROW, resource] if frames[cell] else 1.0
        )
    for user in range(len(scales)):
        signals, scale = problem.signals[cell, user], splat(scales[user])
        for start in range(0, len(signals), SIMD_WIDTH):
            store(signals, start, load(snr[cell, user], start) * scale)
        for rank in range(neighbours.shape[2]):
            problem.neighbours[cell, user, rank] = first + max(neighbours[cell, user, rank], 0)
        for link in range(problem.gains.shape[2]):
            copy_start(links[cell, user, link + 1], problem.gains[cell, user, link], resources)


@stage
def predict_sinrs(cell: int, problem: Problem, spectra: Doubles, snr: Singles) -> None:
    """Keep the cell's powers, and turn its SNRs into the SINRs that all cells' powers give."""
    for resource in range(spectra.shape[2]):
        spectra[cell, POWERS_ROW, resource] = problem.powers[cell, resource]
    for user in range(snr.shape[1]):
        for start in range(0, snr.shape[2], SIMD_WIDTH):
            factor = load(problem.powers[cell], start) / noise_at(problem, cell, user, start)
            store(snr[cell, user], start, load(snr[cell, user], start) * factor)


@stage
def reweigh(
    cell: int,
    demands: Records,
    resource_bits: float,
    granted_bits: Doubles,
    asked: Grants,
    memory: Records,
    kept: Doubles,
) -> None:
    """Set each flow's weight for the next frame."""
    granted_bits[:] = 0.0
    for one in grant_of(asked, cell):
        granted_bits[one.flow] += one.share * one.rate * resource_bits
    for flow in range(len(demands)):
        demand, own = demands[flow], kept[cell, flow]
        price = max(demand.price, memory[cell, flow].cost)
        if granted_bits[flow] < 0.99 * demand.quota_bits:
            most = math.log(max(demand.quota_price / price, 1.0))
            own[BOOST] = min(own[BOOST] + math.log(2), most)
        else:
            own[BOOST] *= RELIEF
        own[WEIGHT] = price * math.exp(own[BOOST])
