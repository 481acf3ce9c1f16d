"""The NR link against Sionna and against theory, as tables for docs/validation.md."""

import itertools
from typing import Any

import numpy as np
import torch
from peer import tdl_powers
from peer_nr import LOWEST_MCS, MCS_INDICES, SionnaCell
from sionna.phy import config
from sionna.phy.channel import AWGN
from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder
from sionna.phy.mapping import Demapper, Mapper
from sionna.phy.nr.utils import calculate_tb_size, decode_mcs_index
from sionna.sys import PHYAbstraction

import baselines
from ofdma_bench.report.table import Table
from ofdma_env import OFDMAVectorEnv, Scenario, evaluate
from ofdma_env.core.nr_tables import MCS_TABLES
from ofdma_env.phy.nr.bler import TARGET_BLER, block_formats, code_block_curves, target_sinrs
from ofdma_env.phy.nr.sizes import block_sizes
from ofdma_env.sim.interface import Interface

PRBS, ELEMENTS, SLOTS, WARMUP, LATE_SLOTS, DRAWS = 24, 144, 1000, 200, 8, 4
SNRS_DB = (0, 10, 20)
CELL = Scenario(
    radio={"resources": PRBS, "frame_s": 0.0005},
    link={"model": "nr", "mcs": [LOWEST_MCS, MCS_INDICES - 1]},
    users=[{"snr_db": 0}],
)


class SionnasRule:
    """Each PRB goes to the largest Shannon rate over the mean throughput. The link sets the MCS."""

    interface = Interface("assignment", "full")

    def predict(
        self, obs: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, Any]:
        """Return the assignments, and the mean throughputs as the state."""
        means = 0.98 * (ELEMENTS if state is None else state) + 0.02 * obs["delivered_bits"]
        snrs = obs["snr"] * 10 ** (obs["margin_db"][..., None] / 10)  # as before OLLA
        return (np.log2(1 + snrs) / means[..., None]).argmax(axis=1), means


def size_table() -> Table:
    """Count the sizes that differ, over every MCS, 1 to 275 PRBs and 12 to 156 data elements."""
    elements, rows = np.outer(np.arange(1, 276), np.arange(12, 157, 6)).ravel(), []
    for number, table in MCS_TABLES.items():
        wrong = 0
        for index, (order, code_rate, _) in enumerate(table):
            their_order, their_rate = decode_mcs_index(index, number, is_pusch=False)
            coded = torch.from_numpy(elements) * their_order
            theirs = calculate_tb_size(
                their_order.expand(len(coded)),
                their_rate.expand(len(coded)),
                num_coded_bits=coded,
                return_cw_length=False,
            )[0]
            wrong += int((theirs.numpy() != block_sizes(order, code_rate, elements).bits).sum())
        rows.append([str(number), f"{len(table) * len(elements):,}", str(wrong)])
    return Table("", ["MCS table", "Sizes compared", "That differ"], rows)


def bler_table() -> Table:
    """Compare the SINRs of 10% BLER at each size of Sionna's grid of code blocks."""
    phy, snrs_db, rows = PHYAbstraction(), np.arange(-5, 30, 0.1), []
    bands = {"124 to 924": range(124, 1000, 100), "1024 to 8424": range(1024, 8448, 100)}
    for (number, table), (label, sizes) in itertools.product(MCS_TABLES.items(), bands.items()):
        gaps_db = []
        for index, bits in itertools.product(range(len(table)), sizes):
            blers = phy.get_bler(index, number, 1, bits, 10 ** (snrs_db / 10)).numpy()
            if blers[0] > TARGET_BLER >= blers[-1]:
                around = np.flatnonzero(blers > TARGET_BLER)[-1] + np.array([1, 0])
                theirs_db = np.interp(TARGET_BLER, blers[around], snrs_db[around])
                gaps_db.append(code_block_curves(table, bits)[0][index] - theirs_db)
        figures = np.sqrt(np.mean(np.square(gaps_db))), np.abs(gaps_db).max()
        rows.append([str(number), label, str(len(gaps_db)), *(f"{db:.2f}" for db in figures)])
    headings = ["MCS table", "Code block, bits", "Curves", "RMS gap, dB", "Largest gap, dB"]
    return Table("", headings, rows, text_columns=(0, 1))


def long_block_table() -> Table:
    """Decode the code blocks of a wide transport block, at SINRs below the one that we need."""
    config.seed, rows, mcs, elements, words = 0, [], 16, 273 * ELEMENTS, 300
    order, code_rate, _ = MCS_TABLES[1][mcs]
    sizes = block_sizes(order, code_rate, elements)
    count, ours = int(sizes.code_blocks), block_formats(MCS_TABLES[1], elements)[mcs]
    encoder = LDPC5GEncoder(int(sizes.code_block_bits), elements // count * order, order)
    decoder, mapper, demapper = (
        LDPC5GDecoder(encoder),
        Mapper("qam", order),
        Demapper("app", "qam", order),
    )
    for below_db in (0.2, 0.3, 0.4, 0.5):
        sinr, failed = target_sinrs(ours) / 10 ** (below_db / 10), 0
        for _ in range(words // 20):
            bits = torch.randint(2, (20, encoder.k), generator=config.torch_rng()).float()
            received = AWGN()(mapper(encoder(bits)), 1 / sinr)
            failed += int((decoder(demapper(received, 1 / sinr)) != bits).any(dim=1).sum())
        rows.append(
            [f"{below_db:g}", f"{failed} of {words}", f"{1 - (1 - failed / words) ** count:.0%}"]
        )
    headings = ["dB below our SINR for 10%", "Code blocks that failed", f"BLER of {count} together"]
    return Table("", headings, rows)


def goodput_table() -> Table:
    """Run proportional fairness on the same gains in both, with fresh and with late CSI."""
    config.seed, phy, rows = 0, PHYAbstraction(), []
    for late, users in itertools.product((0, LATE_SLOTS), (1, 4, 16)):
        cell = CELL.replace(users=[{"count": users, "snr_db": 0}])
        powers = tdl_powers(cell, DRAWS, WARMUP + SLOTS, speed_kmh=30)().transpose(1, 2)
        for snr_db, theirs in zip(SNRS_DB, _sionna_goodputs(phy, powers, late), strict=True):
            plain, fitted = (
                np.mean([_goodput(draw, snr_db, late, ours) for draw in powers.numpy()])
                for ours in (False, True)
            )
            figures = [f"{theirs:.2f}", f"{plain:.2f}", f"{100 * (plain / theirs - 1):+.1f}"]
            csi = "4 ms old, OLLA" if late else "Fresh"
            rows.append([csi, str(users), str(snr_db), *figures, f"{fitted:.2f}"])
    headings = ["CSI", "Users", "SNR, dB", "Sionna", "Our link", "Gap, %", "Our pf"]
    return Table("", headings, rows)


@torch.no_grad()
def _sionna_goodputs(phy: Any, powers: Any, late: int) -> list[float]:
    sinrs = torch.cat([10 ** (snr_db / 10) * powers for snr_db in SNRS_DB])
    cell = SionnaCell(phy, len(sinrs), sinrs.shape[2], PRBS, ELEMENTS)
    slots = range(WARMUP + SLOTS)
    bits = [cell.step(sinrs[:, max(t - late, 0)], sinrs[:, t], late > 0).sum(dim=1) for t in slots]
    means = torch.stack(bits[WARMUP:]).mean(dim=0).reshape(len(SNRS_DB), -1).mean(dim=1)
    return [float(mean) / (PRBS * ELEMENTS) for mean in means]


def _goodput(powers: Any, snr_db: float, late: int, ours: bool) -> float:
    cell = CELL.replace(
        channel={"gains": {"array": np.sqrt(powers).astype(np.complex64), "start_s": 0}},
        reports={"delay_s": late * CELL.radio.frame_s} if late else None,
        users=[{"count": powers.shape[1], "snr_db": snr_db}],
    )
    policy = baselines.make("pf", cell, defaults="v2", window_frames=50) if ours else SionnasRule()
    result = evaluate(policy, cell, episodes=1, frames=SLOTS, warmup=WARMUP, olla=late > 0)
    return result.throughput_bps * cell.radio.frame_s / (PRBS * ELEMENTS)


def olla_table() -> Table:
    """Measure the BLER of first transmissions with late CQI, under the default action."""
    cell = CELL.replace(
        link={"mcs": None},
        reports={"delay_s": 0.002, "quantiser": "cqi"},
        harq={},
        users=[{"count": 4, "snr_db": 15, "speed_kmh": 10}],
    )
    rows = []
    for target in (None, 0.02, 0.1, 0.3):
        olla = {"olla_target": target} if target else {"olla": False}
        envs, counts = OFDMAVectorEnv(32, cell, observation="full", **olla), np.zeros(2)
        envs.reset(seed=0)
        for frame in range(cell.episode_frames):
            obs = envs.step(np.zeros((32, 4)))[0]
            if frame >= 1000:
                counts += obs["block_errors"].sum(), obs["blocks"].sum()
        rows.append(
            [f"{100 * target:g}" if target else "No OLLA", f"{100 * counts[0] / counts[1]:.1f}"]
        )
    return Table("", ["Target, %", "BLER, %"], rows)


TABLES = {
    "sizes": size_table,
    "bler": bler_table,
    "long-block": long_block_table,
    "goodput": goodput_table,
    "olla": olla_table,
}
