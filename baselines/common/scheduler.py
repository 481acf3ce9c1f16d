"""What all schedulers share: `predict`, for one observation or a batch, and their memory."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, Generic, Literal, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from baselines.common.admission import flow_loads, refused_flows, without
from baselines.common.blocks import Fitting, fit_actions, hide_taken, new_fitting, read_openings
from baselines.common.reader import Reader
from baselines.common.view import View
from ofdma_env.core.arrays import Doubles, Integers, Records, Singles, quick_copy, record
from ofdma_env.core.errors import InputError
from ofdma_env.core.table import TopTable
from ofdma_env.mac.nr.fitting import DEMAND
from ofdma_env.mac.olla import LOOP, usual_target
from ofdma_env.phy.prediction import HISTORY, new_predictor
from ofdma_env.scenario import Scenario
from ofdma_env.sim.actions.allocation import PLANES
from ofdma_env.sim.interface import Interface
from ofdma_env.traffic.timeline import new_timeline, segment_at


class Settings(TopTable):
    """The settings that every scheduler has."""

    defaults: Literal["v1", "v2"] = "v2"
    """Whose defaults stand beside the settings given: the first release's, or today's."""
    admitted_load: float | None = Field(default=None, gt=0)
    """The load beyond which the heaviest flows are refused; see `baselines.common.admission`."""
    backoff_sigmas: float = Field(default=1.0, ge=0)
    """How many standard deviations of the estimation error to take off each amplitude."""
    margin_db: float = Field(default=0.0, ge=-20, le=40)
    """A fixed margin to take off each SNR."""
    olla: bool | None = None
    """Whether to run outer-loop link adaptation; by default, where the estimate can mislead."""
    olla_target: float | None = Field(default=None, gt=0, lt=1)
    """The BLER that OLLA steers to; by default, one that suits the scenario."""
    retry_rounds: float = Field(default=1.0, ge=0, le=1000)
    """With CSI reports or a BLER curve, the retransmissions to leave time for in a deadline."""
    prediction: bool = True
    """Whether to pull late CSI towards their mean, as far as they have proved unreliable."""
    caution: float = Field(default=0.3, ge=0, le=5)
    """Deviations of what that prediction leaves unknown, to take off each amplitude."""
    fit_blocks: bool = True
    """On the NR link, whether to fit the allocation to one MCS for each user."""
    steady_power: bool = True
    """In a network, whether to keep even power, so that neighbours' reports of it stay true."""


class Memory(NamedTuple):
    """The `state` of `predict`. An env's part is all zeros when its episode starts."""

    seen: Integers  # [cell]: frames since then
    cells: Records  # [cell]
    flows: Records  # [cell, flow]; it stands still while the flow's user is away
    attended: Integers  # [cell, flow]: frames in which that user was present
    loops: Records  # [cell, user] of LOOP
    histories: Records  # [cell, user] of HISTORY; of no user without prediction
    peak_rates: Doubles  # [cell, flow]: for admission control
    held: NDArray[Any]  # [cell, flow, resource]: the last slots, for a scheme that keeps them
    user_ids: Integers  # [cell, user], plus 1; of no user outside a network


def _needs_olla(scenario: Scenario) -> bool:
    """Tell whether it runs by default. With exact CSI, NR's inner loop meets the target alone."""
    inexact = (
        scenario.reports or scenario.channel.estimation_error_variance or scenario.num_cells > 1
    )
    return scenario.needs_link_adaptation and not (scenario.link.model == "nr" and not inexact)


OwnSettings = TypeVar("OwnSettings", bound=Settings)


class Scheduler(ABC, Generic[OwnSettings]):
    """The base of every baseline: a policy that knows only the scenario and its observations.

    Get one from `make` or `from_priority`. It needs `action="allocation", observation="full"`,
    which `evaluate` reads from its `interface`.

    Args:
        scenario: the one that the observations come from.
        settings: an instance of the scheme's `settings_type`.
    """

    interface: ClassVar = Interface(action="allocation", observation="full")
    settings_type: ClassVar[type[Settings]] = Settings
    cell_memory = record()
    flow_memory: ClassVar = record()
    states_demands: ClassVar = False  # on the NR link, whether `_allocate` fills in `_demands`

    def __init__(self, scenario: Scenario, settings: OwnSettings) -> None:
        self.scenario, self.settings = scenario, settings
        errors = scenario.needs_link_adaptation
        olla = _needs_olla(scenario) if settings.olla is None else settings.olla
        error_rate = (settings.olla_target or usual_target(scenario)) if errors or olla else 0.0
        rounds = settings.retry_rounds * errors
        learns = settings.prediction or self._ageing() > 0
        self._predictor = new_predictor(scenario, learns, settings.caution)
        self._reader = Reader(
            scenario,
            settings.backoff_sigmas,
            error_rate,
            olla,
            rounds,
            self._predictor,
            settings.margin_db,
            settings.prediction,
        )
        self.link, self.flows = self._reader.link, self._reader.flows
        is_nr, self._demands = scenario.link.model == "nr", np.zeros((0, 0), DEMAND)
        # A user gets a whole resource or none, so a smaller request waits until it would fill one.
        self._lump_bits = is_nr * self.link.resource_bits * self.link.mcs_rates.max(initial=0)
        self._fitting = new_fitting(scenario, self.link, self.flows) if is_nr else None
        self._steady = settings.steady_power and scenario.num_cells > 1
        self._timeline, self._by_segment = new_timeline(scenario), {0: self}
        self._memory = self._new_memory(0)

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
        memory = self._recall(state, frames, episode_start)
        decide = self._decide_by_segment if len(self._timeline.starts) > 1 else self._decide
        actions = decide(obs, memory)
        self._memory = memory
        return (actions if batched else actions[0]), memory

    def settings_in_force(self) -> dict[str, Any]:
        """Return the settings, with the values that it derives from the scenario at the start.

        Returns:
            Each setting's value by its name. None is left only where a setting is off.
        """
        usual = {"olla": _needs_olla(self.scenario)}
        derived = usual | {"olla_target": usual_target(self.scenario)} | self._derived_settings()
        return {key: derived.get(key) if value is None else value for key, value in self.settings}

    @property
    def controls_power(self) -> bool:
        """Whether the scheme, as it is set, would move power between resources."""
        return bool(getattr(self.settings, "power_control", False))

    def _derived_settings(self) -> dict[str, Any]:
        """Return what the scheme's own settings stand for where they are None."""
        return {}

    def _kept_resources(self) -> int:
        """Return on how many resources the scheme remembers the last frame's slots."""
        return 0

    def _ageing(self) -> float:
        """Return how much of a late report's error the scheme models itself."""
        return 0.0

    @abstractmethod
    def _allocate(self, view: View, memory: Memory, actions: Singles) -> None:
        """Update the memory and fill in the zeroed `actions[cell, plane, flow, resource]`."""

    def _look(self, obs: Any, memory: Memory) -> View:
        return self._reader.read(obs, memory.loops, memory.histories)

    def _decide(self, obs: Any, memory: Memory) -> Singles:
        if self.scenario.network:
            self._forget_who_left(np.reshape(obs["user_id"], memory.user_ids.shape) + 1, memory)
        view = self._look(obs, memory)
        present, limit = view.present, self.settings.admitted_load
        if limit is not None:
            loads = flow_loads(self.link, self.flows, view, memory.peak_rates)
            view = without(view, refused_flows(loads, self.flows, limit))
        shape = (len(view.frame), len(PLANES), len(self.flows), self.link.resources)
        actions, away = np.zeros(shape, np.float32), ~view.present
        of_absent = memory.flows[away] if np.count_nonzero(away) else None
        if self._fitting:
            self._allocate_blocks(self._fitting, obs, view, memory, actions)
        else:
            self._allocate_steadily(view, memory, actions)
        if of_absent is not None:
            memory.flows[away] = of_absent
        memory.seen[:] += 1
        memory.attended[:] += present
        return actions

    def _forget_who_left(self, user_ids: Integers, memory: Memory) -> None:
        """Start afresh in each place that has another user, after a handover."""
        changed, memory.user_ids[:] = user_ids != memory.user_ids, user_ids
        if np.count_nonzero(changed):
            for by_flow in (memory.flows, memory.attended, memory.peak_rates):
                by_flow[changed[:, self.flows["user"]]] = 0
            for by_user in (memory.loops, memory.histories):
                by_user[changed[:, : by_user.shape[1]]] = 0

    def _allocate_steadily(self, view: View, memory: Memory, actions: Singles) -> None:
        self._allocate(view, memory, actions)
        if self._steady and self.controls_power:
            shares, powers, rates = actions.swapaxes(0, 1)
            moved = (shares > 0) & (powers != 1)
            powers[moved], rates[moved] = 1.0, view.rates[..., : self.link.resources][moved]

    def _allocate_blocks(
        self, fitting: Fitting, obs: Any, view: View, memory: Memory, actions: Singles
    ) -> None:
        openings, wanted_bits = read_openings(obs, len(actions)), view.wanted_bits.copy()
        hide_taken(openings, np.arange(self._reader.users), view.snr)
        if self.states_demands:
            self._demands = np.zeros(wanted_bits.shape, DEMAND)
        else:
            hide_taken(openings, self.flows["user"].astype(np.int64), view.rates)
        self._allocate_steadily(view, memory, actions)
        if self.settings.fit_blocks:
            fit_actions(fitting, openings, view, wanted_bits, self._demands, actions)

    def _decide_by_segment(self, obs: Any, memory: Memory) -> Singles:
        """Leave each env to a scheduler whose settings suit its segment of the load timeline."""
        segments = segment_at(self._timeline, np.ravel(obs["frame"]))
        if (segments == segments[0]).all():
            return self._for_segment(segments[0])._decide(obs, memory)
        actions = np.zeros(
            (len(segments), len(PLANES), len(self.flows), self.link.resources), np.float32
        )
        for segment in np.unique(segments):
            cells = segments == segment
            own, part = Memory(*(whole[cells] for whole in memory)), {k: obs[k][cells] for k in obs}
            actions[cells] = self._for_segment(segment)._decide(part, own)
            for whole, updated in zip(memory, own, strict=True):
                whole[cells] = updated
        return actions

    def _for_segment(self, segment: int) -> "Scheduler[OwnSettings]":
        if segment not in self._by_segment:
            scenario = self.scenario.at_frame(self._timeline.starts[segment])
            self._by_segment[segment] = type(self)(scenario, self.settings)
        return self._by_segment[segment]

    def _recall(self, state: Any, frames: Integers, episode_start: Any) -> Memory:
        """Return a copy of the state to work on, with the cells that start afresh cleared."""
        cells, fresh = len(frames), frames == 0
        if state is None:
            state = self._memory if len(self._memory.seen) == cells else self._new_memory(cells)
        elif [np.shape(part) for part in state] != self._shapes(cells):
            raise InputError(f"state is not this scheduler's for a batch of {cells}")
        if episode_start is not None:
            if np.size(episode_start) not in (1, cells):
                raise InputError(f"episode_start must hold one flag for each of {cells} cells")
            fresh |= np.ravel(episode_start).astype(bool)
        memory = Memory(*map(quick_copy, state))
        if np.count_nonzero(fresh):
            for part, blank in zip(memory, self._new_memory(1), strict=True):
                part[fresh] = blank
        return memory

    def _shapes(self, cells: int) -> list[tuple[int, ...]]:
        by_flow, users = (cells, len(self.flows)), self._reader.users
        predicted = users if self._predictor.lag_frames else 0
        return [
            (cells,),
            (cells,),
            by_flow,
            by_flow,
            (cells, users),
            (cells, predicted),
            by_flow,
            (*by_flow, self._kept_resources()),
            (cells, users * bool(self.scenario.network)),
        ]

    def _new_memory(self, cells: int) -> Memory:
        kinds: tuple[Any, ...] = (
            np.int64,
            self.cell_memory,
            self.flow_memory,
            np.int64,
            LOOP,
            HISTORY,
            float,
            np.int16,
            np.int64,
        )
        return Memory(*(np.zeros(*pair) for pair in zip(self._shapes(cells), kinds, strict=True)))
