"""The ellipsoid method over water levels: section III of Liu et al. (2009).

The unknowns are x_k for each flow with a rate to meet, and y. A margin-adaptive flow stands at the
level x_k and a rate-adaptive one at y, or at y + x_k if it has a minimum rate too. Given the
levels, each subcarrier goes to the flow with the least of (7) and (8). What that leaves of each
constraint is a subgradient, along which the ellipsoid is halved.

The dual's own assignment often breaks a constraint. So each one that is visited is water-filled
exactly, and the best two are kept.

In the paper's multipliers, x_k = lambda_k / (beta ln 2) and y = 1 / (beta ln 2) (`levels`), and the
powers (5) and (6) are max(level - 1 / H, 0), where 1 / H is `floors`. The least of (7) and (8) is
the largest `worth`, level x (ln(level x H) - 1) + 1 / H.
"""

import math
from typing import NamedTuple

import numpy as np

from baselines.power.levels import SlotMap
from baselines.power.search import fill_worths, load_grant
from ofdma_env.compiled.jit import inline, kernel
from ofdma_env.core.arrays import Doubles, Integers, Records
from ofdma_env.mac.grant import RESOURCE_ASSIGNMENT, set_assignment

ITERATIONS_PER_SQUARE = 25
MOST_ITERATIONS = 5000


class Region(NamedTuple):
    """An ellipsoid in the space of levels, and scratch buffers. The last level is y."""

    levels: Doubles  # [flow + 1]: its centre
    shape: Doubles  # [unknown, unknown]
    unknowns: Integers  # the places in `levels` that are searched
    gradient: Doubles  # [flow + 1]
    step: Doubles  # [unknown]
    visited: Records  # [resource] of RESOURCE_ASSIGNMENT
    best: Records  # the same
    second: Records


def new_region(flows: int, resources: int) -> Region:
    """Allocate a region."""
    size = flows + 1
    return Region(
        levels=np.zeros(size),
        shape=np.zeros((size, size)),
        unknowns=np.zeros(size, np.int64),
        gradient=np.zeros(size),
        step=np.zeros(size),
        visited=np.zeros(resources, RESOURCE_ASSIGNMENT),
        best=np.zeros(resources, RESOURCE_ASSIGNMENT),
        second=np.zeros(resources, RESOURCE_ASSIGNMENT),
    )


@kernel
def search_levels(region: Region, slot_map: SlotMap, iterations: int, warm: bool) -> None:
    """Leave the last levels, and the two best assignments visited, in the region.

    A `warm` search starts in a small ellipsoid around the levels that the region holds. With 0
    `iterations`, their number grows with the square of the unknowns.
    """
    size, best_score, second_score = _enclose(region, slot_map, warm), -math.inf, -math.inf
    iterations = iterations or min(ITERATIONS_PER_SQUARE * size**2, MOST_ITERATIONS)
    for iteration in range(iterations):
        if not _cut_off_negative(region, size) and (_assign(region, slot_map) or iteration == 0):
            score = load_grant(slot_map, region.visited)[1]
            if score > best_score:
                _copy(region.best if iteration else region.visited, region.second)
                _copy(region.visited, region.best)
                best_score, second_score = score, best_score
            elif second_score < score < best_score:
                _copy(region.visited, region.second)
                second_score = score
        if iteration + 1 < iterations and not _halve(region, size):
            break


@inline
def _enclose(region: Region, slot_map: SlotMap, warm: bool) -> int:
    """Start from the box 0 < x <= 4 (P + 1 / best gain), 0 < y <= P + 1 / best gain.

    The paper's bound (9), with 2^R in it, overflows and can exclude the optimum.
    """
    flows, size, lowest_floor = len(region.levels) - 1, 0, math.inf
    for place in range(flows + 1):
        if place < flows:
            holder = slot_map.holders[place]
            floor = slot_map.floors[holder.best_resource, place]
            top = 4 * (slot_map.budget + floor) if holder.least_nats > 0 else 0.0
            if _is_adaptive(slot_map, place):
                lowest_floor = min(lowest_floor, floor)
        else:
            top = slot_map.budget + (lowest_floor if lowest_floor < math.inf else 1.0)
        if top == 0:
            region.levels[place] = 0.0
            continue
        known = warm and 0 < region.levels[place] < top
        region.levels[place] = region.levels[place] if known else top / 2
        region.unknowns[size] = place
        region.step[size] = (region.levels[place] + 1.0) / 4 if known else top / 2
        size += 1
    for row in range(size):
        region.shape[row, :size] = 0.0
        region.shape[row, row] = size * region.step[row] ** 2
    return size


@inline
def _is_adaptive(slot_map: SlotMap, flow: int) -> bool:
    """Tell whether a flow could use the band. A shorter queue is left to the search to top up."""
    holder = slot_map.holders[flow]
    return bool(holder.most_nats > holder.least_nats + slot_map.budget)


@inline
def _cut_off_negative(region: Region, size: int) -> bool:
    """If a level is not positive, point the gradient towards where it is."""
    for place in region.unknowns[:size]:
        if region.levels[place] <= 0:
            region.gradient[:] = 0.0
            region.gradient[place] = 1.0
            return True
    return False


@inline
def _assign(region: Region, slot_map: SlotMap) -> bool:
    """Assign by (4), set the dual's ascent direction, and tell whether the assignment is new."""
    flows, levels, gradient = len(region.levels) - 1, region.levels, region.gradient
    for flow in range(flows):
        level = levels[flow] + (levels[flows] if _is_adaptive(slot_map, flow) else 0.0)
        slot_map.levels[flow] = level
        slot_map.log_levels[flow] = math.log(level) if level > 0 else -math.inf
        gradient[flow] = slot_map.holders[flow].least_nats
    changed, excess = False, -slot_map.budget
    for resource in range(len(region.visited)):
        owner, best = flows, 0.0
        fill_worths(slot_map, resource)
        for flow in range(flows):
            if slot_map.worths[flow] > best:
                owner, best = flow, slot_map.worths[flow]
        if owner < flows:
            gradient[owner] -= slot_map.log_levels[owner] + slot_map.log_gains[resource, owner]
            excess += slot_map.levels[owner] - slot_map.floors[resource, owner]
        changed |= region.visited[resource].flow != owner
        set_assignment(region.visited[resource], owner, resource, 1.0, 0.0)
    for flow in range(flows):
        excess += levels[flow] * gradient[flow]
    gradient[flows] = -excess / levels[flows]
    return changed


@inline
def _halve(region: Region, size: int) -> bool:
    """Shrink to the least ellipsoid around the half that the gradient points into, if it can.

    With the shape A, the gradient g, n = `size` and b = A g / sqrt(g' A g), the centre moves by b /
    (n + 1), and A <- n^2 / (n^2 - 1) x (A - 2 b b' / (n + 1)). At n = 1 it is a bisection.
    """
    shape, step, length = region.shape, region.step, 0.0
    for row in range(size):
        step[row] = 0.0
        for column in range(size):
            step[row] += shape[row, column] * region.gradient[region.unknowns[column]]
        length += step[row] * region.gradient[region.unknowns[row]]
    if not 1e-14 < length < math.inf:
        return False
    grow, squeeze = (size**2 / (size**2 - 1), 2 / (size + 1)) if size > 1 else (0.25, 0.0)
    for row in range(size):
        region.levels[region.unknowns[row]] += step[row] / (math.sqrt(length) * (size + 1))
        for column in range(size):
            shape[row, column] -= squeeze / length * step[row] * step[column]
            shape[row, column] *= grow
    return True


@inline
def _copy(source: Records, target: Records) -> None:
    for resource in range(len(source)):
        set_assignment(target[resource], source[resource].flow, resource, 1.0, 0.0)
