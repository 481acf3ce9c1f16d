"""Bring a cell to its next decision: the timeline, the channel, arrivals and the features."""

import numpy as np

from ofdma_env.compiled.stages import Stage, stage
from ofdma_env.core.arrays import Flags, Records, Singles
from ofdma_env.phy.link import Link, fill_rates
from ofdma_env.phy.snr import Snr
from ofdma_env.qos.meters import Meters, drain, fit_levels
from ofdma_env.sim.observations.bid_features import write_bid_features
from ofdma_env.sim.observations.extra_features import (
    join_features,
    write_network_features,
    write_nr_features,
    write_subband_features,
)
from ofdma_env.sim.observations.features import usual_feature_stages
from ofdma_env.sim.stages.channel import channel_stages
from ofdma_env.sim.stages.nr import admit_whole_packets, plan_harq
from ofdma_env.sim.world import World
from ofdma_env.traffic.churn import Churn, abandon, update_presence
from ofdma_env.traffic.queues import Queues, enqueue
from ofdma_env.traffic.sources import Traffic, arriving_bits
from ofdma_env.traffic.timeline import Clock, Timeline, flows_now, segment_at


def preparation_stages(world: World) -> list[Stage]:
    """Return the stages that follow a frame, and that also open an episode."""
    clock, snr, queues, churn = world.clock, world.channel.snr, world.queues, world.churn
    stages = [enter_segment.on(clock, world.timeline, world.meters)] if len(world.flows) > 1 else []
    stages += channel_stages(world)
    if churn.enabled:
        stages.append(join_and_leave.on(clock, churn, snr, queues, world.meters, world.outcomes))
    if world.rates.shape[1]:
        stages.append(estimate_rates.on(clock, world.link, snr.estimate, world.rates))
    arrivals, nr = (clock, churn.present, world.traffic, queues), world.nr
    if nr and world.flows["counted_packet_bits"].any():
        stages.append(admit_whole_packets.on(*arrivals, nr.segments.windows))
    else:
        stages.append(admit_arrivals.on(*arrivals))
    if nr:
        stages.append(plan_harq.on(clock, churn.present, snr.estimate, nr.formats, nr.processes))
    return stages


def feature_stages(world: World) -> list[Stage]:
    """Return those that write any features. While an action holds, frames go without them."""
    if not world.features.rows.shape[1]:
        return []
    stages, extras, nr = usual_feature_stages(world.known, world.features), world.extras, world.nr
    if world.bidding:
        stages.append(write_bid_features.on(world.known, world.features.rows, world.bidding))
    if extras and nr:
        harq = nr.processes.openings, nr.processes.blocks.shape[2]
        stages.append(write_nr_features.on(world.clock, nr.formats, *harq, extras.rows))
    around = world.network and world.network.x2.known
    if extras and around:
        stages.append(write_network_features.on(world.known, around, extras.rows))
    if extras and extras.subbands:
        none = np.zeros((0, 0))
        of_x2 = (around.neighbour_power, around.harm) if around else (none, none)
        state = world.features.rows, of_x2, extras.subbands, extras.joined
        stages.append(write_subband_features.on(world.known, *state))
    if extras:
        stages.append(
            join_features.on(world.flows, world.churn.present, world.usual_features, extras)
        )
    return stages


@stage
def enter_segment(cell: int, clock: Clock, timeline: Timeline, meters: Meters) -> None:
    """Take up the loads and requirements of the coming frame, and refit the meters to them."""
    last, segment = clock.segments[cell], segment_at(timeline, clock.frames[cell])
    levels, depths = meters.levels[cell], meters.depths
    for index in range(len(levels) if segment != last else 0):
        fit_levels(levels[index], depths[segment, index], depths[last, index])
    clock.segments[cell] = segment


@stage
def join_and_leave(
    cell: int,
    clock: Clock,
    churn: Churn,
    snr: Snr,
    queues: Queues,
    meters: Meters,
    outcomes: Records,
) -> None:
    """Set who is present, and clear the channel, queues and meters of each UE that is away."""
    update_presence(churn, cell, clock.frames[cell])
    flows = flows_now(clock, cell)
    for index in range(len(flows)):
        user = flows[index].user
        if not churn.present[cell, user]:
            snr.true[cell, user][:] = 0.0
            snr.estimate[cell, user][:] = 0.0
            if not flows[index].full_buffer:
                abandon(queues.states[cell, index], outcomes[cell, index])
            drain(meters.levels[cell, index])


@stage
def estimate_rates(cell: int, clock: Clock, link: Link, snr: Singles, rates: Singles) -> None:
    """Find each flow's rate on each resource at even power, by the estimate."""
    fill_rates(link, flows_now(clock, cell), snr[cell], rates[cell])


@stage
def admit_arrivals(
    cell: int, clock: Clock, present: Flags, traffic: Traffic, queues: Queues
) -> None:
    """Put the packets of the coming frame in their queues."""
    flows, frame = flows_now(clock, cell), clock.frames[cell]
    for index in range(len(flows)):
        flow = flows[index]
        if not flow.full_buffer:
            bits = arriving_bits(traffic, cell, index, flow) * present[cell, flow.user]
            enqueue(queues.states[cell, index], queues.batches[cell], flow, bits, frame)
