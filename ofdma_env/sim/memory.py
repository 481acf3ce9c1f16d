"""How much memory a batch will take, worked out before any of it is allocated."""

import os

from ofdma_env.compiled.simd import padded
from ofdma_env.core.errors import InputError
from ofdma_env.mac.grant import RESOURCE_ASSIGNMENT
from ofdma_env.mac.grant_log import BLOCK
from ofdma_env.mac.harq import FEEDBACK, feedback_delay_frames, is_fluid
from ofdma_env.mac.nr.state import nr_bytes
from ofdma_env.phy.csi_reports import reports_kept
from ofdma_env.phy.fading.rayleigh import fading_bytes, fading_draw_bytes
from ofdma_env.phy.network.attachment import neighbour_count, ue_groups
from ofdma_env.phy.network.link_reports import link_report_shape
from ofdma_env.phy.network.state import network_bytes
from ofdma_env.qos.outcomes import FLOW_INFO
from ofdma_env.qos.statistics import delay_bins
from ofdma_env.scenario import Scenario
from ofdma_env.sim.interface import Interface
from ofdma_env.sim.world import queue_sizes
from ofdma_env.traffic.flows import FLOW, segment_flow_tables
from ofdma_env.traffic.queues import BATCH

LIMIT_VARIABLE = "OFDMA_MAX_BATCH_GIB"
DEFAULT_LIMIT_GIB = 8.0

_FLOW_BYTES = 1300  # a flow's records, features and info, and its share of its user's
_BIDDER_BYTES = 540  # its account and further features
_EXTRA_BYTES = 40  # for each extra feature of a flow
_SPACE_BYTES = 14  # for a float32 in a Box: the value, two bounds, and two flags
_CELL_BYTES = 1500  # mostly its generator


def most_envs(scenario: Scenario, interface: Interface) -> int:
    """Return how many envs fit within the limit."""
    shared, each = batch_bytes(scenario, interface)
    return int((_limit_gib() * 2**30 - shared) // (each * scenario.num_cells))


def require_memory(
    scenario: Scenario, interface: Interface, cells: int, threads: int, logged: bool = False
) -> None:
    """Refuse a batch that does not fit within the limit."""
    shared, each = batch_bytes(scenario, interface)
    each += logged * scenario.num_flows * scenario.radio.resources * BLOCK.itemsize
    needed_gib = (threads * shared + min(cells, 10**30) * each) / 2**30
    if needed_gib > _limit_gib():
        raise InputError(
            f"a batch of {cells} of this cell needs about {needed_gib:.3g} GiB of memory, and the "
            f"limit is {_limit_gib():g} GiB; use fewer or smaller cells, or raise {LIMIT_VARIABLE}"
        )


def batch_bytes(scenario: Scenario, interface: Interface) -> tuple[int, int]:
    """Return the bytes that a batch takes in any case, and those that each cell adds."""
    users, flows, resources = scenario.num_users, scenario.num_flows, scenario.radio.resources
    tables, row = segment_flow_tables(scenario), 4 * padded(resources)
    batches = int(queue_sizes(scenario, tables).sum())
    neighbours = scenario.interference.neighbours if scenario.interference else 0
    each = _CELL_BYTES + flows * _FLOW_BYTES + 4 * users * neighbours
    each += row * (flows + neighbours + users * (2 + reports_kept(scenario)))
    if scenario.network:
        each += network_bytes(scenario, interface.reports_links)
    else:
        each += fading_bytes(scenario, users)
    each += batches * BATCH.itemsize + 8 * flows * delay_bins(tables, scenario.episode_frames)
    each += nr_bytes(scenario, tables) if scenario.link.model == "nr" else 0
    each += flows * _EXTRA_BYTES * len(interface.extra_features)
    if interface.hold_frames > 1:
        each += 8 * flows * len(FLOW_INFO)
    if is_fluid(scenario):
        each += batches * BATCH.itemsize
        each += flows * (feedback_delay_frames(scenario) + 1) * FEEDBACK.itemsize
    entries = 3 * flows * (interface.action == "allocation")
    links = link_report_shape(scenario)[1] if scenario.network else 0
    entries += users * (1 + links) * (interface.observation == "full")
    each += _SPACE_BYTES * entries * resources
    shared = resources * (
        flows * (scenario.num_cells * RESOURCE_ASSIGNMENT.itemsize + 28)
        + (_SPACE_BYTES + 4) * entries
    )
    if interface.action == "bids":
        each += flows * _BIDDER_BYTES
        shared += flows * resources * (2 * RESOURCE_ASSIGNMENT.itemsize + 40)
    drawn = len(ue_groups(scenario)) * neighbour_count(scenario) if scenario.network else users
    shared += fading_draw_bytes(scenario, drawn)
    return shared + 2 * tables.size * FLOW.itemsize, each


def _limit_gib() -> float:
    text = os.environ.get(LIMIT_VARIABLE) or str(DEFAULT_LIMIT_GIB)
    try:
        if 0 < float(text) < 1e9:
            return float(text)
    except ValueError:
        pass
    raise InputError(f"{LIMIT_VARIABLE} must be a number above 0, not {text!r}")
