"""All the state of a batch, and how a cell's episode is drawn."""

import copy
import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ofdma_env.compiled.simd import aligned_zeros, padded
from ofdma_env.compiled.streams import seed_stream
from ofdma_env.core.arrays import Doubles, Integers, Records, Singles
from ofdma_env.core.seeds import RandomStream
from ofdma_env.mac.grant import Grants, new_grants
from ofdma_env.mac.grant_history import new_history
from ofdma_env.mac.grant_log import GrantLog, new_grant_log
from ofdma_env.mac.harq import Harq, clear_harq, new_harq, widen_rings
from ofdma_env.mac.nr.state import NrLink, clear_nr_link, new_nr_link, nr_with_own_scratch
from ofdma_env.mac.olla import LOOP, Olla, new_olla, usual_target
from ofdma_env.mac.transmission import Reception, Waterfall, new_reception, new_waterfall
from ofdma_env.phy.channel import Channel, new_channel, start_channel
from ofdma_env.phy.link import Link, new_link
from ofdma_env.phy.network.attachment import VACANT
from ofdma_env.phy.network.state import NetworkState, new_network, start_network
from ofdma_env.qos.meters import Meters, new_meters
from ofdma_env.qos.outcomes import FLOW_INFO, OUTCOME
from ofdma_env.qos.reward import Objective, new_objective
from ofdma_env.qos.statistics import Totals, clear_totals, new_totals
from ofdma_env.scenario import Scenario
from ofdma_env.sim.actions.bids import Bidding, bidding_with_own_scratch, new_bidding, open_accounts
from ofdma_env.sim.actions.spaces import action_space
from ofdma_env.sim.actions.weights import Weighting, new_weighting
from ofdma_env.sim.interface import Interface
from ofdma_env.sim.observations.extra_features import Extras, new_extras
from ofdma_env.sim.observations.features import Features, new_features
from ofdma_env.sim.scheduler_state import SchedulerState
from ofdma_env.traffic.churn import Churn, new_churn, start_churn
from ofdma_env.traffic.flows import segment_flow_tables
from ofdma_env.traffic.packets import with_room_for_packets
from ofdma_env.traffic.queues import Queues, empty_queues, new_queues, ring_sizes
from ofdma_env.traffic.sources import Traffic, new_traffic, start_traffic
from ofdma_env.traffic.timeline import Clock, Timeline, new_timeline


class Scratch(NamedTuple):
    """One thread's buffers for the env in hand. Nothing in them outlasts a frame."""

    action: Singles  # of one cell, flat
    power_mask: Singles  # [padded resource]
    weighting: Weighting
    grants: Grants
    reception: Reception


class World(NamedTuple):
    """A batch of envs, each about to decide a frame. Arrays have a row for each cell of each."""

    flows: Records  # [segment, flow] of FLOW
    timeline: Timeline
    link: Link
    frames: Integers  # [cell]: the number of the coming frame in its episode
    segments: Integers  # [cell]: the segment of that frame
    churn: Churn
    channel: Channel
    network: NetworkState | None
    olla: Olla
    loops: Records  # [cell, user] of LOOP
    rates: Singles  # [cell, flow, padded resource]: at even power by the estimate, if needed
    features: Features
    bidding: Bidding | None
    extras: Extras | None
    traffic: Traffic
    queues: Queues
    scratch: Scratch
    waterfall: Waterfall
    harq: Harq
    nr: NrLink | None
    meters: Meters
    objective: Objective
    totals: Totals
    history: Integers  # [cell, frame, resource, tick]: who held it; empty unless it is drawn
    # Of the frame just served:
    grant_log: GrantLog
    outcomes: Records  # [cell, flow] of OUTCOME
    rewards: Doubles  # [cell]
    costs: Doubles  # [cell]
    holds: Integers  # [env]: for how many frames the coming action holds
    held_info: Doubles  # [cell, flow, key of FLOW_INFO]: sums over those; of no flow if just one

    @property
    def clock(self) -> Clock:
        """Where each cell is in its episode."""
        return Clock(self.frames, self.segments, self.flows)

    @property
    def known(self) -> SchedulerState:
        """The part that a scheduler may know."""
        return SchedulerState(
            clock=self.clock,
            link=self.link,
            snr=self.channel.snr.estimate,
            mean_snrs=self.channel.reports.mean_snrs,
            report_ages=self.channel.reports.ages,
            loops=self.loops,
            rates=self.rates,
            users_can_leave=self.churn.enabled,
            present=self.churn.present,
            queues=self.queues,
            meters=self.meters,
            objective=self.objective,
            outcomes=self.outcomes,
        )

    @property
    def usual_features(self) -> Singles:
        """The flat features of each cell, without any extra ones."""
        return self.bidding.features if self.bidding else self.features.rows.view(np.float32)

    @property
    def observed_features(self) -> Singles:
        """The flat features of each cell, under `observation="features"`."""
        return self.extras.joined if self.extras else self.usual_features


def new_world(
    scenario: Scenario,
    interface: Interface,
    envs: int,
    drawn: bool = False,
    logged: bool = False,
    priced: bool = False,
) -> World:
    """Allocate a batch. Each env needs `draw_episode` before its first frame."""
    flows, link, count = segment_flow_tables(scenario), new_link(scenario), scenario.num_flows
    rings, is_nr = queue_sizes(scenario, flows), scenario.link.model == "nr"
    target = (interface.olla_target or usual_target(scenario)) if interface.olla else 0.0
    described, bids = interface.observation == "features", interface.action == "bids"
    rated, cells = described or interface.action != "allocation", envs * scenario.num_cells
    changed = bool(interface.olla or interface.power_subbands or is_nr or scenario.network)
    return World(
        flows=flows,
        timeline=new_timeline(scenario),
        link=link,
        frames=np.zeros(cells, np.int64),
        segments=np.zeros(cells, np.int64),
        churn=new_churn(scenario, cells),
        channel=new_channel(scenario, changed, cells),
        network=new_network(scenario, envs, interface.reports_links) if scenario.network else None,
        olla=new_olla(target, link, flows[0]),
        loops=np.zeros((cells, scenario.num_users), LOOP),
        rates=aligned_zeros(cells, count * rated, padded(link.resources)),
        features=new_features(cells, count * described, link.resources),
        bidding=new_bidding(scenario, interface, link, flows[0], cells, priced) if bids else None,
        extras=new_extras(scenario, interface, cells),
        traffic=new_traffic(scenario, cells),
        queues=new_queues(rings, cells),
        scratch=Scratch(
            action=aligned_zeros(math.prod(action_space(scenario, interface).shape or ())),
            power_mask=np.ones(padded(link.resources), np.float32),
            weighting=new_weighting(
                scenario, interface.backoff and not is_nr, bool(interface.relative_weights)
            ),
            grants=new_grants(scenario, scenario.num_cells),
            reception=new_reception(scenario),
        ),
        waterfall=new_waterfall(scenario, cells),
        harq=new_harq(scenario, rings, cells),
        nr=new_nr_link(scenario, flows, cells) if is_nr else None,
        meters=new_meters(flows, scenario.reward, cells),
        objective=new_objective(scenario, cells),
        totals=new_totals(flows, scenario.episode_frames, cells),
        history=new_history(link, cells * drawn),
        grant_log=new_grant_log(scenario, cells * logged),
        outcomes=np.zeros((cells, count), OUTCOME),
        rewards=np.zeros(cells),
        costs=np.zeros(cells),
        holds=np.ones(envs, np.int64),
        held_info=np.zeros((cells, count * (interface.hold_frames > 1), len(FLOW_INFO))),
    )


def queue_sizes(scenario: Scenario, flows: Records) -> Integers:
    """Return the size of each queue's ring, for `flows[segment, flow]`."""
    frames = ring_sizes(flows, scenario.episode_frames)
    return widen_rings(scenario, with_room_for_packets(scenario, frames))


def with_own_scratch(world: World) -> World:
    """Return the same cells for another thread."""
    return world._replace(
        scratch=copy.deepcopy(world.scratch),
        features=world.features._replace(top_rates=world.features.top_rates.copy()),
        bidding=world.bidding and bidding_with_own_scratch(world.bidding),
        nr=world.nr and nr_with_own_scratch(world.nr),
    )


def draw_episode(world: World, env: int, scenario: Scenario, rng: np.random.Generator) -> None:
    """Clear an env, and draw all that is random in its next episode from a number for each cell."""
    keys, first = (
        rng.bit_generator.random_raw(scenario.num_cells).tolist(),
        env * scenario.num_cells,
    )
    for cell, key in enumerate(keys, start=first):
        _draw_cell(world, cell, scenario, partial(_generator, key))
    if world.network:
        start_network(world.network, env, scenario, partial(_generator, keys[0]))
        vacant = world.network.attachments.occupants[env] == VACANT
        world.churn.visits["vacant"][first : first + len(keys)] = vacant


def _generator(key: int, stream: RandomStream) -> np.random.Generator:
    return np.random.default_rng([key, stream])


def _draw_cell(
    world: World,
    cell: int,
    scenario: Scenario,
    rng_for: Callable[[RandomStream], np.random.Generator],
) -> None:
    start_channel(world.channel, cell, scenario, rng_for)
    start_traffic(world.traffic, cell, world.flows[0], rng_for(RandomStream.TRAFFIC))
    if world.waterfall.slope or world.nr:
        seed_stream(world.waterfall.streams, cell, rng_for(RandomStream.BLOCK_ERRORS))
    if world.churn.enabled:
        start_churn(world.churn, cell, rng_for(RandomStream.CHURN))
    if world.harq.enabled:
        clear_harq(world.harq, cell)
    if world.nr:
        clear_nr_link(world.nr, cell)
    if world.bidding:
        open_accounts(world.bidding, cell)
    world.grant_log.counts[cell : cell + 1] = 0
    empty_queues(world.queues, cell)
    clear_totals(world.totals, cell)
    for array in (world.frames, world.segments, world.loops, world.meters.levels):
        array[cell] = 0
    for array in (world.objective.mean_bits, world.outcomes, world.rewards, world.costs):
        array[cell] = 0
