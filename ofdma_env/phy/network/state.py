"""All that a network adds to a batch, and how its episode is drawn."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ofdma_env.compiled.simd import padded
from ofdma_env.core.seeds import RandomStream
from ofdma_env.phy.csi_reports import reports_kept
from ofdma_env.phy.fading.rayleigh import fading_bytes, start_fading
from ofdma_env.phy.network.air import Air, new_air
from ofdma_env.phy.network.attachment import (
    Attachments,
    neighbour_count,
    network_of,
    new_attachments,
    start_attachments,
    ue_groups,
)
from ofdma_env.phy.network.link_reports import LinkReports, link_report_shape, new_link_reports
from ofdma_env.phy.network.propagation import PATH, UE
from ofdma_env.phy.network.x2 import X2, new_x2, start_x2
from ofdma_env.phy.placement import USER
from ofdma_env.scenario import Scenario


class NetworkState(NamedTuple):
    """The parts, in the order in which they act."""

    attachments: Attachments
    air: Air
    x2: X2
    link_reports: LinkReports  # of no cell, unless they can be observed


def new_network(scenario: Scenario, envs: int, reported: bool) -> NetworkState:
    """Allocate the networks of a batch."""
    link_reports = new_link_reports(scenario, envs * scenario.num_cells * reported)
    return NetworkState(
        new_attachments(scenario, envs),
        new_air(scenario, envs),
        new_x2(scenario, envs),
        link_reports,
    )


def start_network(
    network: NetworkState,
    env: int,
    scenario: Scenario,
    rng_for: Callable[[RandomStream], np.random.Generator],
) -> None:
    """Draw an env's users and links. At first they measure every cell at even power."""
    air, cells, ranks = network.air, scenario.num_cells, neighbour_count(scenario)
    speeds_mps = start_attachments(
        network.attachments, env, scenario, rng_for(RandomStream.PLACEMENT)
    )
    start_fading(air.serving.fading, env, scenario, speeds_mps, rng_for(RandomStream.FADING))
    rng = rng_for(RandomStream.INTERFERENCE)
    start_fading(air.interfering.fading, env, scenario, speeds_mps.repeat(ranks), rng)
    air.powers[env, :cells, : scenario.radio.resources] = 1.0
    start_x2(network.x2, env)
    for reports in network.link_reports:
        reports[env * cells : (env + 1) * cells] = 0.0


def network_bytes(scenario: Scenario, reported: bool) -> int:
    """Return each cell's share of the memory that a network takes."""
    ues, ranks, cells = len(ue_groups(scenario)), neighbour_count(scenario), scenario.num_cells
    row, resources = 4 * padded(scenario.radio.resources), scenario.radio.resources
    each_ue = UE.itemsize + network_of(scenario).num_sites * PATH.itemsize + 8 * padded(cells)
    each_ue += 32 + 8 * ranks + 2 * row + (1 + ranks) * (USER.itemsize + row)
    whole = ues * each_ue + fading_bytes(scenario, ues) + fading_bytes(scenario, ues * ranks)
    reports = int(np.prod(link_report_shape(scenario))) * (max(reports_kept(scenario), 1) + 1)
    return (
        whole // cells
        + 24 * scenario.num_users * (ranks + 1)
        + 70 * resources
        + 4 * reports * reported
    )
