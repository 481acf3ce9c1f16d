"""From a grant to transport blocks, and whether they decode.

Each user in the grant gets one block with one MCS, on all the resources of which its flows have any
share. Its flows share the block's bits as they share those resources.

Soft combining is Chase combining: the effective SINRs of a block's transmissions add up. The block
has one draw u, and decodes once the BLER at that sum is below u. So after k transmissions at one
SINR it has failed with the probability BLER(k x SINR). Under incremental redundancy it is their
capacities, ln(1 + SINR), that add up.
"""

from typing import NamedTuple

import numpy as np

from ofdma_env.compiled.instructions import trailing_zeros
from ofdma_env.compiled.jit import inline, kernel
from ofdma_env.compiled.stages import stage
from ofdma_env.compiled.streams import Streams, uniform_at
from ofdma_env.core.arrays import Doubles, Integers, Record, Records, Singles, record
from ofdma_env.mac.grant import Grants, grant_buffer, grant_of, set_assignment, set_length
from ofdma_env.mac.grant_log import GrantLog
from ofdma_env.mac.limits import fit_power
from ofdma_env.mac.nr.processes import NOBODY, Processes, is_decoded, note_transmission
from ofdma_env.mac.transmission import Reception
from ofdma_env.phy.nr.bler import sinr_for_bler
from ofdma_env.phy.nr.eesm import effective_sinr, new_sinr_row
from ofdma_env.phy.nr.formats import (
    Formats,
    adapt_mcs,
    block_kind,
    mcs_for_rate,
    resource_width,
    slot_of,
)
from ofdma_env.scenario import Scenario
from ofdma_env.traffic.timeline import Clock, flows_now

UE_GRANT = record(
    first=int,  # its first resource, or NOBODY
    resources=int,
    has_last=bool,  # of the band, which may be shorter
    rate=float,  # the sum of share x rate, where a rate is asked for
    rated=float,  # the sum of those shares
)


class ResourceLists(NamedTuple):
    """Scratch for one cell's grant, as a list of resources for each user."""

    ue_grants: Records  # [user] of UE_GRANT
    following: Integers  # [resource]: the next of the same user, or NOBODY
    shares: Doubles  # [resource]: of all its user's flows
    powers: Doubles  # [resource]
    parts: Doubles  # [flow]: the resources that it has of its user's block
    sinrs: Singles


def new_resource_lists(scenario: Scenario) -> ResourceLists:
    """Allocate the scratch buffers."""
    resources = scenario.radio.resources
    return ResourceLists(
        ue_grants=np.zeros(scenario.num_users, UE_GRANT),
        following=np.zeros(resources, np.int64),
        shares=np.zeros(resources),
        powers=np.zeros(resources),
        parts=np.zeros(scenario.num_flows),
        sinrs=new_sinr_row(resources),
    )


@stage
def form_blocks(
    cell: int,
    clock: Clock,
    snr: Singles,
    formats: Formats,
    processes: Processes,
    granted_bits: Doubles,
    lists: ResourceLists,
    adapted: bool,
    grants: Grants,
) -> None:
    """Turn the grant into what is sent: a block for each user, and the retransmissions."""
    flows, frame, grant = flows_now(clock, cell), clock.frames[cell], grant_buffer(grants, cell)
    count = _admit_grant(processes, lists, cell, frame, flows, grant_of(grants, cell))
    new, parts = grant[:count], granted_bits[cell]
    _open_blocks(processes, formats, lists, cell, frame, flows, snr[cell], new, parts, adapted)
    set_length(grants, cell, count + _add_retransmissions(processes, formats, cell, grant[count:]))


@kernel
def _list_resources(lists: ResourceLists, flows: Records, grant: Records) -> None:
    """Give each resource its user and its mean power."""
    for ue_grant in lists.ue_grants:
        ue_grant.first, ue_grant.resources, ue_grant.rate, ue_grant.rated = NOBODY, 0, 0.0, 0.0
        ue_grant.has_last = False
    lists.shares[:] = lists.powers[:] = 0.0
    for sent in grant:
        ue_grant, resource = lists.ue_grants[flows[sent.flow].user], sent.resource
        if lists.shares[resource] == 0:
            lists.following[resource], ue_grant.first = ue_grant.first, resource
            ue_grant.resources += 1
            ue_grant.has_last |= resource == len(lists.shares) - 1
        lists.shares[resource] += sent.share
        lists.powers[resource] += sent.share * sent.power
        ue_grant.rate += sent.share * sent.rate
        ue_grant.rated += sent.share * (sent.rate > 0)


@inline
def _kind_and_width(
    formats: Formats, lists: ResourceLists, slot: Record, user: int
) -> tuple[int, float]:
    """Return the `block_kind` of a user's resources, and their widths together."""
    ue_grant = lists.ue_grants[user]
    has_short = ue_grant.has_last and formats.short_resource >= 0
    width = ue_grant.resources - has_short * (1 - formats.short_share)
    return block_kind(formats, slot.kind, has_short), width


@inline
def _gather_sinrs(lists: ResourceLists, user: int, snr: Singles, scale: float) -> int:
    resource, count = lists.ue_grants[user].first, 0
    while resource != NOBODY:
        lists.sinrs[count] = snr[user, resource] * lists.powers[resource] * scale
        resource, count = lists.following[resource], count + 1
    return count


@kernel
def _admit_grant(
    processes: Processes,
    lists: ResourceLists,
    cell: int,
    frame: int,
    flows: Records,
    grant: Records,
) -> int:
    """Round what is left of a grant to whole resources, and return its new length.

    Beyond the limit on users, those with the fewest resources go. Ties rotate with the frame.
    """
    status, ue_grants = processes.status, lists.ue_grants
    for sent in grant:
        sent.share *= sent.power > 0
    count = _close_up(grant)
    _list_resources(lists, flows, grant[:count])
    excess, budget = -status.free_users[cell, 0], 0.0
    for ue_grant in ue_grants:
        excess += ue_grant.resources > 0
    for _ in range(excess):
        least, fewest = 0, len(lists.shares) + 1
        for rank in range(frame, frame + len(ue_grants)):
            if 0 < ue_grants[rank % len(ue_grants)].resources < fewest:
                least = rank % len(ue_grants)
                fewest = ue_grants[least].resources
        ue_grants[least].resources = 0
    for sent in grant[:count]:
        share = lists.shares[sent.resource]
        sent.power = lists.powers[sent.resource] / share
        sent.share *= (ue_grants[flows[sent.flow].user].resources > 0) / share
    count = _close_up(grant[:count])
    for resource in range(len(lists.shares)):
        budget += status.free_resources[cell, resource]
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
def _open_blocks(
    processes: Processes,
    formats: Formats,
    lists: ResourceLists,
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
    _list_resources(lists, flows, grant)
    lists.parts[:] = 0.0
    for sent in grant:
        lists.parts[sent.flow] += sent.share * resource_width(formats, sent.resource)
    slot, ues = slot_of(formats, frame), processes.ues[cell]
    for user in range(len(ues)):
        ue, ue_grant = ues[user], lists.ue_grants[user]
        if ue_grant.resources == 0:
            continue
        ue.sending, ue.resources = trailing_zeros(~ue.busy), ue_grant.resources
        ue.busy |= 1 << ue.sending
        block = processes.blocks[cell, user, ue.sending]
        kind, width = _kind_and_width(formats, lists, slot, user)
        if ue_grant.rated:
            block.mcs = mcs_for_rate(formats, ue_grant.rate / ue_grant.rated)
        else:
            count = _gather_sinrs(lists, user, snr, formats.snr_scale)
            block.mcs = adapt_mcs(formats, kind, lists.sinrs, count)[0]
        block.bits = formats.blocks[kind, ue_grant.resources, block.mcs].bits
        block.elements, block.first_frame = width * slot.elements, frame
        block.attempts, block.combined_sinr = 0, 0.0
        block.feeds_olla = adapted or ue_grant.rated == 0
        _share_out(block, ue, lists.parts, width, granted_bits)
        processes.status.mcs[cell, user] = formats.lowest_mcs + block.mcs
        processes.status.busy_processes[cell, user] += 1
    for sent in grant:
        sent.rate = formats.rates[_block_in_hand(processes, cell, flows[sent.flow].user).mcs]


@inline
def _share_out(
    block: Record, ue: Record, parts: Doubles, width: float, granted_bits: Doubles
) -> None:
    largest = ue.first_flow
    for flow in range(ue.first_flow, ue.end_flow):
        granted_bits[flow, ue.sending] = block.bits * parts[flow] / width
        largest = flow if parts[flow] > parts[largest] else largest
    block.flow = largest - ue.first_flow


@inline
def _block_in_hand(processes: Processes, cell: int, user: int) -> Record:
    """Return the PROCESS that a user is sent in this frame."""
    return processes.blocks[cell, user, processes.ues[cell, user].sending]


@kernel
def _add_retransmissions(processes: Processes, formats: Formats, cell: int, rest: Records) -> int:
    """Write their assignments, at even power, into the rest of a grant, and count them."""
    count = 0
    for resource in range(processes.reserved.shape[1]):
        user = processes.reserved[cell, resource]
        if user != NOBODY:
            block = _block_in_hand(processes, cell, user)
            flow = processes.ues[cell, user].first_flow + block.flow
            set_assignment(rest[count], flow, resource, 1.0, formats.rates[block.mcs])
            count += 1
    return count


@stage
def decode_blocks(
    cell: int,
    clock: Clock,
    snrs: Singles,
    formats: Formats,
    processes: Processes,
    lists: ResourceLists,
    streams: Streams,
    grants: Grants,
    reception: Reception,
    totals: Records,
) -> None:
    """Send each block over the true channel, and add up the power. Each user has its own draw."""
    flows, frame, snr = flows_now(clock, cell), clock.frames[cell], snrs[cell]
    grant = grant_of(grants, cell)
    _list_resources(lists, flows, grant)
    slot, ues = slot_of(formats, frame), processes.ues[cell]
    totals[cell].uplink_frames += slot.elements == 0
    for user in range(len(ues)):
        ue = ues[user]
        if ue.sending == NOBODY:
            continue
        block = _block_in_hand(processes, cell, user)
        if block.attempts == 0:
            draw = uniform_at(streams, cell, np.uint64(frame * len(ues) + user))
            kind, _ = _kind_and_width(formats, lists, slot, user)
            form = formats.blocks[kind, ue.resources, block.mcs]
            block.needed_sinr = sinr_for_bler(draw, form)
        count = _gather_sinrs(lists, user, snr, formats.snr_scale)
        sinr = effective_sinr(lists.sinrs, count, formats.betas[block.mcs])
        block.combined_sinr += sinr * (1 + formats.incremental * block.combined_sinr)
        note_transmission(ue, block, frame, frame + slot.feedback_frames)
    for place in range(len(grant)):
        user = flows[grant[place].flow].user
        block = _block_in_hand(processes, cell, user)
        used = grant[place].share * resource_width(formats, grant[place].resource)
        reception.bits[place] = block.bits * used / _kind_and_width(formats, lists, slot, user)[1]
        totals[cell].used_resources += used
        reception.decoded[place] = is_decoded(block)
        totals[cell].power += grant[place].share * grant[place].power / len(lists.powers)


@stage
def log_blocks(
    cell: int, clock: Clock, formats: Formats, processes: Processes, log: GrantLog
) -> None:
    """Add each block's MCS and attempt to the grant log."""
    for entry in log.blocks[cell][: log.counts[cell]]:
        block = _block_in_hand(processes, cell, clock.flows[0, entry.flow].user)
        entry.mcs, entry.attempt = formats.lowest_mcs + block.mcs, block.attempts
