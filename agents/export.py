"""An agent as an ONNX graph: a batch of features in, and the actions of `predict` out."""

import contextlib
import json
import logging
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from torch import nn

from agents.agent import Agent
from agents.network import Actor
from ofdma_env.core.errors import needing_extra

TOLERANCE = 1e-4
OPSET = 18


class _Graph(nn.Module):
    def __init__(self, actor: Actor) -> None:
        super().__init__()
        self.actor = actor

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        return self.actor.forward(observations).clamp(-1, 1)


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
        obs[rng.random(obs.shape) >= 0.7] = 0  # the rule branches on features that are 0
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
