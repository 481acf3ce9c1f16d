"""What all schedulers share: their steps around a scheme's own, and `predict`, which runs them.

A scheme is a list of stages, as the simulator's frame is. `evaluate` runs the same stages inside
the frame loop.
"""

from abc import abstractmethod
from functools import partial
from typing import Any, ClassVar, Generic, Self, TypeVar

import numpy as np

from baselines.common.admission import admit_flows, new_admission
from baselines.common.batch import AnyStage, Batch, Workspace
from baselines.common.blocks import fitting_stages
from baselines.common.bursts import bursty_flows, new_shaper, shape_bursts
from baselines.common.memory import Memory, count_frame, forgetting_stages, keeping_stages
from baselines.common.reader import Reader, find_rates, find_wanted_rates
from baselines.common.settings import Settings
from baselines.common.view import new_view
from ofdma_env.compiled.stages import Stage, stage
from ofdma_env.core.arrays import Flags, Integers, Singles, record
from ofdma_env.core.errors import InputError
from ofdma_env.mac.demands import DEMAND
from ofdma_env.mac.grant import Grants, grant_of
from ofdma_env.mac.olla import LOOP
from ofdma_env.phy.prediction import HISTORY
from ofdma_env.scenario import Scenario
from ofdma_env.sim.actions.scheduled import CompiledPolicy
from ofdma_env.sim.interface import Interface
from ofdma_env.sim.links.base import link_model
from ofdma_env.sim.links.precautions import usual_margin_db
from ofdma_env.sim.observations.full import full_shapes
from ofdma_env.sim.observations.in_place import CopiedObservation, Observed
from ofdma_env.traffic.flows import segment_flow_tables
from ofdma_env.traffic.timeline import new_timeline, segment_under, under_load

_NUMBERS = {"margin_db", "best_effort_urgency", "step", "rate_headroom", "deviation_growth"}
_NUMBERS |= {"foresight", "rate_foresight", "haste", "window_frames", "pace", "least_power_price"}
"""Settings that are derived only once, so that `settings` and results show them as numbers."""
_NO_HOOKS = {"_allocate", "_weigh", "_look", "_decide", "_serve", "_request", "_fill"}

OwnSettings = TypeVar("OwnSettings", bound=Settings)


class Scheduler(CompiledPolicy, Generic[OwnSettings]):
    """The base of every baseline: a policy that knows only the scenario and its observations.

    Get one from `make` or `from_priority`. It needs `action="allocation", observation="full"`,
    which `evaluate` reads from its `interface`.

    Args:
        scenario: the one that the observations come from.
        settings: an instance of the scheme's `settings_type`.
    """

    interface: ClassVar = Interface(action="allocation", observation="full")
    settings_type: ClassVar[type[Settings]] = Settings
    cell_memory: ClassVar = record()
    flow_memory = record()
    states_demands: ClassVar = False  # whether its steps fill in `_demands`, for block fitting
    reads_idle_rates: ClassVar = True  # whether it needs those of flows with nothing to send
    calls_python: ClassVar = False  # whether any of its steps is no stage

    def __init_subclass__(cls) -> None:
        """Refuse a scheme with a method that it means to override, and that nothing would call."""
        super().__init_subclass__()
        for name in vars(cls).keys() & _NO_HOOKS:
            raise TypeError(
                f"{cls.__name__}.{name} is never called, since a scheme is a list of stages. "
                "Use baselines.from_priority, or override predict"
            )

    def __init__(self, scenario: Scenario, settings: OwnSettings) -> None:
        self.scenario, self.settings = scenario, settings
        self._link_model = link_model(scenario)
        self._reader = Reader(self._link_model, settings, self._models_ageing())
        self.link, self.flows = self._reader.link, self._reader.flows
        self._demands = np.zeros(len(self.flows) if self.states_demands else 0, DEMAND)
        self._steady = settings.steady_power and scenario.num_cells > 1
        self._steady |= not self._link_model.moves_power
        self._timeline, self._by_segment = new_timeline(scenario), {0: self}
        self._memory = self._new_memory(0)
        self._batch: Batch | None = None
        numbers = {key: value for key, value in self.settings_in_force().items() if key in _NUMBERS}
        self.settings = settings.model_copy(update=numbers)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_batch": None}  # which holds addresses

    def predict(
        self, obs: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Singles, Memory]:
        """Schedule one frame (TTI), for one observation or a batch.

        Args:
            obs: the dict of `observation="full"`.
            state: what an earlier call returned, which is not changed. With None, the scheduler
                carries on from its last call.
            episode_start: one flag, or one for each env. An env's past is forgotten where it is
                true, and in the first frame of an episode.
            deterministic: ignored, since no baseline is random.

        Returns:
            The action `[3, flow, resource]` of shares, powers and rates in bit/s/Hz, with the env
            as a first axis for a batch; and the new state.

        Raises:
            InputError: if the observation or the state is of another kind, scenario or batch size.
        """
        batched = self._reader.is_batch(obs)
        frames = np.array(obs["frame"], np.int64).ravel()
        state, fresh = self._recall(state, len(frames)), _fresh_cells(frames, episode_start)
        together = self._cells_together(obs)
        if self._batch is None or self._batch.cells != len(frames):
            observed = CopiedObservation(self.scenario, len(frames))
            work = self._workspace(observed, self._new_memory(len(frames)))
            steps = partial(self._steps, work)
            self._batch = Batch(observed, work, steps, self.link.resources, together)
        segments, timeline = None, self._timeline
        if len(timeline.starts) * len(timeline.loads) > 1:
            segments = segment_under(timeline, frames, np.ravel(obs.get("load", 1.0)))
        actions, self._memory = self._batch.decide(obs, state, fresh, segments)
        return (actions if batched else actions[0]), self._memory

    def settings_in_force(self) -> dict[str, Any]:
        """Return the settings, with the values that it derives from the scenario at the start.

        Returns:
            Each setting's value by its name. None is left only where a setting is off.
        """
        derived = self._derived_settings() | {"olla": self._link_model.needs_olla}
        derived["margin_db"] = usual_margin_db(self.scenario)
        if self.settings.olla_stale_target is None:
            derived["olla_target"] = self._link_model.olla_target
        return {key: derived.get(key) if value is None else value for key, value in self.settings}

    @property
    def controls_power(self) -> bool:
        """Whether the scheme, as it is set, would move power between resources."""
        return bool(getattr(self.settings, "power_control", False))

    @property
    def holds_bursts(self) -> bool:
        """Whether its admission control may hold back a burst, at any time of an episode."""
        flows = segment_flow_tables(self.scenario)
        return bool(self.settings.burst_load and bursty_flows(flows).any())

    def _derived_settings(self) -> dict[str, Any]:
        """Return what the scheme's own settings stand for where they are None."""
        return {}

    def _kept_resources(self) -> int:
        """Return on how many resources the scheme remembers the last frame's slots."""
        return 0

    def _models_ageing(self) -> bool:
        """Tell whether the scheme itself allows for the error of a late report."""
        return False

    def _kept_spectra(self) -> int:
        """Return how many rows of numbers for each resource the scheme remembers."""
        return 0

    def _cells_together(self, obs: Any) -> int:
        """Return how many cells in a row must decide together, or refuse the batch."""
        return 1

    @abstractmethod
    def _allocating(self, work: Workspace) -> tuple[list[AnyStage], Grants]:
        """Return the steps that update a cell's memory and write its grant, and where that is."""

    def _observing(self, work: Workspace) -> list[AnyStage]:
        """Return the steps that fill in the view."""
        view, reading = work.view, self._reader.stages(work, work.observed["snr"])
        if self.reads_idle_rates or self.settings.admitted_load:
            return [*reading, find_rates.on(self.link, self.flows, view.snr, view.rates)]
        return [*reading, find_wanted_rates.on(self.link, self.flows, view)]

    def _sending(self, work: Workspace, asked: Grants) -> list[Stage]:
        """Return those that have the last word on the grant."""
        return []

    def _steps(self, work: Workspace, segment: int) -> tuple[list[AnyStage], Grants]:
        """Return the steps of a scheduler whose settings suit a segment of the load timeline."""
        if segment not in self._by_segment:
            level, place = divmod(segment, len(self._timeline.starts))
            scenario = under_load(self.scenario, self._timeline.loads[level])
            if place:
                scenario = scenario.at_frame(self._timeline.starts[place])
            self._by_segment[segment] = self._copy_for(scenario)
        return self._by_segment[segment]._frame(work)

    def _frame(self, work: Workspace) -> tuple[list[AnyStage], Grants]:
        (observed, view, memory), users = work, self.flows["user"].astype(np.int64)
        model, steps = self._link_model, list[AnyStage]()
        if self.scenario.network:
            steps += forgetting_stages(memory, observed["user_id"], users)
        steps += self._observing(work)
        if (limit := self.settings.admitted_load) is not None:
            admission = new_admission(self.link, self.flows, limit)
            steps.append(admit_flows.on(admission, view.flows, view.rates, memory.peak_rates))
        steps += model.hiding_stages(observed, view.snr, of_users=True)
        if not self.states_demands:
            steps += model.hiding_stages(observed, view.rates)
        if self.settings.burst_load and bursty_flows(self.flows).any():
            shaper = new_shaper(self.scenario, self.link, self.flows, self.settings.burst_load)
            steps.append(shape_bursts.on(shaper, view))
        may_be_away = observed.users_can_leave or limit is not None
        before, after = keeping_stages(memory, view) if may_be_away else ([], [])
        allocating, asked = self._allocating(work)
        steps += [*before, *allocating]
        if self._steady and self.controls_power:
            steps.append(keep_even_power.on(view.rates, asked))
        if self.settings.fit_blocks:
            fitting, asked = fitting_stages(model, self.flows, work, self._demands, asked)
            steps += fitting
        counting = count_frame.on(observed["present"], memory.attended, memory.seen)
        return [*steps, *self._sending(work, asked), *after, counting], asked

    def _runs_compiled(self, scenario: Scenario) -> bool:
        as_it_came = type(self).predict is Scheduler.predict and "predict" not in vars(self)
        own, given = ((one.num_cells, full_shapes(one)) for one in (self.scenario, scenario))
        return as_it_came and not self.calls_python and own == given

    def _copy_for(self, scenario: Scenario) -> Self:
        return type(self)(scenario, self.settings)

    def _stages(
        self, observed: Observed, memory: Memory, segment: int
    ) -> tuple[list[AnyStage], Grants]:
        return self._steps(self._workspace(observed, memory), segment)

    def _workspace(self, observed: Observed, memory: Memory) -> Workspace:
        own_snr = self._reader.changes_snr or self._kept_spectra() > 0 or self.holds_bursts
        own_snr = own_snr or bool(self._link_model.openings(observed) or self.scenario.slices)
        return Workspace(observed, new_view(observed, own_snr), memory)

    def _recall(self, state: Any, cells: int) -> Any:
        """Return the state to start from."""
        if state is None:
            return self._memory if len(self._memory.seen) == cells else self._new_memory(cells)
        parts = [np.asarray(part) for part in state]
        if [(part.shape, part.dtype) for part in parts] != self._layout(cells):
            raise InputError(f"state is not this scheduler's for a batch of {cells}")
        return parts

    def _layout(self, cells: int) -> list[tuple[tuple[int, ...], Any]]:
        """Return the shape and the type of each part of the memory."""
        by_flow, users = (cells, len(self.flows)), self.scenario.num_users
        predicted, spectra = users if self._reader.learns else 0, self._kept_spectra()
        return [
            ((cells,), np.int64),
            ((cells,), self.cell_memory),
            (by_flow, self.flow_memory),
            (by_flow, np.int64),
            ((cells, users), LOOP),
            ((cells, predicted), HISTORY),
            (by_flow, float),
            ((*by_flow, self._kept_resources()), np.int16),
            ((cells, users if self.scenario.network else 0), np.int64),
            ((cells, spectra, self.link.resources), float),
            ((*by_flow, 2 if spectra else 0), float),
        ]

    def _new_memory(self, cells: int) -> Memory:
        return Memory(*(np.zeros(*part) for part in self._layout(cells)))


def _fresh_cells(frames: Integers, episode_start: Any) -> Flags:
    """Tell which cells start with no memory."""
    fresh: Flags = frames == 0
    if episode_start is not None:
        if np.size(episode_start) not in (1, len(frames)):
            raise InputError(f"episode_start must hold one flag for each of {len(frames)} cells")
        fresh |= np.ravel(episode_start).astype(bool)
    return fresh


@stage
def keep_even_power(cell: int, rates: Singles, asked: Grants) -> None:
    """Take back what the scheme did with the power."""
    for one in grant_of(asked, cell):
        if np.float32(one.power) != 1:
            one.power, one.rate = 1.0, rates[cell, one.flow, one.resource]
