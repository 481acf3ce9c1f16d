import numpy as np
import pytest
from numba import njit

from ofdma_env import build_allocation
from ofdma_env.phy.link import new_link, rate_at
from tests.helpers import RESOURCE_BITS, delivered, small_cell

# TS 38.214, Table 5.2.2.1-2: bits a symbol, and the code rate x 1024.
NR_ORDERS = [2] * 6 + [4] * 3 + [6] * 6
NR_CODE_RATES = [78, 120, 193, 308, 449, 602, 378, 490, 616, 466, 567, 666, 772, 873, 948]


@njit
def rates_at(link, snrs):
    return np.array([rate_at(link, snr) for snr in snrs])


def rate_of(flow, snr_db, **link):
    scenario = small_cell(flow, snr=10 ** (snr_db / 10), link=link)
    return delivered(scenario, [0]).item() / RESOURCE_BITS


def test_shannon_rate_is_log2_to_the_precision_of_float32():
    snrs = np.append(np.geomspace(1e-9, 1e9, 100_001), 0)
    rates = rates_at(new_link(small_cell({})), snrs)
    assert np.allclose(rates, np.log2(1 + snrs), rtol=2e-7, atol=2e-7)


def test_nr_rates_are_the_standards():
    link = new_link(small_cell({}, link={"model": "nr-cqi"}))
    rates = np.unique(rates_at(link, np.geomspace(0.01, 1e4, 1000)))
    assert rates == pytest.approx([0, *np.multiply(NR_ORDERS, NR_CODE_RATES) / 1024], abs=6e-5)
    assert np.all(link.mcs_rates < np.log2(1 + link.mcs_snrs))


@pytest.mark.parametrize(
    ("snr_db", "below", "above"),
    [(5, 0, 1), (8, 1, 1.5), (10.5, 1.5, 2), (14, 2, 3), (16, 3, 3), (18, 3, 4), (20, 4, 4.5)],
)
def test_wimax_steps_are_lee_and_huangs(snr_db, below, above):
    assert rate_of({}, snr_db - 0.01, model="wimax") == below
    assert rate_of({}, snr_db, model="wimax") == above


def test_a_users_own_table():
    steps = [{"snr_db": 0, "rate": 0.5}, {"snr_db": 10, "rate": 2}]
    assert [rate_of({}, snr_db, model="table", steps=steps) for snr_db in (-1, 9, 11)] == [
        0,
        0.5,
        2,
    ]


def test_the_gap_is_the_links_unless_the_flow_has_its_own():
    assert rate_of({}, 20, snr_gap_db=10) == pytest.approx(np.log2(11))
    assert rate_of({"snr_gap_db": 0}, 20, snr_gap_db=10) == pytest.approx(np.log2(101))
    assert rate_of({}, 20, model="wimax", snr_gap_db=10) == 1.5


def test_a_bit_error_rate_gives_the_qam_rate_that_has_it():
    rate = rate_of({"bit_error_rate": 1e-4}, 20)
    assert 0.2 * np.exp(-1.5 * 100 / (2**rate - 1)) == pytest.approx(1e-4, rel=1e-4)


@pytest.mark.parametrize(
    ("model", "power", "asked", "sent"),
    [
        ("shannon", 1, 0, 4),
        ("shannon", 1, 4, 4),
        ("shannon", 1, 2.5, 2.5),
        ("shannon", 1, 4.01, 0),
        ("shannon", 0.2, 0, 2),
        ("shannon", 0.2, 4, 0),
        ("shannon", 0, 1e-7, 0),
        ("wimax", 1, 2.9, 2),
        ("wimax", 1, 3, 0),
    ],
)
def test_a_rate_above_the_capacity_fails(model, power, asked, sent):
    scenario = small_cell({}, snr=15, link={"model": model})
    bits = delivered(scenario, build_allocation([[1]], power, asked), action="allocation")
    assert bits == pytest.approx(sent * RESOURCE_BITS)
