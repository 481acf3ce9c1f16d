"""One frame (TTI) of the simulator, in the order in which things happen.

An env holds one cell or several. All of its cells grant, then all transmit, and then all prepare
the next frame. A network has stages for the whole env in between: interference before the
transmissions, and handover after them.
"""

from itertools import accumulate
from typing import NamedTuple

import numpy as np

from ofdma_env.compiled.handle import Handle
from ofdma_env.compiled.instructions import cycles
from ofdma_env.compiled.jit import entry, inline
from ofdma_env.compiled.simd import copy_start
from ofdma_env.compiled.stages import address_table, run_stage
from ofdma_env.core.arrays import Doubles, Integers, Records, Singles
from ofdma_env.qos.outcomes import add_held_frames, write_info
from ofdma_env.sim.interface import Interface
from ofdma_env.sim.stages.granting import granting_stages
from ofdma_env.sim.stages.network import coupling_stages, mobility_stages
from ofdma_env.sim.stages.preparation import feature_stages, preparation_stages
from ofdma_env.sim.stages.service import service_stages
from ofdma_env.sim.world import World


class _Plan(NamedTuple):
    cells_per_env: int
    addresses: Integers  # [stage, code or state]
    ends: tuple[int, ...]  # of the stages of each part of the frame
    cycles: Integers  # [stage]: of the processor; empty, except in a profile
    action: Singles  # of the cell in hand
    outcomes: Records  # [cell, flow] of OUTCOME
    held_info: Doubles  # [cell, flow, key of FLOW_INFO]
    features: Singles  # [cell, entry]
    holds: Integers  # [env]
    rewards: Doubles  # [cell]
    costs: Doubles  # [cell]


class Pipeline:
    """The stages that a world needs, compiled, and a handle to them for `advance`."""

    def __init__(self, world: World, interface: Interface, profiled: bool = False) -> None:
        parts = (
            granting_stages(world, interface),
            coupling_stages(world),
            service_stages(world, interface),
            mobility_stages(world),
            preparation_stages(world),
            feature_stages(world),
        )
        self.stages = [stage for part in parts for stage in part]
        self.cycles = np.zeros(len(self.stages) * profiled, np.int64)
        self.handle = Handle(
            _Plan(
                cells_per_env=len(world.scratch.grants.lengths),
                addresses=address_table(self.stages),
                ends=tuple(accumulate(map(len, parts))),
                cycles=self.cycles,
                action=world.scratch.action,
                outcomes=world.outcomes,
                held_info=world.held_info,
                features=world.observed_features,
                holds=world.holds,
                rewards=world.rewards,
                costs=world.costs,
            )
        )


@entry
def advance(
    pipeline: Handle, actions: Singles, info: Doubles, features: Singles, first: int, last: int
) -> None:
    """Run each env from `first` to before `last` while its action holds, or open its episode.

    Args:
        pipeline: the handle of a `Pipeline`.
        actions: [cell, entry], which are valid. With none, envs whose episodes have just been
            drawn are brought to their first decision.
        info: [key of FLOW_INFO, cell, flow], to be filled in for those frames.
        features: [cell, entry], to be given a copy while they are in the processor's cache.
        first: an env.
        last: one past an env.
    """
    plan = pipeline.contents
    granted, coupled, served, moved, prepared, described = plan.ends
    for env in range(max(first, 0), last):  # so that no index is checked for being negative
        cells = range(env * plan.cells_per_env, (env + 1) * plan.cells_per_env)
        frames = plan.holds[env] if len(actions) else 1
        for held in range(frames):
            if len(actions):
                for cell in cells:
                    copy_start(actions[cell], plan.action, len(plan.action))
                    _run(plan, 0, granted, cell)
                _run(plan, granted, coupled, env)
                for cell in cells:
                    _serve(plan, coupled, served, cell, held > 0)
            _run(plan, served, moved, env)
            for cell in cells:
                _run(plan, moved, described if held == frames - 1 else prepared, cell)
                if len(actions):  # only now, since a user who has just left drops its queue
                    write_info(plan.outcomes[cell], cell, info)
                    add_held_frames(plan.held_info[cell], cell, info)
        if len(actions):
            for cell in cells:
                copy_start(plan.features[cell], features[cell], features.shape[1])


@inline
def _serve(plan: _Plan, first: int, last: int, cell: int, adds: bool) -> None:
    reward, cost = plan.rewards[cell], plan.costs[cell]
    _run(plan, first, last, cell)
    if adds:
        plan.rewards[cell] += reward
        plan.costs[cell] += cost


@inline
def _run(plan: _Plan, first: int, last: int, cell: int) -> None:
    for stage in range(max(first, 0), last):
        began = cycles() if len(plan.cycles) else 0
        run_stage(plan.addresses[stage, 0], plan.addresses[stage, 1], cell)
        if len(plan.cycles):
            plan.cycles[stage] += cycles() - began
