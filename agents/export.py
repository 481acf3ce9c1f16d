"""An agent as an ONNX graph: a batch of features in, and the actions of `predict` out."""

import contextlib
import json
import logging
import warnings
from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any

import numpy as np
import torch
from torch import nn

from agents.agent import Agent
from agents.network import Actor
from agents.start import (
    FIRST_BACKOFF,
    MOST_PREMIUM,
    NO_QUOTA,
    PAR_WEIGHT,
    odds,
    starting_actions,
)
from ofdma_env import BID_FEATURES
from ofdma_env.core.errors import needing_extra
from ofdma_env.sim.actions.weights import LOG_WEIGHT_RANGE
from ofdma_env.sim.interface import Interface
from ofdma_env.sim.observations.bid_features import TYPICAL_STAKE

TOLERANCE = 1e-4
OPSET = 18


class _Graph(nn.Module):
    def __init__(self, actor: Actor) -> None:
        super().__init__()
        self.actor = actor

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        return self.actor.forward(observations, rule=_rule).clamp(-1, 1)


def _rule(interface: Interface, flows: torch.Tensor) -> torch.Tensor:
    bids = interface.action == "bids"
    return _bid(flows)[:, : interface.entries] if bids else starting_actions(interface, flows)


def _bid(flows: torch.Tensor) -> torch.Tensor:
    """Restate the compiled rule of `agents.start` in operations that a graph can hold."""
    seen = SimpleNamespace(**{name: flows[..., place] for place, name in enumerate(BID_FEATURES)})
    stake, value, dated = TYPICAL_STAKE * odds(seen.stake), odds(seen.value), seen.urgency != 0
    haste = torch.where(dated, 0.8 + 0.4 * seen.age, 0.5 * torch.exp(1.5 * seen.delay_meter))
    spill_weight = torch.where(dated, 0.7 + 0.3 * seen.loss_meter, 10.0)
    for_delay = (
        odds(seen.recent_price) * torch.exp(0.3 * seen.age - 0.6 * seen.trend),
        haste * seen.pace**2,
        PAR_WEIGHT * (value + spill_weight * stake),
    )
    multiplier = (odds(seen.usual_weight) / PAR_WEIGHT - value).clamp(min=0.1)
    price = multiplier * torch.exp(2.5 * (seen.debt - 0.4) - (seen.trend - 0.5))
    price = price + stake * torch.exp(-12 * (1 - seen.debt))
    # In float32 the difference would lose the digits that its logarithm needs.
    debt = (10 * (seen.debt.double() - 0.92)).float()
    for_rate = PAR_WEIGHT * (value + price), debt, PAR_WEIGHT * (value + stake)
    pairs = zip(for_delay, for_rate, strict=True)
    weight, quota, limit = (torch.where(seen.pace != 0, *pair) for pair in pairs)
    weight = torch.minimum(weight, limit)
    entries = (
        weight.log() / LOG_WEIGHT_RANGE,
        1 + quota.clamp(min=NO_QUOTA).log() / LOG_WEIGHT_RANGE,
        ((limit / weight).log() / LOG_WEIGHT_RANGE - 1).clamp(max=MOST_PREMIUM),
        FIRST_BACKOFF * (1.5 - seen.trust),
        2 * seen.trust - 1,
    )
    return torch.stack(entries, dim=1)


def to_onnx(agent: Agent) -> bytes:
    """Return the agent as an ONNX file for any batch and any number of flows.

    The graph is run before it is returned, and refused unless it gives the agent's actions.
    """
    with needing_extra("export", "exporting needs ONNX"):
        import onnxruntime
        import onnxscript  # noqa: F401 (torch's exporter needs it)
    names = agent.interface.features
    size = {0: torch.export.Dim("cells"), 1: len(names) * torch.export.Dim("flows", max=2**20)}
    with _quiet():
        program: Any = torch.onnx.export(
            _Graph(agent.network).eval(),
            (torch.full((3, 7 * len(names)), 0.5),),
            input_names=["observations"],
            output_names=["actions"],
            dynamic_shapes=[size],
            opset_version=OPSET,
            dynamo=True,
            verbose=False,
        )
    model = program.model_proto
    for part in (*model.graph.node, *model.graph.value_info, model.graph):
        del part.metadata_props[:]  # the exporter's tracebacks, with the paths of this machine
    for key, value in (("features", names), ("interface", vars(agent.interface))):
        model.metadata_props.add(key=key, value=json.dumps(value))
    content: bytes = model.SerializeToString()
    session, rng = onnxruntime.InferenceSession(content), np.random.default_rng(0)
    for batch, flows in ((1, 1), (16, 40)):
        obs = rng.random((batch, flows * len(names)), np.float32)
        obs *= rng.random(obs.shape) < 0.7  # the rule branches on features that are 0
        error = np.abs(session.run(None, {"observations": obs})[0] - agent.predict(obs)[0]).max()
        if not error <= TOLERANCE:
            raise RuntimeError(f"the graph's actions differ from the agent's by {error:.2g}")
    return content


@contextlib.contextmanager
def _quiet() -> Iterator[None]:
    """Keep the exporter's notes on its own internals from the user."""
    logger = logging.getLogger("torch.onnx")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logger.setLevel(level)
