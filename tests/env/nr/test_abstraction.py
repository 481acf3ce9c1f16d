"""Block sizes, BLER curves, EESM and CQI against Sionna and their definitions."""

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from numba import njit
from scipy.special import logsumexp

from ofdma_env import InputError, mcs_rates
from ofdma_env.core.nr_tables import CQI_TABLES, MCS_TABLES
from ofdma_env.core.rate_tables import TABLES
from ofdma_env.phy.nr.bler import code_block_curves
from ofdma_env.phy.nr.eesm import effective_sinr, highest_mcs, new_sinr_row
from ofdma_env.phy.nr.formats import new_formats
from ofdma_env.phy.nr.sizes import block_sizes
from tests.env.nr.cells import bler, block, drive, nr_cell, with_snrs
from tests.helpers import started

FORMATS = new_formats(nr_cell(resources=40))
SINRS = st.lists(st.floats(-20, 60).map(lambda db: 10 ** (db / 10)), min_size=1, max_size=40)


@pytest.mark.slow
@pytest.mark.parametrize("table", MCS_TABLES)
def test_every_mcs_has_sionnas_sizes_and_beta(table):
    from sionna.phy.nr.utils import calculate_tb_size, decode_mcs_index
    from sionna.sys import EESM

    elements = np.outer(np.arange(1, 276), [12, 72, 96, 132, 144, 156]).ravel()
    assert [mcs.beta for mcs in MCS_TABLES[table]] == EESM().beta_table["index"][table]
    for index, mcs in enumerate(MCS_TABLES[table]):
        order, rate = decode_mcs_index(index, table, is_pusch=False)
        coded = torch.from_numpy(elements) * order
        bits, each, count, *_ = calculate_tb_size(
            order.expand(len(coded)), rate.expand(len(coded)), None, coded, return_cw_length=False
        )
        np.testing.assert_equal(tuple(block_sizes(*mcs[:2], elements)), (bits, count, each))


@pytest.mark.slow
def test_the_curves_lie_within_half_a_db_of_sionnas_at_ten_percent():
    from sionna.sys import PHYAbstraction

    phy, checked = PHYAbstraction(), 0
    for table, bits in ((t, b) for t in MCS_TABLES for b in (124, 224, 524, 1024, 2024, 8424)):
        thresholds_db = code_block_curves(MCS_TABLES[table], bits)[0]
        for index in range(3, 27 if bits > 224 else 26):  # where Sionna's curves reach 10%
            snrs = 10 ** ((torch.tensor([-0.55, 0.55]) + thresholds_db[index]) / 10)
            below, above = phy.get_bler(index, table, 1, bits, snrs)  # on a grid of 0.1 dB
            assert below > 0.1 > above, (table, index, bits)
            checked += 1
    assert checked > 250


def test_the_cqi_tables_have_the_standards_efficiencies():
    first, second = ([c.order * c.code_rate / 1024 for c in CQI_TABLES[t]] for t in (1, 2))
    assert first == pytest.approx([rate for _, rate in TABLES["nr-cqi"]], abs=1e-4)
    assert (len(second), *second[-4:]) == pytest.approx((15, 5.5547, 6.2266, 6.9141, 7.4063), 1e-4)


def eesm(sinrs, beta):
    return -beta * (logsumexp(-np.array(sinrs) / beta) - np.log(len(sinrs)))


def as_row(sinrs):
    row = new_sinr_row(len(sinrs))
    row[: len(sinrs)] = sinrs
    return row


@njit
def mapped(row, count, beta):
    return effective_sinr(row, count, beta)


@njit
def chosen(row, count, thresholds, betas):
    return highest_mcs(row, count, thresholds, betas)[0]


@given(SINRS, st.sampled_from([1.6, 6.5, 132.54]))
def test_eesm_equals_its_definition(sinrs, beta):
    expected = pytest.approx(eesm(sinrs, beta), rel=1e-4, abs=1e-5 * beta)
    assert mapped(as_row(sinrs), len(sinrs), beta) == expected


@given(SINRS)
def test_the_inner_loop_finds_what_trying_every_mcs_does(sinrs):
    thresholds = FORMATS.thresholds[0, len(sinrs)]
    margins = np.array([eesm(sinrs, beta) for beta in FORMATS.betas.tolist()]) / thresholds
    least, most = (max(np.flatnonzero(margins >= 1 + e), default=-1) for e in (1e-3, -1e-3))
    assert least <= chosen(as_row(sinrs), len(sinrs), thresholds, FORMATS.betas) <= most


@pytest.mark.parametrize(("mcs", "prbs"), [(2, 1), (14, 8), (27, 100)])
@pytest.mark.parametrize("offset_db", [-0.4, 0, 0.3])
def test_blocks_fail_as_the_curve_of_their_code_blocks_says(mcs, prbs, offset_db):
    snr_db = 10 * np.log10(block(mcs, prbs)["threshold"]) + offset_db
    seen = drive(nr_cell(snr_db=snr_db, resources=prbs), [[1] * prbs], mcs, frames=100, envs=40)
    assert seen["block_errors"].mean() == pytest.approx(bler(mcs, prbs, snr_db), abs=0.025)
    assert set(seen["delivered_bits"].ravel()) <= {0, block(mcs, prbs)["bits"]}


def test_an_snr_gap_moves_the_curve_by_as_much():
    snr_db = 10 * np.log10(block(14, 8)["threshold"])
    cell = nr_cell(snr_db=snr_db + 3, resources=8, link={"snr_gap_db": 3})
    seen = drive(cell, [[1] * 8], 14, frames=100, envs=40)
    assert seen["block_errors"].mean() == pytest.approx(0.1, abs=0.025)


def test_a_weak_resource_drags_the_whole_block_down():
    strong, mixed = (drive(with_snrs([[snrs]]), [[1, 1]]) for snrs in ([30, 30], [30, 0]))
    by_definition = [eesm([1000, 1], beta) for beta in FORMATS.betas] >= FORMATS.thresholds[0, 2]
    assert (strong["mcs"].item(), mixed["mcs"].item()) == (28, np.flatnonzero(by_definition)[-1])
    assert mixed["sent_bits"].item() < block(28, 1)["bits"]


@pytest.mark.parametrize("snr_db", np.arange(-3.0, 21, 2.5))
def test_a_cqi_is_the_highest_whose_block_has_a_bler_of_at_most_ten_percent(snr_db):
    cell = nr_cell(snr_db=snr_db, reports={"quantiser": "cqi", "wideband": True})
    cqis = [MCS_TABLES[1].index(cqi) for cqi in CQI_TABLES[1][1:]]
    highest = max(mcs for mcs in cqis if bler(mcs, 4, snr_db) <= 0.1)
    reported_db = 10 * np.log10(started(cell, observation="full")[1]["snr"][0, 0])
    assert bler(highest, 4, reported_db) == pytest.approx(0.1, rel=1e-3)
    assert drive(cell, [[1] * 4])["mcs"].item() in (highest, highest + (highest == 16))


def test_a_policy_can_set_every_mcs_and_only_those_that_the_link_allows():
    assert [drive(nr_cell(), [[1] * 4], mcs)["mcs"].item() for mcs in range(29)] == [*range(29)]
    limited = nr_cell(link={"mcs": [5, 9]})
    assert [drive(limited, [[1] * 4], mcs)["mcs"].item() for mcs in (0, 7, 20, None)] == [
        5,
        7,
        9,
        9,
    ]
    with pytest.raises(InputError, match=r"need link\.model = 'nr'"):
        mcs_rates("mixed")


def test_overhead_and_groups_of_prbs_set_the_size():
    radio = {"resources": 2, "resource_bandwidth_hz": 8 * 180e3, "frame_s": 0.001}
    cell = nr_cell(radio=radio, link={"data_elements": 120})
    assert drive(cell, [[1, 1]], 10)["delivered_bits"].item() == block(10, 16, 120)["bits"]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"link": {"mcs": 28, "mcs_table": 2}}, "link: mcs must be 0 to 27 in table 2, not 28"),
        ({"link": {"mcs_table": 3}}, "link.mcs_table: must be at most 2"),
        ({"link": {"tdd_pattern": "UU"}}, "tdd_pattern has no downlink slot"),
        ({"link": {"tdd_pattern": "DDS"}}, "tdd_pattern has no uplink slot"),
        ({"link": {"tdd_pattern": "DXU"}}, "tdd_pattern must be made of D, S and U"),
        ({"link": {"tdd_pattern": "dsu", "special_symbols": 2}}, "special_symbols leaves no data"),
        ({"link": {"data_elements": 168}}, "link.data_elements: must be at most 156"),
        ({"link": {"waterfall_db": 1}}, "waterfall_db must be 0 on model = 'nr'"),
        ({"link": {"model": "nr-cqi", "max_users": 2}}, "max_users needs model = 'nr'"),
        ({"link": {"model": "wimax"}, "harq": {"processes": 4}}, "harq.processes: needs link"),
        ({"radio": {"slots": 2}}, "radio.slots: must be 1"),
        ({"radio": {"frame_s": 0.002}}, "radio.frame_s: an NR slot"),
        ({"radio": {"resource_bandwidth_hz": 2e5}}, "whole number of PRBs, which are 180000 Hz"),
        ({"users": [{"snr_db": 0, "flows": [{"snr_gap_db": 3}]}]}, r"flows\[0\].snr_gap_db"),
    ],
)
def test_what_makes_no_sense_is_refused_by_its_key(keywords, message):
    with pytest.raises(InputError, match=message):
        nr_cell(**keywords)
