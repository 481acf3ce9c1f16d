"""The batch of envs that both environments drive. The single environment is a batch of one."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from ofdma_env.compiled.handle import Handle
from ofdma_env.core.arrays import DEBUGGING, Doubles, Flags, Integers, Singles
from ofdma_env.core.errors import require_call, require_count
from ofdma_env.core.state import InitialState, with_own_scratch
from ofdma_env.qos.outcomes import FLOW_INFO
from ofdma_env.qos.statistics import summarise
from ofdma_env.scenario import Scenario
from ofdma_env.sim.actions.spaces import are_valid, as_singles
from ofdma_env.sim.frame import Pipeline, advance, frame_stages
from ofdma_env.sim.interface import KEYWORDS_ATTRIBUTE, Interface
from ofdma_env.sim.memory import require_memory
from ofdma_env.sim.observations.full import FullObservation, full_handle, full_space, observe_fully
from ofdma_env.sim.observations.grid import grid_space
from ofdma_env.sim.own_reward import RewardFunction, rescore
from ofdma_env.sim.worker_pool import WorkerPool
from ofdma_env.sim.world import NO_OUTPUTS, Outputs, World, draw_episode, new_world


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
        outputs: Outputs = NO_OUTPUTS,
    ) -> None:
        if reward is not None:
            require_call(reward, "reward must be a function of one argument, the frame's outcome")
            outputs = outputs._replace(spending=True)
        self.threads = min(require_count("threads", threads), 1 if DEBUGGING else envs)
        self.envs, self.cells_per_env = envs, scenario.num_cells
        self.cells = envs * self.cells_per_env
        require_memory(scenario, interface, envs, self.threads, outputs)
        self.scenario, self.interface, self.reward = scenario, interface, reward
        self.action, self.outputs = interface.action_type, outputs
        self.action_space = self.action.space(scenario)
        # It is saved with a stable-baselines3 model, which would otherwise not know its keywords.
        setattr(self.action_space, KEYWORDS_ATTRIBUTE, dict(vars(interface)))
        self.observation_space = observation_space(scenario, interface)
        self.action_shape = self.action_space.shape or ()
        world = self.world = new_world(scenario, interface, envs, outputs)
        self.frames, self.rewards = world.known.clock.frames, world.scheduler.rewards
        self.costs, self._initial = world.scheduler.costs, InitialState(world, envs)
        self.flow_info = FLOW_INFO if world.known.users_can_leave else FLOW_INFO[:-1]
        self._keys = world.scheduler.mac.keys
        self._info_shape = len(self.flow_info), self.cells, scenario.num_flows
        self._choices = self.action.choices(scenario)
        self._in_slices = np.eye(len(scenario.slices))[scenario.flow_slices]  # [flow, slice]
        self._energies = np.zeros(self.cells) if scenario.energy else None
        self.connect()

    def for_scenario(self, scenario: Scenario, interface: Interface) -> "Simulator":
        """Return a simulator like this one, of another scenario with the same spaces."""
        renewed = Simulator(scenario, interface, self.envs, self.reward, self.threads, self.outputs)
        renewed.action_space = self.action_space  # which a model may hold, and saves
        getattr(self.action_space, KEYWORDS_ATTRIBUTE).update(vars(interface))
        return renewed

    def connect(self) -> None:
        """Compile the stages, and make all that holds addresses and so cannot be pickled."""
        pipelines = [Pipeline(world, frame_stages(world)) for world in self.thread_worlds()]
        self.pipeline = pipelines[0]
        self._pool = WorkerPool(pipelines, self.envs) if self.threads > 1 else None
        self._features = self.world.scheduler.observed_features
        self._unseen: Singles | None = None  # observations that a step has copied out

    def thread_worlds(self) -> list[World]:
        """Return the world for each thread. They share all but their scratch."""
        return [self.world, *(with_own_scratch(self.world) for _ in range(1, self.threads))]

    @cached_property
    def _full(self) -> Handle:
        return full_handle(self.world.known)

    @cached_property
    def _pricer(self) -> Callable[[Singles], Doubles]:
        return self.action.pricer(self.world.scheduler.mac, self.world.scheduler.action_state)

    def __getstate__(self) -> dict[str, Any]:
        made = ("pipeline", "_pool", "_full", "_pricer", "_features", "_unseen")
        return {name: value for name, value in vars(self).items() if name not in made}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.connect()

    def reset(self, env: int, rng: np.random.Generator) -> None:
        """Start a new episode in one env."""
        self._initial.restore(env)
        draw_episode(self.world, env, rng)
        self.pipeline.start.run(env, env + 1)
        self._unseen = None
        if self._energies is not None:
            self._energies.reshape(self.envs, -1)[env] = 0.0

    def step(
        self, actions: Any, shape: tuple[int, ...], horizons: int | Integers = 2**62
    ) -> Doubles:
        """Serve actions that must have this shape, or raise and change nothing.

        They hold for `hold_frames`, but not into the frame that `horizons` gives for each cell.
        Returns a new array of what they did, as `[key of flow_info, cell, flow]`.
        """
        rows, world = self._begin_step(actions, shape), self.world
        if world.held:
            left = (horizons - self.frames)[:: self.cells_per_env]
            world.holds[:] = left.clip(1, self.interface.hold_frames)
            world.held.flows.fill(0.0)
            world.held.cells.fill(0.0)
        info, totals = np.empty(self._info_shape), world.totals.cells
        before = None if self._energies is None else totals.copy()
        if self.reward:
            self._rescore(self.reward, rows, info, 0 if shape == self.action_shape else slice(None))
        else:
            self._advance(rows, info)
        if before is not None:
            energies, frames = (totals[key] - before[key] for key in ("energy", "frames"))
            self._energies = energies / frames
        return info

    def _begin_step(self, actions: Any, shape: tuple[int, ...]) -> Singles:
        """Return the actions as a row for each cell, if they are valid."""
        values = as_singles(actions, shape)
        rows: Singles = values.reshape(self.cells, -1)
        if not are_valid(rows, self._choices):
            raise self.action.refusal(values, self.scenario)
        self.action.begin_step(self.world.scheduler.action_state)
        return rows

    def named_info(self, by_flow: Doubles, cells: int | slice = slice(None)) -> dict[str, Any]:
        """Return what a step did in some cells by its keys, with those of slices and of energy."""
        info: dict[str, Any] = dict(zip(self.flow_info, by_flow[:, cells], strict=True))
        if self._in_slices.size:
            info["slice_cost"] = info["flow_cost"] @ self._in_slices
        if self._energies is not None:
            info["energy"] = self._energies.copy()[cells]
        return info

    def _rescore(
        self, reward: RewardFunction, actions: Singles, info: Doubles, cells: int | slice
    ) -> None:
        """Serve frame by frame, since a user's reward is Python."""
        if not (held := self.world.held):
            self._advance(actions, info)
            rescore(self.world, reward, cells)
            return
        holds, sums = self.world.holds.copy(), np.zeros((2, self.cells))
        for frame in range(holds.max()):
            self.world.holds[:], held.cells[:] = frame < holds, 0.0
            self._advance(actions, info)
            rescore(self.world, reward, cells)
            served = (frame < holds).repeat(self.cells_per_env)
            sums += np.where(served, (self.rewards, self.costs), 0.0)
        self.rewards[:], self.costs[:] = sums

    def _advance(self, actions: Singles, info: Doubles) -> None:
        self._unseen = np.empty_like(self._features)
        if self._pool:
            self._pool.advance(actions, info, self._unseen)
        else:
            advance(self.pipeline.handle, actions, info, self._unseen, 0, self.envs)

    def idle_info(self) -> Doubles:
        """Return what `step` does, before any frame has been served."""
        return np.zeros(self._info_shape)

    def observe(self) -> Any:
        """Return the observations of all cells."""
        if self.interface.observation == "full":
            return self.observe_fully()
        if grid := self.world.scheduler.grid:
            return {"flows": grid.flows.copy(), "resources": grid.resources.copy()}
        features, self._unseen = self._unseen, None
        return self._features.copy() if features is None else features

    def observe_fully(self) -> FullObservation:
        """Return the full observations of all cells, whatever the interface."""
        obs = observe_fully(self._full, self.scenario.radio.frame_s)
        return obs | {key: values.copy() for key, values in self._keys.items()}

    def second_prices(self, actions: Any) -> Doubles:
        """Return `[cell, flow]`: what the others bid for the slots that these weights would win."""
        return self._pricer(as_singles(actions, (self.cells, *self.action_shape)))

    def action_masks(self) -> Flags:
        """Return for each cell which choices of a discrete action could carry bits."""
        return self.action.masks(self.world.scheduler.mac)

    def summary(self) -> dict[str, NDArray[Any]]:
        """Return the long-run figures of all cells."""
        return summarise(self.world.totals, self.scenario.radio.frame_s)


def observation_space(scenario: Scenario, interface: Interface) -> spaces.Space[Any]:
    """Return the space of one cell's observation."""
    if interface.observation == "full":
        return full_space(scenario)
    if interface.observation == "grid":
        return grid_space(scenario)
    rows = interface.action_type.rows(scenario)
    return spaces.Box(0, 1, (interface.observation_length(rows),))


def of_cell(batch: Any, cell: int) -> Any:
    """Return one cell's part of an array, or of each array in a dict."""
    if isinstance(batch, dict):
        return {key: values[cell] for key, values in batch.items()}
    return batch[cell]
