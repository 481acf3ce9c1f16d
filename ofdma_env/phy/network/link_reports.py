"""CSI reports on each link by itself, which let a coordinator foresee what other powers would do.

They are as old as the user's usual report, and averaged over the same sub-bands. They are not
quantised.
"""

from typing import NamedTuple

import numpy as np

from ofdma_env.compiled.jit import kernel
from ofdma_env.core.arrays import Singles
from ofdma_env.core.state import PerCell, PerUser, zeros
from ofdma_env.phy.csi_reports import Reports, average_subbands, report_places, reports_kept
from ofdma_env.phy.network.attachment import neighbour_count
from ofdma_env.phy.network.radio_links import RadioLinks
from ofdma_env.scenario import Scenario


class LinkReports(NamedTuple):
    """The links are the user's own cell, each neighbour, and the distant cells together."""

    recent: PerUser[Singles]  # [cell, user, number of the report in a ring, link, resource]
    latest: PerCell[Singles]  # [cell, user, link, resource]: the report in use


def link_report_shape(scenario: Scenario) -> tuple[int, int, int]:
    """Return that of a cell's reports."""
    return scenario.num_users, neighbour_count(scenario) + 2, scenario.radio.resources


def new_link_reports(scenario: Scenario, latest: Singles) -> LinkReports:
    """Allocate the reports of a batch, which set `latest`."""
    rings = (*latest.shape[:2], max(reports_kept(scenario), 1))
    return LinkReports(zeros((*rings, *latest.shape[2:]), np.float32), latest)


@kernel
def report_links(
    links: LinkReports,
    reports: Reports,
    radio: RadioLinks,
    env: int,
    cell: int,
    user: int,
    ue: int,
    own: Singles,
) -> None:
    """Take a user's measurement if it is due, and put the report that has come in `latest`."""
    recent, latest = links.recent[cell, user], links.latest[cell, user]
    measured, heard, _ = report_places(
        reports, radio.frames[env], reports.phases[cell, user], len(recent)
    )
    if measured >= 0:
        ranks, written = len(latest) - 2, recent[measured]
        average_subbands(reports, own, written[0])
        for rank in range(ranks):
            average_subbands(
                reports, radio.interfering.snrs[env, ue * ranks + rank], written[1 + rank]
            )
        average_subbands(reports, radio.distant[env, ue], written[1 + ranks])
    for link in range(len(latest)):
        for resource in range(latest.shape[1]):
            latest[link, resource] = recent[heard, link, resource]
