"""Fill the frame's new blocks from the queues, and act on the ACKs and NACKs that are due.

Until its feedback comes, nothing shows a block's fate: not the observation, the meters or the
reward. `sent_bits` counts only first transmissions, and `failed_bits` only what is given up.
"""

import math
from typing import NamedTuple

from ofdma_env.compiled.instructions import trailing_zeros
from ofdma_env.compiled.jit import inline, kernel
from ofdma_env.core.arrays import Doubles, Record, Records
from ofdma_env.mac.nr.processes import NOBODY, RECENT_ACKS, Processes, is_decoded
from ofdma_env.mac.nr.segments import Segments, load_block, settle_block
from ofdma_env.mac.olla import Olla, aimed_at, update_olla
from ofdma_env.traffic.queues import Queues


class Entities(NamedTuple):
    """The state that a block passes through, for a batch."""

    processes: Processes
    segments: Segments
    queues: Queues
    outcomes: Records  # [cell, flow] of OUTCOME


@kernel
def fill_block(entities: Entities, cell: int, user: int, frame: int, flows: Records) -> None:
    """Put bits into the user's new block, if it has one."""
    processes, segments, queues, outcomes = entities
    station = processes.stations[cell, user]
    if station.sending == NOBODY:
        return
    process, block = station.sending, processes.blocks[cell, user, station.sending]
    if block.attempts > 1:
        return
    granted_bits, leaves = segments.granted_bits[cell], processes.combining or is_decoded(block)
    if station.end_flow - station.first_flow > 1:
        _pass_on_padding(station, flows, queues.states[cell], granted_bits)
    for index in range(station.first_flow, station.end_flow):
        flow, queue, bits = flows[index], queues.states[cell, index], granted_bits[index, process]
        if flow.full_buffer:
            queue.in_flight_bits += bits
        elif leaves:
            window, items = segments.windows[cell, index], segments.items[cell]
            bits = load_block(
                window, items, flow, queue, queues.batches[cell], frame, process, bits
            )
        else:
            bits = outcomes[cell, index].failed_bits = min(bits, queue.backlog_bits)
        outcomes[cell, index].sent_bits = bits


@inline
def _pass_on_padding(
    station: Record, flows: Records, queues: Records, granted_bits: Doubles
) -> None:
    """Give what a flow cannot fill to the user's other queues, and then to a full buffer."""
    own, bits = range(station.first_flow, station.end_flow), granted_bits[:, station.sending]
    for giver in own:
        if flows[giver].full_buffer or flows[giver].max_deviation_bits < math.inf:
            continue  # a steady rate counts its padding
        for rank in range(2 * len(own)):
            taker, spare = own.start + rank % len(own), bits[giver] - queues[giver].backlog_bits
            wanted = queues[taker].backlog_bits - bits[taker]
            wanted = spare if flows[taker].full_buffer and rank >= len(own) else wanted
            moved = max(min(spare, wanted), 0.0)
            bits[giver], bits[taker] = bits[giver] - moved, bits[taker] + moved


@kernel
def take_feedback(
    entities: Entities, cell: int, user: int, frame: int, flows: Records, olla: Olla, loop: Record
) -> None:
    """End each of a user's processes whose feedback is due, or mark it to be sent again."""
    processes, station = entities.processes, entities.processes.stations[cell, user]
    while True:
        process = _next_due(processes, cell, user)
        if process == NOBODY or station.due_frame > frame:
            return
        block, acks = processes.blocks[cell, user, process], processes.openings.acks[cell, user]
        decoded = is_decoded(block)
        for age in range(RECENT_ACKS - 1, 0, -1):
            acks[age] = acks[age - 1]
        acks[0] = 1 if decoded else -1
        if block.attempts == 1:
            outcome = entities.outcomes[cell, station.first_flow + block.flow]
            outcome.blocks += 1
            outcome.block_errors += not decoded
            at_top = block.step == processes.top_step
            steers = block.feeds_olla and can_steer(loop, decoded, block.step == 0, at_top)
            update_olla(aimed_at(olla, olla.target * steers), loop, 1.0, 1.0 - decoded)
        if decoded or block.attempts > processes.max_retries:
            end_process(entities, cell, user, process, flows, decoded)
        else:
            station.nacked |= 1 << process


@inline
def can_steer(loop: Record, decoded: bool, at_lowest_mcs: bool, at_top_mcs: bool) -> bool:
    """Tell whether OLLA counts a block. Past either end of the table it would only wind up."""
    return (not at_top_mcs or loop.margin_db > 0) if decoded else not at_lowest_mcs


@inline
def _next_due(processes: Processes, cell: int, user: int) -> int:
    """Return the process that was sent first of those that await feedback, and note its time."""
    station, blocks = processes.stations[cell, user], processes.blocks[cell, user]
    awaited, first = station.busy & ~station.nacked, NOBODY
    while awaited:
        process, awaited = trailing_zeros(awaited), awaited & (awaited - 1)
        if first == NOBODY or blocks[process].last_frame < blocks[first].last_frame:
            first, station.due_frame = process, blocks[process].due_frame
    return first


@kernel
def end_process(
    entities: Entities, cell: int, user: int, process: int, flows: Records, decoded: bool
) -> None:
    """Free a process, and settle each flow's part of its block."""
    processes, segments, queues, outcomes = entities
    station, block = processes.stations[cell, user], processes.blocks[cell, user, process]
    station.busy &= ~(1 << process)
    station.nacked &= ~(1 << process)
    processes.openings.busy_processes[cell, user] -= 1
    for index in range(station.first_flow, station.end_flow):
        flow, outcome, queue = flows[index], outcomes[cell, index], queues.states[cell, index]
        bits = segments.granted_bits[cell, index, process]
        outcome.granted_bits += bits
        outcome.carried_bits += bits * decoded
        if flow.full_buffer:
            queue.in_flight_bits = max(queue.in_flight_bits - bits, 0.0) if station.busy else 0.0
        else:
            window = segments.windows[cell, index]
            bits = settle_block(window, segments.items[cell], flow, process, block, decoded)
        outcome.failed_bits += 0.0 if decoded else bits
