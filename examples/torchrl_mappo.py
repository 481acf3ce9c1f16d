"""TorchRL's multi-agent PPO on the PettingZoo network: a shared actor, and a central critic.

python examples/torchrl_mappo.py
ofdma compare --scenario network --policies lyapunov,examples/torchrl_mappo.py:Trained
"""

import sys
from typing import Any

import torch
from tensordict.nn import AddStateIndependentNormalScale, TensorDictModule
from torch import nn
from torchrl.envs import ExplorationType, PettingZooWrapper
from torchrl.modules import MLP, IndependentNormal, MultiAgentMLP, ProbabilisticActor
from torchrl.objectives import ClipPPOLoss

import ofdma_env

KEYWORDS: dict[str, Any] = {"power_subbands": 3}
FRAMES, EPOCHS, FILE = 500, 4, "mappo.pt"

game = ofdma_env.parallel_env("network", team_reward=True, max_episode_steps=FRAMES, **KEYWORDS)
CELLS = game.max_num_agents
(INPUTS,), (OUTPUTS,) = (
    game.observation_space("cell_0").shape or (),
    game.action_space("cell_0").shape or (),
)


def network() -> Any:
    """Return the actor that all cells share."""
    return MLP(INPUTS, OUTPUTS, num_cells=[64, 64])


class Trained:
    """The saved mean action as a policy."""

    interface = KEYWORDS

    def __init__(self) -> None:
        self.mean = network()
        self.mean.load_state_dict(torch.load(FILE, weights_only=True))

    def predict(
        self, obs: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, Any]:
        """Return each cell's weights and powers."""
        return self.mean(torch.from_numpy(obs)).detach().numpy(), state


if __name__ == "__main__":
    torch.manual_seed(0)
    env, mean = PettingZooWrapper(game, seed=1000), network()  # it groups the agents as "cell"
    seen, action, reward = (("cell", key) for key in ("observation", "action", "reward"))
    moments = [("cell", "loc"), ("cell", "scale")]
    noisy = nn.Sequential(mean, AddStateIndependentNormalScale(OUTPUTS, init_value=-1.5))
    actor = ProbabilisticActor(
        TensorDictModule(noisy, [seen], moments),
        moments,
        [action],
        distribution_class=IndependentNormal,
        default_interaction_type=ExplorationType.RANDOM,
        return_log_prob=True,
    )
    central = MultiAgentMLP(INPUTS, 1, CELLS, centralized=True, share_params=True, num_cells=[64])
    loss = ClipPPOLoss(
        actor, TensorDictModule(central, [seen], [("cell", "value")]), entropy_bonus=False
    )
    ends = {"done": ("cell", "done"), "terminated": ("cell", "terminated")}
    loss.set_keys(reward=reward, action=action, value=("cell", "value"), **ends)
    loss.make_value_estimator(gamma=0.9, lmbda=0.8)
    optimiser = torch.optim.Adam(loss.parameters(), 1e-3)
    for _ in range(int(sys.argv[1]) if len(sys.argv) > 1 else 100):
        with torch.no_grad():
            rollout = env.rollout(FRAMES, actor)
            rollout["next", *reward] *= 0.01
            loss.value_estimator(rollout, params=loss.critic_network_params)
            rollout["advantage"] = (rollout["advantage"] - rollout["advantage"].mean()) / rollout[
                "advantage"
            ].std()
        for part in torch.cat([torch.randperm(FRAMES) for _ in range(EPOCHS)]).split(125):
            losses = loss(rollout[part])
            optimiser.zero_grad()
            (losses["loss_objective"] + losses["loss_critic"]).backward()
            optimiser.step()
    torch.save(mean.state_dict(), FILE)
