"""What a kind of action supplies."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np
from gymnasium import spaces

from ofdma_env.compiled.jit import view
from ofdma_env.compiled.stages import Stage
from ofdma_env.core.arrays import Doubles, Flags, Records, Singles
from ofdma_env.core.errors import InputError
from ofdma_env.core.parts import find_part
from ofdma_env.scenario import Scenario
from ofdma_env.sim.feature_names import FEATURES
from ofdma_env.sim.mac import Mac

State = TypeVar("State")


@dataclass(frozen=True)
class ActionType(ABC, Generic[State]):
    """A space, and the stages that turn an element of it into a grant.

    Its fields are its options, which are keywords of the environment. It holds no state.
    """

    names: ClassVar[tuple[str, ...]] = ()
    """The value of `action` that chooses it."""
    features: ClassVar[tuple[str, ...]] = FEATURES
    """Those of each flow, before any extra ones."""
    adapts_rates: ClassVar = True
    """Whether its stages choose the rates from the estimate, so that they follow OLLA."""
    is_whole_grant: ClassVar = False
    """Whether it is the baselines' kind, which works from the full observation."""
    has_masks: ClassVar = False

    @abstractmethod
    def space(self, scenario: Scenario) -> spaces.Space[Any]:
        """Return that of one cell."""

    @abstractmethod
    def stages(self, mac: Mac, state: State) -> list[Stage]:
        """Return those that turn `mac.actions` into `mac.grants`."""

    def new_state(self, mac: Mac, described: bool, priced: bool) -> Any:
        """Allocate any state of a batch, as a named tuple whose arrays have owners.

        The features are observed if it is `described`, and the `payments` read if it is `priced`.
        """

    def closing_stages(self, mac: Mac, state: State) -> list[Stage]:
        """Return those that run once the link has made the grant what is sent."""
        return []

    def feature_stages(self, mac: Mac, state: State, common: Records) -> list[Stage]:
        """Return those that write its own features, given the rows of `FEATURES`."""
        return []

    def flat_features(self, state: State, common: Records) -> Singles:
        """Return where those stages leave `[cell, flow x feature]`."""
        return common.view(np.float32)

    @property
    def controls_power(self) -> bool:
        """Whether a grant can have another power than the even one."""
        return False

    def shape(self, scenario: Scenario) -> tuple[int, ...]:
        """Return that of the space."""
        return self.space(scenario).shape or ()

    def choices(self, scenario: Scenario) -> int:
        """Return how many values an entry can take, or 0 for any finite one."""
        return 0

    def refusal(self, action: Singles, scenario: Scenario) -> InputError:
        """Name the first entry of an action that is not valid."""
        at = np.argwhere(~np.isfinite(action))[0].tolist()
        return InputError(f"{name_entry(action, at, self._meaning(at))}, but must be finite")

    def _meaning(self, at: list[int]) -> str:
        return ""

    def by_cell(self, action: Singles, scenario: Scenario) -> Singles:
        """Return `[cell, ...]` for an element of a network's `joint_space`."""
        return action.reshape(scenario.num_cells, *self.shape(scenario))

    def masks(self, mac: Mac) -> Flags:
        """Return `[cell, choice]`: which choices could carry bits."""
        raise self._lacks("action_masks() is for action='discrete' or 'assignment'")

    def pricer(self, mac: Mac, state: State) -> Callable[[Singles], Doubles]:
        """Return what finds `[cell, flow]`, the second prices of the slots that actions win."""
        raise self._lacks("second prices are for action='weights'")

    def payments(self, state: State) -> Singles:
        """Return `[cell, flow]`, the second prices of the last frame."""
        raise self._lacks("bid_payments are for action='bids'")

    def _lacks(self, rule: str) -> InputError:
        return InputError(f"{rule}, not {self.names[0]!r}")


def action_class(name: str) -> type[ActionType[Any]]:
    """Return the kind of action that has this name."""
    kind: type[ActionType[Any]] = find_part(ActionType, name)
    return kind


def name_entry(action: Singles, at: list[int], meaning: str = "") -> str:
    """Say what an entry of an action is."""
    value = f"{action[tuple(at)]:g}".replace("nan", "NaN")
    return f"action{at or ''}{meaning} is {value}"


@view
def action_of(actions: Singles, cell: int) -> Singles:
    """Return a cell's flat action, from those of its env or of the whole batch."""
    action: Singles = actions[cell % len(actions) if len(actions) > 1 else 0]
    return action
