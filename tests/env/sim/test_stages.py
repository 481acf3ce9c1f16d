"""The seams of the frame: optional stages, envs of several cells, and the link."""

import numpy as np
import pytest

from ofdma_env import OFDMAEnv, Scenario, build_allocation
from ofdma_env.compiled.stages import stage
from ofdma_env.mac.grant import grant_of
from ofdma_env.sim.interface import Interface
from ofdma_env.sim.simulator import Simulator
from ofdma_env.sim.stages import service
from tests.helpers import EVERYTHING, FULL, delivered, small_cell
from tests.strategies import INTERFACES

PLAIN = Scenario(users=[{"snr_db": 10}])


def stages_of(scenario, **interface):
    pipeline = OFDMAEnv(scenario, **interface)._simulator.pipeline
    return {
        one.function.__name__: pipeline.handle.contents.addresses[at, 0]
        for at, one in enumerate(pipeline.stages)
    }


@pytest.mark.parametrize(
    ("tables", "added"),
    [
        ({"harq": {}}, {"serve_with_harq"}),
        ({"interference": {}}, {"add_interference"}),
        ({"reports": {}}, {"estimate_exactly", "report_csi"}),
        ({"link": {"waterfall_db": 1}}, {"decode_by_bler"}),
        ({"users": [{"snr_db": 10, "joins_s": 0.1}]}, {"join_and_leave"}),
    ],
)
def test_a_model_adds_its_own_stages_and_shares_the_code_of_the_rest(tables, added):
    plain, richer = stages_of(PLAIN), stages_of(PLAIN.replace(**tables))
    assert {name for name, address in richer.items() if plain.get(name) != address} == added


@pytest.mark.parametrize("interface", INTERFACES, ids=str)
def test_cells_that_share_an_env_and_do_not_interfere_run_as_they_do_alone(interface):
    together = Simulator(EVERYTHING, Interface(**interface), 2, threads=2, cells_per_env=3)
    alone = Simulator(EVERYTHING, Interface(**interface), 6)
    for simulator in (together, alone):
        rng = np.random.default_rng(0)
        for env in range(simulator.envs):
            simulator.reset(env, rng)
    alone.action_space.seed(0)
    for _ in range(20):
        actions = np.array([alone.action_space.sample() for _ in range(6)])
        np.testing.assert_equal(*(one.step(actions, actions.shape) for one in (together, alone)))
        np.testing.assert_equal(together.observe(), alone.observe())


@stage
def jammed_by_neighbours(cell, grants, reception):
    """A link on which a cell's one block decodes only if no other cell of its env sends."""
    reception.bits[0] = 100.0
    reception.decoded[0] = grants.lengths.sum() == len(grant_of(grants, cell))


def test_all_cells_of_an_env_grant_before_any_transmits(monkeypatch):
    def link(world):
        return jammed_by_neighbours.on(world.scratch.grants, world.scratch.reception)

    monkeypatch.setattr(service, "link_stage", link)
    simulator = Simulator(small_cell({}), Interface("assignment"), 2, cells_per_env=2)
    for env in range(2):
        simulator.reset(env, np.random.default_rng(0))
    sends, silent = [0], [1]
    simulator.step([sends, sends, sends, silent], (4, 1))
    assert simulator.world.outcomes["delivered_bits"].ravel().tolist() == [0, 0, 100, 0]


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

    def link(world):
        return one_mcs_for_a_grant.on(world.scratch.grants, world.scratch.reception)

    monkeypatch.setattr(service, "link_stage", link)
    assert delivered(cell, action, **FULL) == pytest.approx([200])
