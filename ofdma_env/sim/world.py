"""All the state of a batch of cells, and how a cell's episode is drawn."""

import copy
from typing import NamedTuple

import numpy as np

from ofdma_env.compiled.simd import aligned_zeros, padded
from ofdma_env.compiled.streams import seed_stream
from ofdma_env.core.arrays import Doubles, Integers, Records, Singles
from ofdma_env.core.seeds import RandomStream
from ofdma_env.mac.grant import new_grant
from ofdma_env.mac.grant_history import new_history
from ofdma_env.mac.grant_log import GrantLog, new_grant_log
from ofdma_env.mac.harq import Harq, clear_harq, new_harq, widen_rings
from ofdma_env.mac.olla import LOOP, Olla, new_olla, usual_target
from ofdma_env.mac.transmission import Waterfall, new_waterfall
from ofdma_env.phy.channel import Channel, new_channel, start_channel
from ofdma_env.phy.link import Link, new_link
from ofdma_env.qos.meters import Meters, new_meters
from ofdma_env.qos.outcomes import OUTCOME
from ofdma_env.qos.reward import Objective, new_objective
from ofdma_env.qos.statistics import Totals, clear_totals, new_totals
from ofdma_env.scenario import Scenario
from ofdma_env.sim.actions.allocation import Sorting, new_sorting
from ofdma_env.sim.actions.weights import Weighting, new_weighting
from ofdma_env.sim.feature_names import FEATURE_ROW, NORMALISER
from ofdma_env.sim.interface import ACTIONS, Interface
from ofdma_env.traffic.churn import Churn, new_churn, start_churn
from ofdma_env.traffic.flows import segment_flow_tables
from ofdma_env.traffic.queues import Queues, empty_queues, new_queues, ring_sizes
from ofdma_env.traffic.sources import Traffic, new_traffic, start_traffic
from ofdma_env.traffic.timeline import Timeline, new_timeline


class Granting(NamedTuple):
    """What turns one cell's action into a grant."""

    action: int  # its place in ACTIONS
    weighting: Weighting
    sorting: Sorting
    grant: Records  # of RESOURCE_ASSIGNMENT
    limits: Singles  # [padded piece]: what the true channel allows


class World(NamedTuple):
    """A batch of cells, each about to decide a frame."""

    flows: Records  # [stage, flow] of FLOW
    timeline: Timeline
    link: Link
    frames: Integers  # [cell]: the number of the coming frame in its episode
    segments: Integers  # [cell]: the stage of that frame
    churn: Churn
    channel: Channel
    olla: Olla
    loops: Records  # [cell, user] of LOOP
    rates: Singles  # [cell, flow, padded resource]: at even power by the estimate, if needed
    features: Records  # [cell, flow] of FEATURE_ROW, if they are observed
    normalisers: Records  # [cell, flow] of NORMALISER, for those
    no_features: Records  # [1]: those of a user who is away
    top_rates: Singles  # [padded resource]: room for the features of the cell in hand
    traffic: Traffic
    queues: Queues
    granting: Granting
    waterfall: Waterfall
    harq: Harq
    meters: Meters
    objective: Objective
    totals: Totals
    history: Integers  # [cell, frame, resource, tick]: who held it; empty unless it is drawn
    stopwatch: Integers  # empty, except in a profile
    # Of the frame just served:
    grant_log: GrantLog
    outcomes: Records  # [cell, flow] of OUTCOME
    rewards: Doubles  # [cell]
    costs: Doubles  # [cell]


def new_world(
    scenario: Scenario, interface: Interface, cells: int, drawn: bool = False, logged: bool = False
) -> World:
    """Allocate a batch. Each cell needs `draw_episode` before its first frame."""
    flows, link, count = segment_flow_tables(scenario), new_link(scenario), scenario.num_flows
    rings = widen_rings(scenario, ring_sizes(flows, scenario.episode_frames))
    target = (interface.olla_target or usual_target(scenario)) if interface.olla else 0.0
    described = interface.observation == "features"
    rated = described or interface.action != "allocation"
    return World(
        flows=flows,
        timeline=new_timeline(scenario),
        link=link,
        frames=np.zeros(cells, np.int64),
        segments=np.zeros(cells, np.int64),
        churn=new_churn(scenario, cells),
        channel=new_channel(scenario, interface.olla, cells),
        olla=new_olla(target, link, flows[0]),
        loops=np.zeros((cells, scenario.num_users), LOOP),
        rates=aligned_zeros(cells, count * rated, padded(link.resources)),
        features=np.zeros((cells, count * described), FEATURE_ROW),
        normalisers=np.zeros((cells, count * described), NORMALISER),
        no_features=np.zeros(1, FEATURE_ROW),
        top_rates=np.zeros(padded(link.resources), np.float32),
        traffic=new_traffic(scenario, cells),
        queues=new_queues(rings, cells),
        granting=Granting(
            action=ACTIONS.index(interface.action),
            weighting=new_weighting(
                scenario, bool(interface.water_filling), bool(interface.backoff)
            ),
            sorting=new_sorting(scenario),
            grant=new_grant(scenario),
            limits=np.zeros(padded(count * link.resources), np.float32),
        ),
        waterfall=new_waterfall(scenario, cells),
        harq=new_harq(scenario, rings, cells),
        meters=new_meters(flows, scenario.reward, cells),
        objective=new_objective(scenario, cells),
        totals=new_totals(flows, scenario.episode_frames, cells),
        history=new_history(link, cells * drawn),
        stopwatch=np.zeros(0, np.int64),
        grant_log=new_grant_log(scenario, cells * logged),
        outcomes=np.zeros((cells, count), OUTCOME),
        rewards=np.zeros(cells),
        costs=np.zeros(cells),
    )


def with_own_scratch(world: World) -> World:
    """Return the same cells for another thread, with its own room to work on the cell in hand."""
    granting, top_rates = copy.deepcopy((world.granting, world.top_rates))
    return world._replace(granting=granting, top_rates=top_rates)


def draw_episode(world: World, cell: int, scenario: Scenario, rng: np.random.Generator) -> None:
    """Clear a cell, and draw all the chance of its next episode with one number from `rng`."""
    key = rng.bit_generator.random_raw()

    def rng_for(probability: RandomStream) -> np.random.Generator:
        return np.random.default_rng([key, probability])

    start_channel(world.channel, cell, scenario, rng_for)
    start_traffic(world.traffic, cell, world.flows[0], rng_for(RandomStream.TRAFFIC))
    if world.waterfall.slope:
        seed_stream(world.waterfall.streams, cell, rng_for(RandomStream.BLOCK_ERRORS))
    if world.churn.enabled:
        start_churn(world.churn, cell, rng_for(RandomStream.CHURN))
    if world.harq.enabled:
        clear_harq(world.harq, cell)
    world.grant_log.counts[cell : cell + 1] = 0
    empty_queues(world.queues, cell)
    clear_totals(world.totals, cell)
    for array in (world.frames, world.segments, world.loops, world.meters.levels):
        array[cell] = 0
    for array in (world.objective.mean_bits, world.outcomes, world.rewards, world.costs):
        array[cell] = 0
