"""The batch of cells that both environments drive. The single environment is a batch of one."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from ofdma_env.actions.bids import new_trading, open_accounts, trade, with_own_market
from ofdma_env.actions.spaces import action_space, are_valid, as_singles, refusal
from ofdma_env.arrays import Singles
from ofdma_env.compiled.handle import Handle, make_handle
from ofdma_env.crew import Crew
from ofdma_env.errors import require_call, require_count
from ofdma_env.frame import advance
from ofdma_env.interface import Interface
from ofdma_env.memory import require_room
from ofdma_env.observations.full import full_space, observe_fully
from ofdma_env.observations.market import extend_features
from ofdma_env.observations.names import BID_FEATURES, feature_names
from ofdma_env.own_reward import RewardFunction, rescore
from ofdma_env.scenario import Scenario
from ofdma_env.statistics import summarise
from ofdma_env.world import draw_episode, new_world, with_own_room

FLOW_INFO = ("arrived_bits", "delivered_bits", "dropped_bits", "backlog_bits", "flow_cost")

_NO_ACTIONS = np.zeros((0, 0), np.float32)


class _Share(NamedTuple):
    """The cells of one thread, and its handles."""

    first: int
    last: int
    world: Handle
    trading: Handle | None


class Simulator:
    """Owns a `World`, runs the compiled frame on it, and hands out copies of what it holds."""

    def __init__(
        self,
        scenario: Scenario,
        interface: Interface,
        cells: int,
        reward: RewardFunction | None = None,
        threads: int = 1,
        drawn: bool = False,
    ) -> None:
        if reward is not None:
            require_call(reward, "reward must be a function of one argument, the frame's outcome")
        self.threads = min(require_count("threads", threads), cells)
        require_room(scenario, interface, cells, self.threads)
        self.scenario, self.interface, self.cells, self.reward = scenario, interface, cells, reward
        self.action_space = action_space(scenario, interface)
        features = scenario.num_flows * len(feature_names(interface))
        full = interface.observation == "full"
        self.observation_space = full_space(scenario) if full else spaces.Box(0, 1, (features,))
        self.world = new_world(scenario, interface, cells, drawn)
        bids = interface.action == "bids"
        self.trading = new_trading(scenario, interface, self.world) if bids else None
        self.flow_info = FLOW_INFO + ("abandoned_bits",) * self.world.churn.enabled
        self._choices = (scenario.num_flows + 1) * (interface.action == "assignment")
        self.connect()

    def connect(self) -> None:
        """Make all that refers to the world's memory, and so cannot be pickled."""
        world, trading, self._shares, self._crew = self.world, self.trading, [], Crew()
        for thread in range(self.threads):
            if thread:
                world, trading = with_own_room(world), trading and with_own_market(trading)
            first, last = (self.cells * end // self.threads for end in (thread, thread + 1))
            handles = make_handle(world), make_handle(trading) if trading else None
            self._shares.append(_Share(first, last, *handles))
        self.handle = self._shares[0].world
        self._features: Singles = self.world.features.view(np.float32)

    def __getstate__(self) -> dict[str, Any]:
        made = ("handle", "_shares", "_crew", "_features")
        return {name: value for name, value in vars(self).items() if name not in made}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.connect()

    def reset(self, cell: int, rng: np.random.Generator) -> None:
        """Start a new episode in one cell."""
        draw_episode(self.world, cell, self.scenario, rng)
        advance(self.handle, _NO_ACTIONS, cell, cell + 1)
        if self.trading:
            open_accounts(self.trading, cell)

    def step(self, actions: Any, shape: tuple[int, ...]) -> None:
        """Run a frame from actions that must have this shape, or raise and change nothing."""
        values = as_singles(actions, shape)
        rows: Singles = values.reshape(self.cells, -1)
        if not are_valid(rows, self._choices):
            raise refusal(values, self.interface, self.scenario.num_flows)
        if self.trading:
            rows = rows.clip(-1, 1).reshape(self.cells, self.interface.entries, -1)
        if self.threads == 1:
            self._advance(self._shares[0], rows)
        else:
            self._crew.run([partial(self._advance, share, rows) for share in self._shares])
        if self.reward:
            cells = 0 if shape == self.action_space.shape else slice(None)
            rescore(self.world, self.reward, self.scenario.radio.frame_s, cells)

    def _advance(self, share: _Share, actions: Singles) -> None:
        if self.trading and share.trading:
            trade(share.world, share.trading, actions, share.first, share.last)
            actions = self.trading.allocations.reshape(self.cells, -1)
        advance(share.world, actions, share.first, share.last)

    def observe(self) -> Any:
        """Return the observations of all cells."""
        if self.interface.observation == "full":
            return observe_fully(self.world, self.handle, self.scenario.radio.frame_s)
        trading = self._shares[0].trading
        if not trading:
            return self._features.copy()
        features = np.zeros((*self.world.features.shape, len(BID_FEATURES)), np.float32)
        extend_features(self.handle, trading, self._features, features)
        return features.reshape(self.cells, -1)

    def summary(self) -> dict[str, NDArray[Any]]:
        """Return the long-run figures of all cells."""
        return summarise(self.world.totals, self.scenario.radio.frame_s)


def of_cell(batch: Any, cell: int) -> Any:
    """Return one cell's part of an array, or of each array in a dict."""
    if isinstance(batch, dict):
        return {key: values[cell] for key, values in batch.items()}
    return batch[cell]
