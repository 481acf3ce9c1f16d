"""An `Actor` in compiled code: for a batch of observations, or as a stage of the frame."""

from typing import NamedTuple

import numpy as np

from agents.layers import Activations, Layers, copy_layers, forward, new_activations
from agents.network import Actor
from agents.start import ACTION_TYPES, add_starting_bids, add_starting_weights
from ofdma_env.compiled.jit import entry, inline, kernel
from ofdma_env.compiled.stages import Stage, stage
from ofdma_env.core.arrays import Singles
from ofdma_env.sim.actions.base import action_of
from ofdma_env.sim.world import World

_NO_RULE, _WEIGHTS, _BIDS, _BIDS_BY_QUOTAS = range(4)


class Acting(NamedTuple):
    """A copy of an actor, with room for one cell's activations."""

    layers: Layers
    units: Activations
    gains: Singles  # [entry]
    rule: int
    inexact: int  # the place of that feature
    first_gated: int  # the first entry that it multiplies, or one past the last


def new_acting(actor: Actor, flows: int) -> Acting:
    """Return that of an actor which `is_compilable`, for cells with so many flows."""
    layers, names, action = copy_layers(actor), actor.interface.features, actor.interface.action
    gains, rule = (actor.gain * actor.scales[:, 0]).numpy(), _NO_RULE
    if not actor.from_scratch:
        rule = _WEIGHTS if action == "weights" else _BIDS_BY_QUOTAS if actor.by_quotas else _BIDS
    gate = 0, len(gains)
    if "inexact" in names:
        gate = names.index("inexact"), ACTION_TYPES[action].backoff_entry
    return Acting(layers, new_activations(actor, layers, flows), gains, rule, *gate)


def actions_for(actor: Actor, features: Singles) -> Singles:
    """Return `[cell, entry]` between -1 and 1, for `features[cell, entry]` between 0 and 1."""
    flows = features.shape[1] // len(actor.interface.features)
    acting = new_acting(actor, flows)
    actions = np.empty((len(features), len(acting.gains) * flows), np.float32)
    _act_in_each(acting, features, actions)
    return actions


def acting_stages(actor: Actor, world: World) -> list[Stage]:
    """Return those that set a world's actions as `actions_for` would."""
    scheduler = world.scheduler
    acting = new_acting(actor, scheduler.mac.scenario.num_flows)
    return [choose_action.on(acting, scheduler.observed_features, scheduler.mac.actions)]


@entry
def _act_in_each(acting: Acting, features: Singles, actions: Singles) -> None:
    for cell in range(len(features)):
        set_mean_action(acting, features[cell], actions[cell])
        clip(actions[cell])


@stage
def choose_action(cell: int, acting: Acting, features: Singles, actions: Singles) -> None:
    """Set a cell's action from its features."""
    action = action_of(actions, cell)
    set_mean_action(acting, features[cell], action)
    clip(action)


@kernel
def set_mean_action(acting: Acting, features: Singles, action: Singles) -> None:
    """Do as `Actor.forward` does, for one cell."""
    forward(acting.layers, features, acting.units)
    outputs, width = acting.units.outputs, len(acting.layers.encode)
    entries = action.reshape(len(acting.gains), len(outputs))
    for flow in range(len(outputs)):
        for place in range(len(entries)):
            entries[place, flow] = acting.gains[place] * outputs[flow, place]
        seen = features[flow * width : (flow + 1) * width]
        if acting.rule == _WEIGHTS:
            add_starting_weights(seen, entries, flow)
        elif acting.rule != _NO_RULE:
            add_starting_bids(seen, acting.rule == _BIDS_BY_QUOTAS, entries, flow)
        for place in range(acting.first_gated, len(entries)):
            entries[place, flow] *= seen[acting.inexact]


@inline
def set_output_slopes(acting: Acting, features: Singles, of_mean: Singles, slopes: Singles) -> None:
    """Pass a gradient back from a cell's mean action to its last layer's `slopes[flow, entry]`."""
    for flow in range(len(slopes)):
        inexact = features[flow * len(acting.layers.encode) + acting.inexact]
        for place in range(len(acting.gains)):
            gain = acting.gains[place] * (inexact if place >= acting.first_gated else 1.0)
            slopes[flow, place] = gain * of_mean[place * len(slopes) + flow]


@inline
def clip(action: Singles) -> None:
    """Bring each entry within +-1. One that is no number stays so."""
    for place in range(len(action)):
        if abs(action[place]) > 1:
            action[place] = np.sign(action[place])
