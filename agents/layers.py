"""A `FlowNetwork` and its gradient as compiled kernels, for one cell at a time.

PyTorch spends most of its time between the operations of so small a network. Here a cell's
activations stay in the processor's cache, and its result does not depend on the batch.
"""

import math
from typing import NamedTuple

import numpy as np
import torch

from agents.network import LEAK, ODDS_FLOOR, FlowNetwork, LeakyReLU
from ofdma_env.compiled.jit import inline, kernel
from ofdma_env.compiled.products import multiply
from ofdma_env.compiled.simd import (
    SIMD_WIDTH,
    load,
    padded,
    splat,
    store,
    where_greater,
)
from ofdma_env.core.arrays import Singles
from ofdma_env.phy.link import log2


class Layers(NamedTuple):
    """Weights, or their gradients, as `[input, padded output]`. A bias has one input."""

    encode: Singles
    encode_bias: Singles
    own: Singles
    own_bias: Singles
    context: Singles
    head: Singles
    head_bias: Singles

    def blank(self) -> "Layers":
        """Return zeros of the same shapes."""
        return Layers(*(np.zeros(one.shape, np.float32) for one in self))


class Transposes(NamedTuple):
    """The weights that a gradient passes back through, as `[output, padded input]`."""

    own: Singles
    context: Singles
    head: Singles


class Activations(NamedTuple):
    """Those of one cell, or their gradients, as `[flow, padded unit]`."""

    leak: float  # the slope of a unit below 0
    inputs: Singles
    first: Singles
    mean: Singles  # of `first`, in one row
    shared: Singles  # what that adds to `second`
    second: Singles
    outputs: Singles

    def blank(self) -> "Activations":
        """Return zeros of the same shapes."""
        return Activations(self.leak, *(np.zeros(one.shape, np.float32) for one in self[1:]))


def parameters_of(network: FlowNetwork) -> list[torch.Tensor]:
    """Return them in the order of `Layers`."""
    encode, own, head = network.encode, network.own, network.head
    hidden = encode.weight, encode.bias, own.weight, own.bias, network.context.weight
    return [*hidden, head.weight, head.bias]


def is_compilable(network: FlowNetwork) -> bool:
    """Tell whether a network is of the form that these kernels compute, and has no hooks."""
    activate, layers = (
        network.activate,
        (network.encode, network.own, network.context, network.head),
    )
    hooked = any(part._forward_hooks or part._forward_pre_hooks for part in network.modules())
    if hooked or network.deeper or network.enter or {*map(type, layers)} != {torch.nn.Linear}:
        return False
    usual = activate is torch.relu_ or type(activate) is LeakyReLU
    return usual and network.head.weight.is_cpu and network.head.weight.dtype == torch.float32


def copy_layers(network: FlowNetwork) -> Layers:
    """Return a network's weights as they are now."""
    matrices = (np.atleast_2d(one.detach().numpy().T) for one in parameters_of(network))
    layers = Layers(*map(_widened, matrices))
    layers.encode[:] *= network.seen.numpy()[:, None]
    return layers


def copy_transposes(network: FlowNetwork) -> Transposes:
    """Return those that `backward` needs too."""
    layers = network.own, network.context, network.head
    return Transposes(*(_widened(layer.weight.detach().numpy()) for layer in layers))


def as_parameters(gradients: Layers, network: FlowNetwork) -> list[Singles]:
    """Return gradients in the shapes of `parameters_of`."""
    gradients.encode[:] *= network.seen.numpy()[:, None]
    pairs = zip(gradients, parameters_of(network), strict=True)
    return [own.T[: len(p)].reshape(p.shape) for own, p in pairs]


def _widened(matrix: Singles) -> Singles:
    rows, columns = matrix.shape
    wide = np.zeros((rows, padded(columns)), np.float32)
    wide[:, :columns] = matrix
    return wide


def new_activations(network: FlowNetwork, layers: Layers, flows: int) -> Activations:
    """Allocate those of a cell with so many flows."""
    first, second, outputs = (one.shape[1] for one in (layers.encode, layers.own, layers.head))
    widths = padded(len(layers.encode)), first, first, second, second, outputs
    shapes = zip((flows, flows, 1, 1, flows, flows), widths, strict=True)
    leak = 0.0 if network.activate is torch.relu_ else LEAK
    return Activations(leak, *(np.zeros(shape, np.float32) for shape in shapes))


@kernel
def forward(layers: Layers, features: Singles, units: Activations) -> None:
    """Set a cell's activations from its flat features."""
    leak, inputs, first, mean, shared, second, outputs = units
    _take_log_odds(features, len(layers.encode), inputs)
    multiply(inputs, layers.encode, layers.encode_bias, leak, first)
    _add_rows(first, 1 / len(first), False, mean)
    multiply(mean, layers.context, layers.own_bias, 1.0, shared)
    multiply(first, layers.own, shared, leak, second)
    multiply(second, layers.head, layers.head_bias, 1.0, outputs)


@kernel
def backward(
    transposes: Transposes, units: Activations, slopes: Activations, gradients: Layers
) -> None:
    """Add a cell to the gradients, given its activations and the gradient in `slopes.outputs`."""
    _, _, first, mean, shared, second, outputs = slopes
    mean[:] = shared[:] = 0.0
    _add_outer(units.second, outputs, gradients.head)
    _add_rows(outputs, 1.0, True, gradients.head_bias)
    multiply(outputs, transposes.head, shared, 1.0, second)
    _through_units(second, units.second, units.leak)
    _add_outer(units.first, second, gradients.own)
    _add_rows(second, 1.0, False, shared)
    _add_rows(shared, 1.0, True, gradients.own_bias)
    _add_outer(units.mean, shared, gradients.context)
    _add_rows(shared, 1 / len(second), False, shared)
    multiply(shared, transposes.context, mean, 1.0, mean)
    multiply(second, transposes.own, mean, 1.0, first)
    _through_units(first, units.first, units.leak)
    _add_outer(units.inputs, first, gradients.encode)
    _add_rows(first, 1.0, True, gradients.encode_bias)


@inline
def _take_log_odds(features: Singles, count: int, inputs: Singles) -> None:
    """A flow's last vector overlaps the one before, since its features are not padded."""
    for flow in range(len(inputs)):
        for start in range(0, count, SIMD_WIDTH):
            at = min(start, count - SIMD_WIDTH)
            values = load(features, flow * count + at)
            odds = (values + splat(ODDS_FLOOR)) / (splat(1 + ODDS_FLOOR) - values)
            store(inputs[flow], at, splat(0.5 * math.log(2)) * log2(odds))


@inline
def _add_outer(inputs: Singles, slopes: Singles, gradient: Singles) -> None:
    """Add the transpose of a layer's inputs times the gradient at its outputs."""
    multiply(inputs.T, slopes, gradient, 1.0, gradient)


@inline
def _through_units(slopes: Singles, units: Singles, leak: float) -> None:
    for row in range(len(slopes)):
        for start in range(0, slopes.shape[1], SIMD_WIDTH):
            slope = where_greater(load(units[row], start), splat(0.0), splat(1.0), splat(leak))
            store(slopes[row], start, slope * load(slopes[row], start))


@inline
def _add_rows(rows: Singles, factor: float, adds: bool, total: Singles) -> None:
    """Add a factor times the sum of the rows to the one row of `total`, or set it to that."""
    for start in range(0, rows.shape[1], SIMD_WIDTH):
        sums = splat(0.0)
        for row in range(len(rows)):
            sums += load(rows[row], start)
        before = load(total[0], start) if adds else splat(0.0)
        store(total[0], start, before + splat(factor) * sums)
