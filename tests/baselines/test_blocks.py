"""The schemes on the NR link, against exhaustive search and against their unfitted selves."""

import itertools

import numpy as np
import pytest
from scipy.special import logsumexp

import baselines
from ofdma_env import InputError, OFDMAEnv, evaluate, upper_bound
from ofdma_env.phy.nr.formats import new_formats
from tests.env.nr.cells import block, nr_cell, packets, with_snrs
from tests.helpers import FULL, play


def first_grant(name, cell, **settings):
    env = OFDMAEnv(cell, grant_log=True, **FULL)
    policy, (obs, _) = baselines.make(name, env, **settings), env.reset(seed=0)
    obs, *_, info = env.step(policy.predict(obs)[0])
    return obs["sent_bits"], info["grant"]


def block_bits(formats, snrs):
    if not len(snrs):
        return 0
    effective = [-b * (logsumexp(-snrs / b) - np.log(len(snrs))) for b in formats.betas.tolist()]
    fits = np.flatnonzero(effective >= formats.thresholds[0, len(snrs)])
    return formats.blocks[0, len(snrs), fits[-1]]["bits"] if len(fits) else 0


@pytest.mark.parametrize("name", baselines.names())
def test_no_scheme_lets_a_weak_resource_drag_a_block_down(name):
    assert first_grant(name, with_snrs([[[30, -1, 30, 30]]]))[0].item() >= block(28, 3)["bits"]


def test_lyapunov_comes_near_the_best_assignment():
    rng, found = np.random.default_rng(0), []
    for _ in range(15):
        snrs = 10 ** rng.uniform(-0.3, 2.5, (2, 5)) * [[0.3], [1]]
        cell = with_snrs([10 * np.log10(snrs)], {}, {})
        formats = new_formats(cell)
        sizes = [
            {
                m: block_bits(formats, row[list(m)])
                for m in itertools.product([False, True], repeat=5)
            }
            for row in snrs
        ]
        best = max(
            sum(sizes[user][tuple(owner == user for owner in owners)] for user in (0, 1))
            for owners in itertools.product(range(3), repeat=5)
        )
        found.append(first_grant("lyapunov", cell, power_control=False)[0].sum() / best)
    assert max(found) <= 1
    assert np.mean(found) > 0.99


def test_lyapunov_gives_a_resource_to_a_weaker_user_where_it_would_drag_a_block_down():
    cell = with_snrs([[[30, 30, 30, 8], [-20, -20, -20, 6]]], {}, {})
    owners = [
        first_grant("lyapunov", cell, power_control=False, fit_blocks=fit)[1].flow.tolist()
        for fit in (False, True)
    ]
    assert owners == [[0, 0, 0, 0], [0, 0, 0, 1]]


@pytest.mark.parametrize("name", ["mlwdf", "kim", "lyapunov", "hinf"])
def test_under_a_limit_on_users_an_urgent_packet_goes_and_the_band_stays_full(name):
    urgent = packets(100, deadline_s=0.0005)
    snrs_db = np.full((1, 4, 6), 10)
    for user in range(3):
        snrs_db[0, user, 2 * user : 2 * user + 2] = 14
    snrs_db[0, 3, 0] = 25
    sent_bits, grant = first_grant(
        name, with_snrs(snrs_db, {}, {}, {}, urgent, link={"max_users": 2})
    )
    assert (len(set(grant.flow)), sent_bits[3], len(set(grant.resource))) == (2, 100, 6)


def test_a_queue_that_was_meant_to_be_cleared_is_topped_up_and_takes_the_lowest_mcs_that_holds_it():
    """The scheme plans for a whole slot, and this one is special."""
    flow = packets(2 * block(28, 1)["bits"] - 100, deadline_s=0.0005)
    sent_bits, grant = first_grant("mlwdf", nr_cell(flow, {}, link={"tdd_pattern": "SU"}))
    mcs = grant.mcs[grant.flow == 0]
    assert (len(mcs), sent_bits[0]) == (3, flow["traffic"]["array"][0])
    assert block(mcs[0] - 1, 3, 96)["bits"] < sent_bits[0]


def test_a_scheme_scores_the_same_beside_the_environments_default_olla():
    cell = baselines.make("pf", "nr").scenario.replace(episode_frames=60)
    env = OFDMAEnv(cell, **FULL)
    *_, (_, _, info) = play(baselines.make("mlwdf", env), env, 60)
    scored = evaluate(baselines.make("mlwdf", cell), cell, episodes=1, warmup=0)
    assert env.interface.olla
    assert info["summary"]["reward"] == scored.reward


def test_the_bound_says_that_it_does_not_apply():
    with pytest.raises(InputError, match=r"does not apply to link\.model = 'nr'"):
        upper_bound("nr")
