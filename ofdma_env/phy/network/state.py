"""All that a network adds to a batch, and how its episode is drawn."""

from typing import NamedTuple

from ofdma_env.core.arrays import Singles
from ofdma_env.core.seeds import RandomStream, RngFor
from ofdma_env.phy.csi_reports import ReportState
from ofdma_env.phy.fading.rayleigh import start_fading
from ofdma_env.phy.network.attachment import (
    Attachments,
    neighbour_count,
    new_attachments,
    start_attachments,
)
from ofdma_env.phy.network.link_reports import LinkReports, new_link_reports
from ofdma_env.phy.network.radio_links import RadioLinks, new_radio_links
from ofdma_env.phy.network.x2 import X2, Neighbourhood, new_x2
from ofdma_env.scenario import Scenario


class NetworkState(NamedTuple):
    """The parts, in the order in which they act."""

    attachments: Attachments
    radio: RadioLinks
    x2: X2
    link_reports: LinkReports | None  # if they can be observed


def new_network(
    scenario: Scenario,
    envs: int,
    reports: ReportState,
    known: Neighbourhood,
    link_snr: Singles | None,
) -> NetworkState:
    """Allocate the networks of a batch, which tell the cells these."""
    return NetworkState(
        new_attachments(scenario, envs),
        new_radio_links(scenario, envs),
        new_x2(scenario, envs, known),
        None if link_snr is None else new_link_reports(reports, link_snr),
    )


def start_network(network: NetworkState, env: int, scenario: Scenario, rng_for: RngFor) -> None:
    """Draw an env's users and links."""
    radio, ranks = network.radio, neighbour_count(scenario)
    rng = rng_for(RandomStream.PLACEMENT)
    speeds_mps = start_attachments(network.attachments, env, scenario, rng)
    start_fading(radio.serving.fading, env, scenario, speeds_mps, rng_for(RandomStream.FADING))
    rng = rng_for(RandomStream.INTERFERENCE)
    start_fading(radio.interfering.fading, env, scenario, speeds_mps.repeat(ranks), rng)
