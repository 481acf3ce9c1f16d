"""All that the NR link adds to a batch."""

import copy
from typing import NamedTuple

import numpy as np

from ofdma_env.compiled.simd import padded
from ofdma_env.core.arrays import Integers, Records
from ofdma_env.mac.nr.blocks import Assembly, new_assembly
from ofdma_env.mac.nr.fitting import BlockFitter, new_block_fitter
from ofdma_env.mac.nr.processes import (
    PROCESS,
    Processes,
    clear_processes,
    new_processes,
    process_count,
)
from ofdma_env.mac.nr.segments import SEGMENT, Segments, clear_segments, new_segments
from ofdma_env.phy.nr.formats import Formats
from ofdma_env.phy.nr.tdd import feedback_delays
from ofdma_env.scenario import Scenario
from ofdma_env.traffic.packets import with_room_for_packets
from ofdma_env.traffic.queues import ring_sizes

_USER_BYTES = 200  # its station, and what the scheduler knows of it


class NrLink(NamedTuple):
    """The state, and one thread's scratch buffers."""

    processes: Processes
    segments: Segments
    assembly: Assembly
    fitter: BlockFitter

    @property
    def formats(self) -> Formats:
        """The tables."""
        return self.fitter.formats


def new_nr_link(scenario: Scenario, flows: Records, cells: int) -> NrLink:
    """Allocate the link of a batch, for `flows[segment, flow]`."""
    return NrLink(
        processes=new_processes(scenario, cells),
        segments=new_segments(_window_sizes(scenario, flows), process_count(scenario), cells),
        assembly=new_assembly(scenario),
        fitter=new_block_fitter(scenario),
    )


def _window_sizes(scenario: Scenario, flows: Records) -> Integers:
    """Make room for a full queue, for what arrives while a block is retried, and for each split."""
    tries = scenario.harq.max_retries + 1 if scenario.harq else 0
    round_frames = feedback_delays(scenario).max() + len(scenario.link.tdd_pattern)
    rings, flight_frames = ring_sizes(flows, scenario.episode_frames), tries * round_frames
    sizes = with_room_for_packets(
        scenario, np.minimum(rings + flight_frames, scenario.episode_frames)
    )
    return np.where(rings > 0, sizes + 2 * process_count(scenario) + 1, 0)


def nr_bytes(scenario: Scenario, flows: Records) -> int:
    """Return the memory that the link takes in each cell."""
    each = scenario.num_users * PROCESS.itemsize + 8 * scenario.num_flows
    segments = int(_window_sizes(scenario, flows).sum()) * SEGMENT.itemsize
    fixed = scenario.num_users * _USER_BYTES + 9 * padded(scenario.radio.resources)
    return process_count(scenario) * each + segments + fixed


def nr_with_own_scratch(link: NrLink) -> NrLink:
    """Return the same cells for another thread."""
    return link._replace(assembly=copy.deepcopy(link.assembly), fitter=copy.deepcopy(link.fitter))


def clear_nr_link(link: NrLink, cell: int) -> None:
    """Forget a cell's past."""
    clear_processes(link.processes, cell)
    clear_segments(link.segments, cell)
