"""The network against TR 38.901's calibration, as tables for docs/validation.md."""

import numpy as np

from ofdma_bench.report.table import Table
from ofdma_env import OFDMAVectorEnv, Scenario
from ofdma_env.phy.placement import lossless_snr_db

PERCENTILES, DROPS = [5, 50, 95], 100
URBAN_MACRO = Scenario(
    radio={"carrier_hz": 6e9},
    cell={"path_loss": "uma"},
    network={
        **{"sites": 19, "sectors": 3, "antenna_elements": 10, "tilt_deg": 12},
        **{"indoor_share": 0.8, "high_loss_share": 0.5},
    },
    users=[{"count": 10}],
)
HEADINGS = [f"{rank}th percentile" for rank in PERCENTILES]


def _row(label: str, values_db: np.ndarray) -> list[str]:
    return [label, *(f"{value:.1f}" for value in values_db)]


def calibration_table() -> Table:
    """Compare geometry and coupling loss with those of section 7.8.1."""
    scenario = URBAN_MACRO.replace(radio={"resources": 1}, channel={"fading": "none"})
    obs = OFDMAVectorEnv(DROPS, scenario, observation="full").reset(seed=0)[0]
    signal = obs["mean_snr"][obs["present"]]
    others = (obs["neighbour_gain"].sum(axis=2) + obs["distant_gain"])[obs["present"]]
    assert scenario.cell
    snr_db = np.percentile(10 * np.log10(signal), PERCENTILES)
    rows = [
        _row("Geometry, 3GPP", np.array([-1.0, 8.6, 25.6])),
        _row("Geometry, ours", np.percentile(10 * np.log10(signal / others), PERCENTILES)),
        _row("Coupling loss, 3GPP", np.array([150.4, 120.3, 86.0])),
        _row("Coupling loss, ours", lossless_snr_db(scenario.cell, scenario.radio) - snr_db),
    ]
    return Table("", ["In dB", *HEADINGS], rows)


def distant_table() -> Table:
    """Show the SINR on a resource at full load, as more and more of the links fade."""
    rows = []
    for neighbours in (1, 3, 8, 56):
        scenario = URBAN_MACRO.replace(network={"neighbours": neighbours}, radio={"resources": 8})
        obs = OFDMAVectorEnv(5, scenario, observation="full").reset(seed=0)[0]
        sinrs = obs["snr"][obs["present"]]
        percentiles_db = np.percentile(10 * np.log10(sinrs), PERCENTILES)
        rows.append([*_row(str(neighbours), percentiles_db), f"{np.log2(1 + sinrs).mean():.3f}"])
    return Table("", ["Neighbours that fade", *HEADINGS, "Mean capacity, bit/s/Hz"], rows)


TABLES = {"calibration": calibration_table, "distant": distant_table}
