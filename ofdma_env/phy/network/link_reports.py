"""CSI reports on each link by itself, which let a coordinator foresee what other powers would do.

They are as old as the user's usual report, and averaged over the same sub-bands. They are not
quantised.
"""

from typing import NamedTuple

import numpy as np

from ofdma_env.compiled.stages import stage
from ofdma_env.core.arrays import Integers, Singles
from ofdma_env.core.state import PerCell, PerUser, zeros
from ofdma_env.phy.csi_reports import ReportState, measure_subbands, report_places
from ofdma_env.phy.network.attachment import VACANT, neighbour_count
from ofdma_env.phy.network.radio_links import RadioLinks, env_of
from ofdma_env.scenario import Scenario


class LinkReports(NamedTuple):
    """The links are the user's own cell, each neighbour, and the distant cells together."""

    recent: PerUser[Singles]  # [cell, user, number of the report in a ring, link, resource]
    latest: PerCell[Singles]  # [cell, user, link, resource]: the report in use


def link_report_shape(scenario: Scenario) -> tuple[int, int, int]:
    """Return that of a cell's reports."""
    return scenario.num_users, neighbour_count(scenario) + 2, scenario.radio.resources


def new_link_reports(reports: ReportState, latest: Singles) -> LinkReports:
    """Allocate the reports of a batch, which set `latest`."""
    rings = (*latest.shape[:2], max(reports.recent.shape[2], 1))
    return LinkReports(zeros((*rings, *latest.shape[2:]), np.float32), latest)


@stage
def report_links(
    cell: int,
    radio: RadioLinks,
    user_ids: Integers,
    reports: ReportState,
    links: LinkReports,
    snr: Singles,
) -> None:
    """Take each measurement that is due, and put the reports that have come in `latest`.

    This runs while the estimate `snr` is still free of interference.
    """
    env, ranks = env_of(radio, user_ids, cell), links.latest.shape[2] - 2
    for place in range(user_ids.shape[1]):
        ue, phase = user_ids[cell, place], reports.phases[cell, place]
        if ue == VACANT:
            continue
        recent, latest = links.recent[cell, place], links.latest[cell, place]
        measured, heard, _ = report_places(reports, radio.frames[env], phase, len(recent))
        if measured >= 0:
            written, interfering = recent[measured], radio.interfering.snrs[env]
            measure_subbands(reports, snr[cell, place], written[0], False)
            for rank in range(ranks):
                measure_subbands(reports, interfering[ue * ranks + rank], written[1 + rank], False)
            measure_subbands(reports, radio.distant[env, ue], written[1 + ranks], False)
        for link in range(len(latest)):
            for resource in range(latest.shape[1]):
                latest[link, resource] = recent[heard, link, resource]
