"""How a policy meets the cell: its kind of action and of observation."""

import functools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from typing import Any, Literal, get_args

from ofdma_env.core.errors import InputError, require_count, unknown
from ofdma_env.core.table import plain
from ofdma_env.scenario import Scenario
from ofdma_env.sim.actions.base import ActionType, action_class
from ofdma_env.sim.actions.per_flow import PerFlowAction
from ofdma_env.sim.feature_names import EXTRA_FEATURES, NETWORK_FEATURES, SUBBAND_FEATURES
from ofdma_env.sim.links.base import link_model

Action = Literal[
    "weights",
    "assignment",
    "allocation",
    "bids",
    "discrete",
    "scores",
    "slices",
    "slices-discrete",
    "dtx",
    "sleep",
]
Observation = Literal["features", "full", "grid"]
ACTIONS: tuple[str, ...] = get_args(Action)
OBSERVATIONS: tuple[str, ...] = get_args(Observation)
KEYWORDS_ATTRIBUTE = "ofdma_keywords"  # of an action space: the interface that it is for
MOST_HELD_FRAMES = 10**9
_BESIDE = ("scenario", "reward", "grant_log", "max_episode_steps")  # other keywords of `gym.make`


@dataclass(frozen=True)
class Interface:
    """The keywords of `gym.make` on the policy's side. None of them changes the episodes."""

    action: str = "weights"
    observation: str = "features"
    water_filling: bool = False
    backoff: bool = False
    olla: bool = False
    olla_target: float | None = None
    extra_features: tuple[str, ...] = ()
    power_subbands: int = 0
    hold_frames: int = 1
    relative_weights: bool = False
    sharing: str | None = None
    scheduler: Any = None
    marginal_features: bool = False
    precautions: bool = False

    def __post_init__(self) -> None:
        for key, value in vars(self).items():
            object.__setattr__(self, key, plain(value))
        if self.action not in ACTIONS:
            raise InputError(unknown("action", self.action, ACTIONS))
        if self.observation not in OBSERVATIONS:
            raise InputError(unknown("observation", self.observation, OBSERVATIONS))
        for option in (field.name for field in fields(self) if field.type is bool):
            value = getattr(self, option)
            if value not in (True, False):
                raise InputError(f"{option} must be True or False, not {value!r}")
        target = self.olla_target
        if target is not None and not (isinstance(target, float) and 0 < target < 1):
            raise InputError(f"olla_target must be between 0 and 1, not {target!r}")
        if target and not self.olla:
            raise InputError("olla_target needs olla=True")
        if self.olla and self.precautions:
            raise InputError("precautions has an OLLA of its own, so leave olla out")
        require_count("power_subbands", self.power_subbands, least=0)
        if require_count("hold_frames", self.hold_frames) > MOST_HELD_FRAMES:
            raise InputError(f"hold_frames must be at most {MOST_HELD_FRAMES:,}")
        self._check_options()
        self._check_features()

    def _check_options(self) -> None:
        for option in (key for key, value in vars(self).items() if value):
            takers = [name for name in ACTIONS if option in _options(name)]
            if takers and self.action not in takers:
                names = " or ".join(map(repr, takers))
                raise InputError(f"{option} is an option of action={names}, not {self.action!r}")

    def _check_features(self) -> None:
        if not isinstance(self.extra_features, list | tuple):
            raise InputError(f"extra_features must be a list of names, not {self.extra_features!r}")
        object.__setattr__(self, "extra_features", tuple(self.extra_features))
        for name in self.extra_features:
            if not isinstance(name, str) or name not in EXTRA_FEATURES:
                raise InputError(unknown("extra feature", name, EXTRA_FEATURES))
            if self.observation != "features":
                raise InputError("extra_features is an option of observation='features'")
            if not action_class(self.action).describes_flows:
                raise InputError(f"extra_features is no option of action={self.action!r}")

    @property
    def action_type(self) -> ActionType[Any]:
        """The action, with its options."""
        options = {name: getattr(self, name) for name in _options(self.action)}
        return action_class(self.action)(**options)

    @property
    def allocates(self) -> bool:
        """Whether the action is a few numbers for each flow, which an allocator makes a grant."""
        return issubclass(action_class(self.action), PerFlowAction)

    def observation_length(self, flows: int) -> int:
        """Return how many features a cell has, with so many flows or other rows."""
        return flows * len(self.features) + self.power_subbands * len(SUBBAND_FEATURES)

    @property
    def features(self) -> tuple[str, ...]:
        """The names of a flow's features, in their order."""
        return action_class(self.action).features + self.extra_features

    @property
    def entries(self) -> int:
        """How many numbers the action has for each row of the features, if it is so made."""
        return getattr(self.action_type, "entries", 1)

    @classmethod
    def of(cls, scenario: Scenario, /, **keywords: Any) -> "Interface":
        """Return the interface for a user's keywords, and name any that is misspelt.

        `olla`, `extra_features` and `hold_frames` follow the scenario, unless they are given.
        `water_filling` is off on a link without power control.
        """
        refuse_keywords(keywords.keys() - cls.__annotations__.keys())
        kinds = keywords.keys() & {"action", "observation", "scheduler"}
        given, link = cls(**{key: keywords[key] for key in kinds}), link_model(scenario)
        kind = given.action_type
        action, extras = kind.scheduling, link.features
        kind.shape(scenario)  # which refuses a scenario that does not suit it
        olla = link.has_olla
        if scenario.num_cells > 1:
            extras += tuple(NETWORK_FEATURES)
            olla |= not action.is_whole_grant  # a baseline runs its own
        if action.takes_precautions:
            olla = link.needs_olla
        has_features = given.observation == "features" and kind.describes_flows
        usual = {
            # OLLA would undo any lasting back-off, and the precautions have one of their own.
            "olla": olla and not (keywords.get("backoff") or keywords.get("precautions")),
            "extra_features": extras if has_features else (),
            "hold_frames": max(scenario.radio.frames_for(kind.period_s), 1),
        }
        if not link.moves_power:
            if keywords.get("power_subbands"):
                raise InputError(f"power_subbands: link.model = {scenario.link.model!r} has none")
            keywords["water_filling"] = False
        return cls(**keywords | {k: v for k, v in usual.items() if keywords.get(k) is None})


@functools.cache
def _options(action: str) -> tuple[str, ...]:
    return tuple(field.name for field in fields(action_class(action)))


def keywords_among(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Return those of a function's arguments that are an interface's."""
    return {key: value for key, value in arguments.items() if key in Interface.__annotations__}


def refuse_keywords(misspelt: Iterable[str]) -> None:
    """Name the first of some keywords that do not exist, and the nearest that does."""
    for keyword in misspelt:
        raise InputError(unknown("keyword", keyword, [*_BESIDE, *Interface.__annotations__]))


def interface_of(policy: object) -> dict[str, Any]:
    """Return the keywords that a policy brings."""
    interface = getattr(policy, "interface", {})
    if not isinstance(interface, Interface | Mapping):
        raise InputError(f"a policy's interface must be a dict of keywords, not {interface!r:.40}")
    return vars(interface) if isinstance(interface, Interface) else dict(interface)


def describe(env: Any) -> tuple[Scenario, Interface]:
    """Return the scenario and the interface of an environment, single or vector."""
    core = getattr(env, "unwrapped", env)
    if isinstance(getattr(core, "interface", None), Interface):
        return core.scenario, core.interface
    try:  # a vector of single environments, from Gymnasium or stable-baselines3
        scenarios, interfaces = core.get_attr("scenario"), core.get_attr("interface")
    except AttributeError:
        raise InputError(f"expected an OFDMA environment, not a {type(core).__name__}") from None
    if len(set(scenarios)) > 1:
        raise InputError("the environments of the vector must all have the same scenario")
    return scenarios[0], interfaces[0]
