"""The seams of the frame: optional stages, and the link."""

import numpy as np
import pytest

from ofdma_env import OFDMAEnv, Scenario, build_allocation
from ofdma_env.compiled.stages import stage
from ofdma_env.mac.grant import grant_of
from ofdma_env.sim.links.additive import AdditiveLink
from tests.helpers import FULL, delivered, small_cell

PLAIN = Scenario(users=[{"snr_db": 10}])


def stages_of(scenario, **interface):
    pipeline = OFDMAEnv(scenario, **interface)._simulator.pipeline
    return {
        one.function.__name__: chain.program.addresses[at, 0]
        for chain in (pipeline.frame, pipeline.describing)
        for at, one in enumerate(chain.stages)
    }


@pytest.mark.parametrize(
    ("tables", "added"),
    [
        ({"harq": {}}, {"serve_with_harq"}),
        ({"interference": {}}, {"switch_neighbours", "add_interference"}),
        ({"reports": {}}, {"estimate_exactly", "report_csi"}),
        ({"link": {"waterfall_db": 1}}, {"decode_by_bler"}),
        (
            {"users": [{"snr_db": 10, "joins_s": 0.1}]},
            {"join_and_leave", "drain_absent_meters", "blank_the_absent"},
        ),
    ],
)
def test_a_model_adds_its_own_stages_and_shares_the_code_of_the_rest(tables, added):
    plain, richer = stages_of(PLAIN), stages_of(PLAIN.replace(**tables))
    assert {name for name, address in richer.items() if plain.get(name) != address} == added


@stage
def one_mcs_for_a_grant(cell, grants, reception):
    """A link that sends a whole grant at its lowest rate."""
    grant, lowest = grant_of(grants, cell), np.inf
    for sent in grant:
        lowest = min(lowest, sent.rate)
    for place in range(len(grant)):
        reception.bits[place], reception.decoded[place] = 100 * lowest, 1


def test_the_link_says_what_a_whole_grant_carries(monkeypatch):
    cell, action = small_cell({}, snr=15, resources=2), build_allocation([[1, 1]], rate=[[1, 3]])
    assert delivered(cell, action, **FULL) == pytest.approx([400])

    def decoding_stage(self, downlink, state):
        return one_mcs_for_a_grant.on(downlink.grants, downlink.reception)

    monkeypatch.setattr(AdditiveLink, "decoding_stage", decoding_stage)
    assert delivered(cell, action, **FULL) == pytest.approx([200])
