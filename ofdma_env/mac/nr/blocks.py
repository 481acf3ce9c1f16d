"""From a grant to transport blocks, and whether they decode.

Each user in the grant gets one block with one MCS, on all the resources of which its flows have any
share. Its flows share the block's bits as they share those resources.

Soft combining is Chase combining: the effective SINRs of a block's transmissions add up. The block
has one draw u, and decodes once the BLER at that sum is below u. So after k transmissions at one
SINR it has failed with the probability BLER(k x SINR).
"""

from typing import NamedTuple

import numpy as np

from ofdma_env.compiled.instructions import trailing_zeros
from ofdma_env.compiled.jit import inline, kernel
from ofdma_env.compiled.streams import Streams, uniform_at
from ofdma_env.core.arrays import Doubles, Integers, Record, Records, Singles, record
from ofdma_env.mac.grant import set_assignment
from ofdma_env.mac.limits import fit_power
from ofdma_env.mac.nr.processes import NOBODY, Processes, is_decoded
from ofdma_env.mac.transmission import Reception
from ofdma_env.phy.nr.bler import sinr_for_bler
from ofdma_env.phy.nr.eesm import effective_sinr, new_sinr_row
from ofdma_env.phy.nr.formats import Formats, adapt_mcs, slot_of, step_for_rate
from ofdma_env.scenario import Scenario

REQUEST = record(
    first=int,  # its first resource, or NOBODY
    resources=int,
    rate=float,  # the sum of share x rate, where a rate is asked for
    rated=float,  # the sum of those shares
)


class Assembly(NamedTuple):
    """Scratch for one cell's grant, as a list of resources for each user."""

    requests: Records  # [user] of REQUEST
    following: Integers  # [resource]: the next of the same user, or NOBODY
    shares: Doubles  # [resource]: of all its user's flows
    powers: Doubles  # [resource]
    parts: Doubles  # [flow]: the resources that it has of its user's block
    sinrs: Singles


def new_assembly(scenario: Scenario) -> Assembly:
    """Allocate the scratch buffers."""
    resources = scenario.radio.resources
    return Assembly(
        requests=np.zeros(scenario.num_users, REQUEST),
        following=np.zeros(resources, np.int64),
        shares=np.zeros(resources),
        powers=np.zeros(resources),
        parts=np.zeros(scenario.num_flows),
        sinrs=new_sinr_row(resources),
    )


@kernel
def _list_resources(assembly: Assembly, flows: Records, grant: Records) -> None:
    """Give each resource its user and its mean power."""
    for request in assembly.requests:
        request.first, request.resources, request.rate, request.rated = NOBODY, 0, 0.0, 0.0
    assembly.shares[:] = assembly.powers[:] = 0.0
    for sent in grant:
        request, resource = assembly.requests[flows[sent.flow].user], sent.resource
        if assembly.shares[resource] == 0:
            assembly.following[resource], request.first = request.first, resource
            request.resources += 1
        assembly.shares[resource] += sent.share
        assembly.powers[resource] += sent.share * sent.power
        request.rate += sent.share * sent.rate
        request.rated += sent.share * (sent.rate > 0)


@inline
def _gather_sinrs(assembly: Assembly, user: int, snr: Singles, scale: float) -> int:
    resource, count = assembly.requests[user].first, 0
    while resource != NOBODY:
        assembly.sinrs[count] = snr[user, resource] * assembly.powers[resource] * scale
        resource, count = assembly.following[resource], count + 1
    return count


@kernel
def admit_grant(
    processes: Processes,
    assembly: Assembly,
    cell: int,
    frame: int,
    flows: Records,
    grant: Records,
) -> int:
    """Cut a grant down to what is open, in whole resources, and return its new length.

    Beyond the limit on users, those with the fewest resources go. Ties rotate with the frame.
    """
    openings, requests = processes.openings, assembly.requests
    for sent in grant:
        free = openings.free_resources[cell, sent.resource]
        sent.share *= free & openings.schedulable[cell, flows[sent.flow].user] & (sent.power > 0)
    count = _close_up(grant)
    _list_resources(assembly, flows, grant[:count])
    excess, budget = -openings.free_users[cell, 0], 0.0
    for request in requests:
        excess += request.resources > 0
    for _ in range(excess):
        least, fewest = 0, len(assembly.shares) + 1
        for rank in range(frame, frame + len(requests)):
            if 0 < requests[rank % len(requests)].resources < fewest:
                least = rank % len(requests)
                fewest = requests[least].resources
        requests[least].resources = 0
    for sent in grant[:count]:
        share = assembly.shares[sent.resource]
        sent.power = assembly.powers[sent.resource] / share
        sent.share *= (requests[flows[sent.flow].user].resources > 0) / share
    count = _close_up(grant[:count])
    for resource in range(len(assembly.shares)):
        budget += openings.free_resources[cell, resource]
    fit_power(grant[:count], budget)
    return count


@inline
def _close_up(grant: Records) -> int:
    count = 0
    for sent in grant:
        if sent.share > 0:
            power = sent.power
            set_assignment(grant[count], sent.flow, sent.resource, sent.share, sent.rate)
            grant[count].power, count = power, count + 1
    return count


@kernel
def open_blocks(
    processes: Processes,
    formats: Formats,
    assembly: Assembly,
    cell: int,
    frame: int,
    flows: Records,
    snr: Singles,
    grant: Records,
    granted_bits: Doubles,
    adapted: bool,
) -> None:
    """Start a process for each user of an admitted grant, and set the grant's rates to their MCS.

    `granted_bits[flow, process]` gets each flow's part. OLLA learns only from blocks whose MCS
    followed its margin: those that ask for no rate, or all if the caller has `adapted` the rates.
    """
    _list_resources(assembly, flows, grant)
    assembly.parts[:] = 0.0
    for sent in grant:
        assembly.parts[sent.flow] += sent.share
    slot, stations = slot_of(formats, frame), processes.stations[cell]
    for user in range(len(stations)):
        station, request = stations[user], assembly.requests[user]
        if request.resources == 0:
            continue
        station.sending, station.resources = trailing_zeros(~station.busy), request.resources
        station.busy |= 1 << station.sending
        block = processes.blocks[cell, user, station.sending]
        if request.rated:
            block.step = step_for_rate(formats, request.rate / request.rated)
        else:
            count = _gather_sinrs(assembly, user, snr, formats.snr_scale)
            block.step = adapt_mcs(formats, slot.kind, assembly.sinrs, count)[0]
        block.bits = formats.blocks[slot.kind, request.resources, block.step].bits
        block.elements, block.first_frame = request.resources * slot.elements, frame
        block.attempts, block.combined_sinr = 0, 0.0
        block.feeds_olla = adapted or request.rated == 0
        _share_out(block, station, assembly.parts, granted_bits)
        processes.openings.mcs[cell, user] = formats.lowest_mcs + block.step
        processes.openings.busy_processes[cell, user] += 1
    for sent in grant:
        sent.rate = formats.rates[block_in_hand(processes, cell, flows[sent.flow].user).step]


@inline
def _share_out(block: Record, station: Record, parts: Doubles, granted_bits: Doubles) -> None:
    largest = station.first_flow
    for flow in range(station.first_flow, station.end_flow):
        granted_bits[flow, station.sending] = block.bits * parts[flow] / station.resources
        largest = flow if parts[flow] > parts[largest] else largest
    block.flow = largest - station.first_flow


@inline
def block_in_hand(processes: Processes, cell: int, user: int) -> Record:
    """Return the PROCESS that a user is sent in this frame."""
    return processes.blocks[cell, user, processes.stations[cell, user].sending]


@kernel
def add_retransmissions(processes: Processes, formats: Formats, cell: int, rest: Records) -> int:
    """Write their assignments, at even power, into the rest of a grant, and count them."""
    count = 0
    for resource in range(processes.reserved.shape[1]):
        user = processes.reserved[cell, resource]
        if user != NOBODY:
            block = block_in_hand(processes, cell, user)
            flow = processes.stations[cell, user].first_flow + block.flow
            set_assignment(rest[count], flow, resource, 1.0, formats.rates[block.step])
            count += 1
    return count


@kernel
def receive_blocks(
    processes: Processes,
    formats: Formats,
    assembly: Assembly,
    cell: int,
    frame: int,
    flows: Records,
    snr: Singles,
    streams: Streams,
    grant: Records,
    reception: Reception,
) -> None:
    """Send each block of a grant over the true channel. Each user has its own draw in a frame."""
    _list_resources(assembly, flows, grant)
    slot, stations = slot_of(formats, frame), processes.stations[cell]
    for user in range(len(stations)):
        station = stations[user]
        if station.sending == NOBODY:
            continue
        block = block_in_hand(processes, cell, user)
        if block.attempts == 0:
            draw = uniform_at(streams, cell, np.uint64(frame * len(stations) + user))
            form = formats.blocks[slot.kind, station.resources, block.step]
            block.needed_sinr = sinr_for_bler(draw, form.code_blocks, form.threshold, form.decade)
        count = _gather_sinrs(assembly, user, snr, formats.snr_scale)
        block.combined_sinr += effective_sinr(assembly.sinrs, count, formats.betas[block.step])
        block.attempts += 1
        block.last_frame, block.due_frame = frame, frame + slot.feedback_frames
        station.nacked &= ~(1 << station.sending)
        if station.busy & ~station.nacked == 1 << station.sending:
            station.due_frame = block.due_frame
    for place in range(len(grant)):
        user = flows[grant[place].flow].user
        block = block_in_hand(processes, cell, user)
        reception.bits[place] = block.bits * grant[place].share / stations[user].resources
        reception.decoded[place] = is_decoded(block)
