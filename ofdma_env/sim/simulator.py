"""The batch of envs that both environments drive. The single environment is a batch of one."""

from functools import cached_property
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from ofdma_env.compiled.handle import Handle
from ofdma_env.core.arrays import DEBUGGING, Doubles, Flags, Integers, Singles
from ofdma_env.core.errors import InputError, require_call, require_count
from ofdma_env.qos.outcomes import FLOW_INFO
from ofdma_env.qos.statistics import summarise
from ofdma_env.scenario import Scenario
from ofdma_env.sim.actions.masks import MASKED_ACTIONS, useful_choices
from ofdma_env.sim.actions.spaces import action_space, are_valid, as_singles, refusal
from ofdma_env.sim.actions.weights import Pricer
from ofdma_env.sim.frame import Pipeline, advance
from ofdma_env.sim.interface import KEYWORDS_ATTRIBUTE, Interface
from ofdma_env.sim.memory import require_memory
from ofdma_env.sim.observations.full import FullObservation, full_handle, full_space, observe_fully
from ofdma_env.sim.own_reward import RewardFunction, rescore
from ofdma_env.sim.worker_pool import WorkerPool
from ofdma_env.sim.world import draw_episode, new_world, with_own_scratch

_NO_ACTIONS, _NO_INFO = np.zeros((0, 0), np.float32), np.zeros((0, 0, 0))


class Simulator:
    """Owns a `World`, runs the compiled frame on it, and hands out copies of what it holds.

    An env is one episode, with one seed. It holds one cell or several, and actions, observations
    and rewards have a row for each cell.
    """

    def __init__(
        self,
        scenario: Scenario,
        interface: Interface,
        envs: int,
        reward: RewardFunction | None = None,
        threads: int = 1,
        drawn: bool = False,
        logged: bool = False,
        priced: bool = False,
    ) -> None:
        if reward is not None:
            require_call(reward, "reward must be a function of one argument, the frame's outcome")
        self.threads = min(require_count("threads", threads), 1 if DEBUGGING else envs)
        self.envs, self.cells_per_env = envs, scenario.num_cells
        self.cells = envs * self.cells_per_env
        require_memory(scenario, interface, self.cells, self.threads, logged)
        self.scenario, self.interface, self.reward = scenario, interface, reward
        self.action_space = action_space(scenario, interface)
        # It is saved with a stable-baselines3 model, which would otherwise not know its keywords.
        setattr(self.action_space, KEYWORDS_ATTRIBUTE, dict(vars(interface)))
        self.observation_space = observation_space(scenario, interface)
        self.action_shape = self.action_space.shape or ()
        self.world = new_world(scenario, interface, envs, drawn, logged, priced)
        self.logged, self._priced = logged, priced
        self.flow_info = FLOW_INFO if self.world.churn.enabled else FLOW_INFO[:-1]
        self._choices = (scenario.num_flows + 1) * (interface.action in MASKED_ACTIONS)
        self.connect()

    def for_scenario(self, scenario: Scenario, interface: Interface) -> "Simulator":
        """Return a simulator like this one, of another scenario with the same spaces."""
        options = self.reward, self.threads, bool(len(self.world.history)), self.logged
        renewed = Simulator(scenario, interface, self.envs, *options, self._priced)
        renewed.action_space = self.action_space  # which a model may hold, and saves
        getattr(self.action_space, KEYWORDS_ATTRIBUTE).update(vars(interface))
        return renewed

    def connect(self, profiled: bool = False) -> None:
        """Compile the stages, and make all that holds addresses and so cannot be pickled."""
        self.pipeline = Pipeline(self.world, self.interface, profiled)
        worlds = (with_own_scratch(self.world) for _ in range(1, self.threads))
        others = [Pipeline(world, self.interface) for world in worlds]
        self._pool = WorkerPool([self.pipeline, *others], self.envs) if others else None
        self._features = self.world.observed_features
        self._unseen: Singles | None = None  # observations that a step has copied out

    @cached_property
    def _full(self) -> Handle:
        return full_handle(self.world.known)

    @cached_property
    def _pricer(self) -> Pricer:
        scratch = self.world.scratch
        return Pricer(self.world.known, scratch.weighting, scratch.grants, len(scratch.action))

    def __getstate__(self) -> dict[str, Any]:
        made = ("pipeline", "_pool", "_full", "_pricer", "_features", "_unseen")
        return {name: value for name, value in vars(self).items() if name not in made}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.connect()

    def reset(self, env: int, rng: np.random.Generator) -> None:
        """Start a new episode in one env."""
        draw_episode(self.world, env, self.scenario, rng)
        advance(self.pipeline.handle, _NO_ACTIONS, _NO_INFO, _NO_ACTIONS, env, env + 1)
        self._unseen = None

    def step(
        self, actions: Any, shape: tuple[int, ...], horizons: int | Integers = 2**62
    ) -> Doubles:
        """Serve actions that must have this shape, or raise and change nothing.

        They hold for `hold_frames`, but not into the frame that `horizons` gives for each cell.
        Returns a new array of what they did, as `[key of flow_info, cell, flow]`.
        """
        values, world = as_singles(actions, shape), self.world
        rows: Singles = values.reshape(self.cells, -1)
        if not are_valid(rows, self._choices):
            raise refusal(values, self.interface, self.scenario.num_flows)
        if world.bidding:
            rows = rows.clip(-1, 1)
        if self.interface.hold_frames > 1:
            left = (horizons - world.frames)[:: self.cells_per_env]
            world.holds[:] = left.clip(1, self.interface.hold_frames)
            world.held_info[:] = 0.0
        info = np.empty((len(self.flow_info), *world.outcomes.shape))
        if self.reward:
            self._rescore(self.reward, rows, info, 0 if shape == self.action_shape else slice(None))
        else:
            self._advance(rows, info)
        return info

    def _rescore(
        self, reward: RewardFunction, actions: Singles, info: Doubles, cells: int | slice
    ) -> None:
        """Serve frame by frame, since a user's reward is Python."""
        world, frame_s = self.world, self.scenario.radio.frame_s
        holds = world.holds.copy()
        world.holds[:] = 1
        self._advance(actions, info)
        rescore(world, reward, frame_s, cells)
        for held in range(1, holds.max()):
            rewards, costs = world.rewards.copy(), world.costs.copy()
            world.holds[:] = held < holds
            self._advance(actions, info)
            rescore(world, reward, frame_s, cells)
            served = (held < holds).repeat(self.cells_per_env)
            world.rewards[:] += rewards * served
            world.costs[:] += costs * served

    def _advance(self, actions: Singles, info: Doubles) -> None:
        self._unseen = np.empty_like(self._features)
        if self._pool:
            self._pool.advance(actions, info, self._unseen)
        else:
            advance(self.pipeline.handle, actions, info, self._unseen, 0, self.envs)

    def idle_info(self) -> Doubles:
        """Return what `step` does, before any frame has been served."""
        return np.zeros((len(self.flow_info), *self.world.outcomes.shape))

    def observe(self) -> Any:
        """Return the observations of all cells."""
        if self.interface.observation == "full":
            return self.observe_fully()
        features, self._unseen = self._unseen, None
        return self._features.copy() if features is None else features

    def observe_fully(self) -> FullObservation:
        """Return the full observations of all cells, whatever the interface."""
        obs = observe_fully(self._full, self.scenario.radio.frame_s)
        more = self.world.nr.processes.openings._asdict() if self.world.nr else {}
        if network := self.world.network:
            more |= network.x2.known._asdict()
            if self.interface.reports_links:
                present = self.world.churn.present[..., None, None]
                obs["link_snr"] = np.where(present, network.link_reports.latest, np.float32(0))
        return obs | {key: values.copy() for key, values in more.items()}

    def second_prices(self, actions: Any) -> Doubles:
        """Return `[cell, flow]`: what the others bid for the slots that these weights would win."""
        if self.interface.power_subbands:
            raise InputError("second prices take no account of power_subbands")
        if self.interface.action != "weights":
            raise InputError(
                f"second prices are for action='weights', not {self.interface.action!r}"
            )
        return self._pricer(as_singles(actions, (self.cells, *self.action_shape)))

    def action_masks(self) -> Flags:
        """Return for each cell which choices of a discrete action could carry bits."""
        openings = self.world.nr and self.world.nr.processes.openings
        return useful_choices(self.world.known, openings, self.interface.action)

    def summary(self) -> dict[str, NDArray[Any]]:
        """Return the long-run figures of all cells."""
        return summarise(self.world.totals, self.scenario.radio.frame_s)


def observation_space(scenario: Scenario, interface: Interface) -> spaces.Space[Any]:
    """Return the space of one cell's observation."""
    if interface.observation == "full":
        return full_space(scenario)
    return spaces.Box(0, 1, (interface.observation_length(scenario.num_flows),))


def of_cell(batch: Any, cell: int) -> Any:
    """Return one cell's part of an array, or of each array in a dict."""
    if isinstance(batch, dict):
        return {key: values[cell] for key, values in batch.items()}
    return batch[cell]
