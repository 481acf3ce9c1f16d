"""Find the scenario and the interface behind any wrapping or vectorising of the environment."""

from typing import Any

from ofdma_env.core.errors import InputError
from ofdma_env.scenario import Scenario
from ofdma_env.sim.interface import Interface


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
