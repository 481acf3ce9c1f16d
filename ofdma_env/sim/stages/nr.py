"""The stages that the NR link adds to a frame, or puts in the place of others."""

import math

from ofdma_env.compiled.jit import inline
from ofdma_env.compiled.simd import copy_row
from ofdma_env.compiled.stages import stage
from ofdma_env.compiled.streams import Streams
from ofdma_env.core.arrays import Doubles, Flags, Integers, Record, Records, Singles
from ofdma_env.mac.grant import Grants, grant_buffer, grant_of, set_length
from ofdma_env.mac.grant_log import GrantLog
from ofdma_env.mac.nr.blocks import (
    Assembly,
    add_retransmissions,
    admit_grant,
    block_in_hand,
    open_blocks,
    receive_blocks,
)
from ofdma_env.mac.nr.feedback import Entities, end_process, fill_block, take_feedback
from ofdma_env.mac.nr.fitting import BlockFitter, Opening, fit_blocks, imply_demands, state_demands
from ofdma_env.mac.nr.processes import Openings, Processes, hide_closed, plan_retransmissions
from ofdma_env.mac.nr.segments import Segments, expire_packets, reassemble
from ofdma_env.mac.olla import Olla
from ofdma_env.mac.transmission import Reception
from ofdma_env.phy.link import fill_rates
from ofdma_env.phy.nr.formats import Formats, slot_of
from ofdma_env.sim.actions.weights import MAX_BACKOFF_DB
from ofdma_env.sim.scheduler_state import SchedulerState
from ofdma_env.traffic.packets import admit_packets
from ofdma_env.traffic.queues import Queues, enqueue
from ofdma_env.traffic.sources import Traffic, arriving_bits
from ofdma_env.traffic.timeline import Clock, flows_now


@stage
def plan_harq(
    cell: int, clock: Clock, present: Flags, snr: Singles, formats: Formats, processes: Processes
) -> None:
    """Give the retransmissions their resources, before the scheduler sees what is left."""
    elements = slot_of(formats, clock.frames[cell]).elements
    plan_retransmissions(processes, cell, elements, present[cell], snr[cell])


@stage
def admit_whole_packets(
    cell: int, clock: Clock, present: Flags, traffic: Traffic, queues: Queues, windows: Records
) -> None:
    """Do as `admit_arrivals` does, and keep apart the packets of the flows that count them."""
    flows, frame, batches = flows_now(clock, cell), clock.frames[cell], queues.batches[cell]
    for index in range(len(flows)):
        flow, queue = flows[index], queues.states[cell, index]
        here, refused = present[cell, flow.user], 0
        if flow.counted_packet_bits:
            refused = admit_packets(traffic, cell, index, flow, here, frame, queue, batches)
        elif not flow.full_buffer:
            enqueue(queue, batches, flow, arriving_bits(traffic, cell, index, flow) * here, frame)
        windows[cell, index].refused_packets = refused


@stage
def offset_mcs(cell: int, known: SchedulerState, action: Singles, stations: Records) -> None:
    """Move each user's estimate, which nothing reads later, by the mean of its flows' back-offs."""
    flows = flows_now(known.clock, cell)
    for user in range(len(stations)):
        own, backoff = range(stations[user].first_flow, stations[user].end_flow), 0.0
        for flow in own:
            backoff += min(max(action[len(flows) + flow], -1.0), 1.0) / len(own)
        scale, snr = 10.0 ** (-MAX_BACKOFF_DB * backoff / 10), known.snr[cell, user]
        for resource in range(len(snr)):
            snr[resource] *= scale
    fill_rates(known.link, flows, known.snr[cell], known.rates[cell])


@stage
def hide_what_is_taken(cell: int, users: Integers, openings: Openings, rates: Singles) -> None:
    """Give the allocator no rate where no new block can be sent."""
    hide_closed(openings.schedulable[cell], openings.free_resources[cell], users, rates[cell])


@stage
def hide_from_bidders(cell: int, users: Integers, openings: Openings, snr: Singles) -> None:
    """Do the same to the SNRs that bids assume. If nothing is open they stay, so prices go on."""
    if openings.schedulable[cell].any():
        hide_closed(openings.schedulable[cell], openings.free_resources[cell], users, snr)


@stage
def leave_mcs_to_the_link(cell: int, grants: Grants) -> None:
    """Forget the rates of single resources."""
    for assignment in grant_of(grants, cell):
        assignment.rate = 0.0


@stage
def demand_as_granted(
    cell: int, known: SchedulerState, grants: Grants, fitter: BlockFitter
) -> None:
    """Read the flows' demands from the allocator's grant."""
    flows, queues = flows_now(known.clock, cell), known.queues.states[cell]
    for index in range(len(flows)):
        backlog_bits = math.inf if flows[index].full_buffer else queues[index].backlog_bits
        fitter.demands[index].wanted_bits = backlog_bits
    imply_demands(fitter, flows, grant_of(grants, cell))


@stage
def demand_as_bid(
    cell: int, known: SchedulerState, bids: Records, assumed: Singles, fitter: BlockFitter
) -> None:
    """Take the flows' bids, and for each user the channel that its first bidder assumes."""
    state_demands(fitter.demands, bids)
    for flow in range(len(bids) - 1, -1, -1):
        if bids[flow].wanted_bits > 0:
            copy_row(assumed[flow], known.snr[cell, known.clock.flows[0, flow].user])


@stage
def fit_to_blocks(
    cell: int,
    clock: Clock,
    snr: Singles,
    openings: Openings,
    fitter: BlockFitter,
    trades: bool,
    grants: Grants,
) -> None:
    """Fit an allocator's grant to one MCS for each user."""
    opening = Opening(
        clock.frames[cell],
        openings.free_resources[cell],
        openings.schedulable[cell],
        openings.free_users[cell, 0],
    )
    flows, buffer = flows_now(clock, cell), grant_buffer(grants, cell)
    count = len(grant_of(grants, cell))
    set_length(grants, cell, fit_blocks(fitter, opening, flows, snr[cell], trades, buffer, count))


@stage
def form_blocks(
    cell: int,
    clock: Clock,
    snr: Singles,
    formats: Formats,
    processes: Processes,
    granted_bits: Doubles,
    assembly: Assembly,
    adapted: bool,
    grants: Grants,
) -> None:
    """Turn the grant into what is sent: a block for each user, and the retransmissions."""
    flows, frame, grant = flows_now(clock, cell), clock.frames[cell], grant_buffer(grants, cell)
    count = admit_grant(processes, assembly, cell, frame, flows, grant_of(grants, cell))
    new, parts = grant[:count], granted_bits[cell]
    open_blocks(processes, formats, assembly, cell, frame, flows, snr[cell], new, parts, adapted)
    set_length(grants, cell, count + add_retransmissions(processes, formats, cell, grant[count:]))


@stage
def decode_blocks(
    cell: int,
    clock: Clock,
    snr: Singles,
    formats: Formats,
    processes: Processes,
    assembly: Assembly,
    streams: Streams,
    grants: Grants,
    reception: Reception,
    totals: Records,
) -> None:
    """Send the blocks over the true channel, and add up the power."""
    flows, frame, grant = flows_now(clock, cell), clock.frames[cell], grant_of(grants, cell)
    receive_blocks(
        processes, formats, assembly, cell, frame, flows, snr[cell], streams, grant, reception
    )
    for sent in grant:
        totals[cell].power += sent.share * sent.power / len(assembly.powers)


@stage
def log_blocks(
    cell: int, clock: Clock, formats: Formats, processes: Processes, log: GrantLog
) -> None:
    """Add each block's MCS and attempt to the grant log."""
    for entry in log.blocks[cell][: log.counts[cell]]:
        block = block_in_hand(processes, cell, clock.flows[0, entry.flow].user)
        entry.mcs, entry.attempt = formats.lowest_mcs + block.step, block.attempts


@stage
def serve_by_processes(
    cell: int,
    clock: Clock,
    present: Flags,
    entities: Entities,
    olla: Olla,
    loops: Records,
    delays: Doubles,
) -> None:
    """Fill the new blocks, take the feedback that is due, and deliver or drop what is settled."""
    flows, frame, processes = flows_now(clock, cell), clock.frames[cell], entities.processes
    outcomes, queues, windows = entities.outcomes[cell], entities.queues, entities.segments.windows
    for index in range(len(flows)):
        flow = flows[index]
        _open(outcomes[index], flow, queues.states[cell, index], present[cell, flow.user])
        outcomes[index].lost_packets = windows[cell, index].refused_packets
    for user in range(present.shape[1]):
        station = processes.stations[cell, user]
        if station.busy and present[cell, user]:
            fill_block(entities, cell, user, frame, flows)
            if station.due_frame <= frame:
                take_feedback(entities, cell, user, frame, flows, olla, loops[cell, user])
        elif station.busy:
            for process in range(processes.blocks.shape[2]):
                if station.busy >> process & 1:
                    end_process(entities, cell, user, process, flows, False)
    for index in range(len(flows)):
        flow, outcome = flows[index], outcomes[index]
        if flow.full_buffer:
            outcome.arrived_bits = outcome.delivered_bits = outcome.carried_bits
        else:
            here = present[cell, flow.user]
            _close(entities.segments, queues, cell, index, flow, frame, here, outcome, delays)


@inline
def _open(outcome: Record, flow: Record, queue: Record, present: bool) -> None:
    outcome.min_rate_bits = flow.min_rate_bits if present else 0.0
    outcome.arrived_bits, outcome.dropped_bits = queue.arrived_bits, queue.overflow_bits
    outcome.waiting_bits = queue.backlog_bits
    outcome.granted_bits = outcome.sent_bits = outcome.carried_bits = outcome.failed_bits = 0.0
    outcome.delivered_bits = outcome.delay_bit_frames = outcome.delivered_packets = 0.0
    outcome.blocks = outcome.block_errors = 0.0


@inline
def _close(
    segments: Segments,
    queues: Queues,
    cell: int,
    index: int,
    flow: Record,
    frame: int,
    present: bool,
    outcome: Record,
    delays: Doubles,
) -> None:
    window, items, queue = (
        segments.windows[cell, index],
        segments.items[cell],
        queues.states[cell, index],
    )
    outcome.emptied = queue.length == 0
    if queue.length:
        expire_packets(window, items, flow, queue, queues.batches[cell], frame, outcome)
    if not present:  # the rest of its packets has gone with its queue
        window.packet += 1
        for segment in items[window.start : window.start + window.length]:
            segment.lost = True
    if window.length and (outcome.granted_bits or outcome.dropped_bits or not present):
        reassemble(window, items, queue, outcome, delays[cell, index])
    outcome.backlog_bits = queue.backlog_bits + queue.in_flight_bits
