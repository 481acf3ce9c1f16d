"""A baseline inside the frame loop plays the very episodes that `predict` and `step` give."""

import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import baselines
from baselines.common.priority import MaxRate
from ofdma_env import InputError, OFDMAEnv, Scenario, evaluate
from ofdma_env.compiled.stages import stage
from ofdma_env.evaluation import scoring
from ofdma_env.mac.grant import grant_of
from tests.env.network.layouts import restless
from tests.helpers import EVERYTHING, FULL, small_cell
from tests.strategies import SEEDS, scenarios

COMPILED = [name for name in baselines.names() if name != "min-bandwidth-ilp"]
CELLS = {
    "clean": Scenario.load("mixed"),
    "impaired": EVERYTHING,
    "network": restless("nr-cqi"),
    "nr network": restless("nr"),
}
BRIEF = {"episodes": 2, "frames": 45, "warmup": 11}


class ByPredict:
    interface = FULL

    def __init__(self, policy):
        self.predict = policy.predict


@pytest.fixture(autouse=True)
def _calls_end_within_an_episode(monkeypatch):
    monkeypatch.setattr(scoring, "CALL_FRAMES", 17)


def check_equal(name, scenario, **options):
    policy = baselines.make(name, scenario)
    in_loop = evaluate(policy, scenario, **options)
    assert len(policy._memory.seen) == 0, "predict was called"
    assert in_loop == evaluate(ByPredict(policy), scenario, **options)


@pytest.mark.parametrize("cell", CELLS)
@pytest.mark.parametrize("name", COMPILED)
def test_every_figure_is_equal_to_the_last_bit(name, cell):
    check_equal(name, CELLS[cell], **BRIEF)


@settings(max_examples=40)
@given(name=st.sampled_from(COMPILED), scenario=scenarios(), seed=SEEDS, olla=st.booleans())
def test_on_any_scenario(name, scenario, seed, olla):
    check_equal(name, scenario, seed=seed, olla=olla, **BRIEF)


def test_a_predict_of_the_users_own_is_never_passed_over():
    class Idle(MaxRate):
        def predict(self, obs, *arguments, **keywords):
            actions, state = super().predict(obs, *arguments, **keywords)
            return 0 * actions, state

    cell = small_cell({})
    usual, patched = baselines.make("max-rate", cell), baselines.make("max-rate", cell)
    subclassed = Idle(cell, usual.settings)
    patched.predict = subclassed.predict
    rewards = [evaluate(one, cell, **BRIEF).reward for one in (usual, subclassed, patched)]
    assert rewards == pytest.approx([2, 0, 0])


def test_a_reward_of_the_users_own_is_what_is_scored():
    cell = small_cell({})
    result = evaluate(baselines.make("pf", cell), cell, reward=lambda o: o["cost"] + 7, **BRIEF)
    assert result.reward == pytest.approx(7)


@stage
def spoil(cell, asked):
    grant_of(asked, cell)[0].power = np.nan


def test_a_grant_that_is_not_finite_is_refused_there_too():
    class Broken(MaxRate):
        def _sending(self, work, asked):
            return [spoil.on(asked)]

    cell = small_cell({})
    with pytest.raises(InputError, match="not finite"):
        evaluate(Broken(cell, baselines.make("max-rate", cell).settings), cell, **BRIEF)


def test_a_baseline_holds_no_action():
    for wrappers in (None, []):
        with pytest.raises(InputError, match="hold_frames must be 1"):
            evaluate(baselines.make("pf", "mixed"), hold_frames=2, wrappers=wrappers)
    with pytest.raises(InputError, match="hold_frames must be 1"):
        baselines.make("pf", OFDMAEnv(hold_frames=2, **FULL))


@pytest.mark.parametrize("name", ["central", "pricing", "reuse-3"])
def test_a_network_with_other_cells_is_refused(name):
    own = Scenario.load("network")
    larger = own.replace(network={"sites": 7, "site_loads": [1] * 7})
    with pytest.raises(InputError, match="of another network"):
        evaluate(baselines.make(name, own), larger, **BRIEF)


@pytest.mark.parametrize("hook", ["_allocate", "_weigh", "_rule_of_mine"])
def test_a_subclass_is_told_if_its_method_would_never_be_called(hook):
    told = pytest.raises(TypeError, match=f"{hook} is never called")
    with contextlib.nullcontext() if hook == "_rule_of_mine" else told:
        assert issubclass(type("Mine", (MaxRate,), {hook: lambda *_: None}), MaxRate)


def test_progress_rises_and_a_decision_is_timed():
    shares = []
    result = evaluate(baselines.make("pf", "mixed"), progress=shares.append, **BRIEF)
    assert shares == sorted(set(shares))
    assert (shares[0] < 0.2, shares[-1], result.decision_s > 0) == (True, 1, True)
