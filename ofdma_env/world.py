"""All the state of a batch of cells, and how a cell's episode is drawn."""

from typing import NamedTuple

import numpy as np

from ofdma_env.actions.weights import Weighting, new_weighting
from ofdma_env.arrays import Doubles, Integers, Records, Singles
from ofdma_env.channel.fading import Fading, new_fading, start_fading
from ofdma_env.channel.placement import Placement, new_placement, start_placement
from ofdma_env.channel.snr import Snr, new_snr
from ofdma_env.compiled.lanes import padded
from ofdma_env.compiled.streams import seed_stream
from ofdma_env.flows import flow_table
from ofdma_env.grants.grant import new_grant
from ofdma_env.grants.limits import CLAIM
from ofdma_env.interface import ACTIONS, Interface
from ofdma_env.link import Link, new_link
from ofdma_env.meters import Meters, new_meters
from ofdma_env.queues import OUTCOME, Queues, empty_queues, new_queues
from ofdma_env.requests import Requests, new_requests
from ofdma_env.reward import Objective, new_objective
from ofdma_env.scenario import Scenario
from ofdma_env.statistics import Totals, clear_totals, new_totals
from ofdma_env.traffic import Traffic, new_traffic, start_traffic


class Granting(NamedTuple):
    """What turns one cell's action into a grant."""

    action: int  # its place in ACTIONS
    weighting: Weighting
    claims: Records  # [user] of CLAIM
    grant: Records  # of PIECE


class World(NamedTuple):
    """A batch of cells, each about to decide a frame."""

    flows: Records  # [flow] of FLOW
    link: Link
    frames: Integers  # [cell]: the number of the coming frame in its episode
    placement: Placement
    fading: Fading
    snr: Snr
    rates: Singles  # [cell, flow, padded resource]: at even power, by the estimate
    top_rates: Singles  # [padded resource]: room for the features of the cell in hand
    traffic: Traffic
    requests: Requests
    queues: Queues
    granting: Granting
    meters: Meters
    objective: Objective
    totals: Totals
    # Of the frame just served:
    outcomes: Records  # [cell, flow] of OUTCOME
    rewards: Doubles  # [cell]
    costs: Doubles  # [cell]


def new_world(scenario: Scenario, interface: Interface, cells: int) -> World:
    """Allocate a batch. Each cell needs `draw_episode` before its first frame."""
    flows = flow_table(scenario)
    return World(
        flows=flows,
        link=new_link(scenario),
        frames=np.zeros(cells, np.int64),
        placement=new_placement(scenario, cells),
        fading=new_fading(scenario, cells),
        snr=new_snr(scenario, cells),
        rates=np.zeros((cells, len(flows), padded(scenario.radio.resources)), np.float32),
        top_rates=np.zeros(padded(scenario.radio.resources), np.float32),
        traffic=new_traffic(flows, cells),
        requests=new_requests(scenario, cells),
        queues=new_queues(flows, scenario.episode_frames, cells),
        granting=Granting(
            action=ACTIONS.index(interface.action),
            weighting=new_weighting(
                scenario, bool(interface.water_filling), bool(interface.backoff)
            ),
            claims=np.zeros(scenario.num_users, CLAIM),
            grant=new_grant(scenario),
        ),
        meters=new_meters(flows, scenario.reward, cells),
        objective=new_objective(scenario, cells),
        totals=new_totals(flows, scenario.episode_frames, cells),
        outcomes=np.zeros((cells, len(flows)), OUTCOME),
        rewards=np.zeros(cells),
        costs=np.zeros(cells),
    )


def draw_episode(world: World, cell: int, scenario: Scenario, rng: np.random.Generator) -> None:
    """Clear a cell, and draw all the chance of its next episode with one number from `rng`.

    Each model gets a generator of its own, so changing one leaves the others' draws as they were.
    """
    key = rng.bit_generator.random_raw()
    placing, fading, estimating, arriving = (np.random.default_rng([key, n]) for n in range(4))
    speeds_mps = start_placement(world.placement, cell, scenario, placing)
    start_fading(world.fading, cell, scenario, speeds_mps, fading)
    seed_stream(world.snr.streams, cell, estimating)
    start_traffic(world.traffic, cell, world.flows, arriving)
    empty_queues(world.queues, cell)
    clear_totals(world.totals, cell)
    for array in (world.frames, world.meters.levels, world.objective.mean_bits):
        array[cell] = 0
    for array in (world.outcomes, world.rewards, world.costs):
        array[cell] = 0
