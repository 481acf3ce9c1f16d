"""The way to the PettingZoo environment, which loads PettingZoo only when it is taken."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Never

from ofdma_env.scenario import ScenarioLike
from ofdma_env.sim.interface import Action, Observation, keywords_among, refuse_keywords
from ofdma_env.sim.own_reward import RewardFunction
from ofdma_env.vector import OFDMAVectorEnv

if TYPE_CHECKING:
    from ofdma_env.parallel import OFDMAParallelEnv


def parallel_env(
    scenario: ScenarioLike = "network",
    *,
    team_reward: bool = False,
    action: Action = "weights",
    observation: Observation = "features",
    water_filling: bool = False,
    backoff: bool = False,
    olla: bool | None = None,
    olla_target: float | None = None,
    extra_features: Sequence[str] | None = None,
    power_subbands: int = 0,
    hold_frames: int | None = None,
    relative_weights: bool = False,
    marginal_features: bool = False,
    precautions: bool = False,
    sharing: str | None = None,
    scheduler: Any = None,
    reward: RewardFunction | None = None,
    render_mode: str | None = None,
    max_episode_steps: int | None = None,
    grant_log: bool = False,
    **misspelt: Never,
) -> "OFDMAParallelEnv":
    """Return a network as a PettingZoo `ParallelEnv`, with an agent in each cell.

    Args:
        scenario: a preset's name, the path of a TOML file, or a `Scenario`.
        team_reward: give every agent the mean of the cells' rewards, and not its own cell's.
        action: as for `OFDMAEnv`.
        observation: as for `OFDMAEnv`.
        water_filling: as for `OFDMAEnv`.
        backoff: as for `OFDMAEnv`.
        olla: as for `OFDMAEnv`.
        olla_target: as for `OFDMAEnv`.
        extra_features: as for `OFDMAEnv`.
        power_subbands: as for `OFDMAEnv`.
        hold_frames: as for `OFDMAEnv`.
        relative_weights: as for `OFDMAEnv`.
        marginal_features: as for `OFDMAEnv`.
        precautions: as for `OFDMAEnv`.
        sharing: as for `OFDMAEnv`.
        scheduler: as for `OFDMAEnv`.
        reward: as for `OFDMAVectorEnv`, with a row for each cell.
        render_mode: as for `OFDMAEnv`.
        max_episode_steps: as for `OFDMAEnv`.
        grant_log: as for `OFDMAEnv`.
        **misspelt: any other keyword is refused, and the nearest right one is named.

    Returns:
        An environment whose agents are "cell_0", "cell_1" and so on. Each has the spaces and the
        `info` of one cell, and `state()` gives all their observations together.

    Raises:
        InputError: if the scenario or a keyword cannot be used.

    Examples:
        ```python
        import ofdma_env

        env = ofdma_env.parallel_env(scenario="network", power_subbands=3)
        observations, infos = env.reset(seed=0)
        actions = {agent: env.action_space(agent).sample() for agent in env.agents}
        observations, rewards, terminations, truncations, infos = env.step(actions)
        ```
    """
    from ofdma_env.parallel import OFDMAParallelEnv

    refuse_keywords(misspelt)
    batch = OFDMAVectorEnv(
        1,
        scenario,
        autoreset_mode="disabled",
        **keywords_among(locals()),
        reward=reward,
        render_mode=render_mode,
        max_episode_steps=max_episode_steps,
        grant_log=grant_log,
    )
    return OFDMAParallelEnv(batch, team_reward)
