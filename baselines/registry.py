"""The schedulers by name."""

import os
from typing import Any

from baselines.dual.scheduler import Dual
from baselines.hinf.scheduler import HInfinity
from baselines.mlwdf import MLWDF
from baselines.priority import MaxRate, ProportionalFair
from baselines.round_robin import RoundRobin
from baselines.scheduler import Scheduler
from ofdma_env import InputError, Scenario
from ofdma_env.errors import unknown
from ofdma_env.introspection import describe

_SCHEDULERS: dict[str, type[Scheduler[Any]]] = {
    "round-robin": RoundRobin,
    "max-rate": MaxRate,
    "pf": ProportionalFair,
    "mlwdf": MLWDF,
    "dual": Dual,
    "hinf": HInfinity,
}


def names() -> list[str]:
    """Return the names that `make` knows."""
    return list(_SCHEDULERS)


def make(name: str, env: Any, **settings: Any) -> Scheduler[Any]:
    """Return a scheduler for an environment.

    Args:
        name: one of `names()`.
        env: an environment with `action="allocation", observation="full"`, single or vector and
            wrapped or not; or just its scenario.
        settings: those of the scheme, which docs/baselines.md lists.
    """
    if name not in _SCHEDULERS:
        raise InputError(unknown("baseline", name, _SCHEDULERS))
    scheme = _SCHEDULERS[name]
    if isinstance(env, Scenario | str | os.PathLike):
        scenario = Scenario.load(env)
    else:
        scenario, interface = describe(env)
        if interface != scheme.interface:
            raise InputError(
                f"{name} needs an environment with action='allocation', observation='full', "
                f"not action={interface.action!r}, observation={interface.observation!r}"
            )
    try:
        return scheme(scenario, scheme.settings_type(**settings))
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
