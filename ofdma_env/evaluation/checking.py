"""Find the usual mistakes of a policy before a long run.

It plays a short batch, and then shows the policy the same observations again in other ways. So it
compares actions, and not rewards, in which a difference of rounding would grow.
"""

import contextlib
import copy
import inspect
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ofdma_env.core.errors import InputError
from ofdma_env.evaluation.adapters.inputs import Prepared, one_at_a_time, takes_masks
from ofdma_env.evaluation.adapters.preparation import prepare
from ofdma_env.evaluation.scoring import Policy, evaluate, play
from ofdma_env.scenario import Scenario, ScenarioLike
from ofdma_env.sim.interface import Interface, interface_of
from ofdma_env.sim.simulator import Simulator

ENVS, FRAMES = 3, 100
TOLERANCE = 1e-4  # of an action


class _Frame(NamedTuple):
    obs: Any
    keywords: dict[str, Any]
    actions: Any


def check_policy(policy: Policy, scenario: ScenarioLike = "mixed") -> None:
    """Raise an error that names a policy's first mistake, if it makes one in 100 frames.

    Args:
        policy: anything that `evaluate` takes with no further argument.
        scenario: a preset's name, the path of a TOML file, or a `Scenario`.

    Raises:
        InputError: if its actions have the wrong shape or are not finite; if it delivers nothing;
            if it acts differently when an episode is repeated; or if one env's actions depend on
            another's observations.

    Examples:
        ```python
        import baselines
        from ofdma_env import check_policy

        mine = baselines.from_priority(lambda obs: 1 / (obs["throughput_bps"] + 1), "xr")
        check_policy(mine, "xr")
        ```
    """
    if inspect.isclass(policy) or not hasattr(policy, "predict"):
        raise InputError(
            "pass an instance with predict, or baselines.from_priority(function, scenario)"
        )
    scenario, unused = Scenario.load(scenario), []
    with contextlib.suppress(Exception):  # objects that cannot be copied raise errors of every kind
        unused = [copy.deepcopy(policy), copy.deepcopy(policy)]
    # This names a bad action. Its episodes are others, so what leaks from them differs too.
    score = partial(evaluate, scenario=scenario, episodes=ENVS, seed=ENVS, frames=FRAMES, warmup=0)
    if not score(policy).throughput_bps and score(_EqualWeights(scenario.num_flows)).throughput_bps:
        raise InputError(f"the policy delivers nothing in {FRAMES} frames, and equal weights do")
    frames, ready = _record(policy, scenario)
    if (frame := _first_difference(ready(policy), frames)) is not None:
        cause = "It draws random numbers, or keeps state from an earlier episode"
        if unused:
            first, second = (_record(one, scenario)[0] for one in unused)
            if all(_agree(a.actions, b.actions) for a, b in zip(first, second, strict=True)):
                cause = "It keeps state from an earlier episode"
        raise InputError(
            f"the policy acts differently in frame {frame} when an episode is repeated. {cause}. "
            "Return state from predict, or declare it with baselines.rule"
        )
    if (frame := _first_difference(ready(policy), frames, scenario.num_cells)) is not None:
        raise InputError(
            f"in frame {frame}, the policy's action in one env depends on the other envs. Its "
            "state and its sums must keep the first axis, as sum(axis=-1) does"
        )


class _EqualWeights(NamedTuple):
    flows: int

    def predict(self, obs: Any, *_: Any, **__: Any) -> tuple[Any, None]:
        return np.zeros((len(obs), self.flows)), None


class _Recorder:
    def __init__(self, policy: Policy) -> None:
        self._policy, self._masked, self.frames = policy, takes_masks(policy), list[_Frame]()

    def predict(
        self, obs: Any, state: Any = None, action_masks: Any = None, **keywords: Any
    ) -> Any:
        if self._masked and action_masks is not None:
            keywords["action_masks"] = action_masks
        seen = copy.deepcopy((obs, keywords))
        actions, state = self._policy.predict(obs, state=state, **keywords)
        self.frames.append(_Frame(*seen, np.array(actions)))
        return actions, state


def _record(policy: Policy, scenario: Scenario) -> tuple[list[_Frame], Callable[[Policy], Policy]]:
    """Play a batch, or one env if the policy takes no batch. Also return what makes it ready."""

    def in_a_batch(one: Policy) -> Any:
        ready = prepare(one, scenario, {})
        if isinstance(ready, Prepared) and ready.wrappers:
            raise InputError("a model that needs wrappers cannot be checked")
        return ready

    def run(ready: Callable[[Policy], Policy], envs: int) -> list[_Frame]:
        recorder = _Recorder(ready(policy))
        simulator = Simulator(scenario.replace(episode_frames=FRAMES), interface, envs)
        for _ in play(recorder, simulator, 0, []):  # type: ignore[arg-type]
            pass
        return recorder.frames

    def alone(one: Policy) -> Policy:
        return one_at_a_time(in_a_batch(one))

    interface = Interface.of(scenario, **interface_of(in_a_batch(policy)))
    with contextlib.suppress(Exception):  # it has passed `evaluate` in one of the two ways
        return run(in_a_batch, ENVS), in_a_batch
    return run(alone, 1), alone


def _first_difference(policy: Policy, frames: list[_Frame], last_cells: int = 0) -> int | None:
    """Show the frames again. With `last_cells`, every env sees what the last one saw."""
    state, rows = None, np.arange(len(frames[0].actions))
    if last_cells:
        rows = np.tile(rows[-last_cells:], len(rows) // last_cells)
    for number, (obs, keywords, actions) in enumerate(frames):
        again, state = policy.predict(_rows(obs, rows), state=state, **_rows(keywords, rows))
        if not _agree(again, actions[rows]):
            return number
    return None


def _rows(batch: Any, rows: Any) -> Any:
    if isinstance(batch, dict):
        return {key: _rows(values, rows) for key, values in batch.items()}
    return batch[rows] if isinstance(batch, np.ndarray) else batch


def _agree(actions: Any, others: Any) -> bool:
    return np.allclose(actions, others, rtol=TOLERANCE, atol=TOLERANCE)
