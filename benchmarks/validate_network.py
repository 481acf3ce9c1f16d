"""The network against TR 38.901's calibration, as tables for docs/validation.md."""

import numpy as np

import baselines
from ofdma_bench.report.table import Table
from ofdma_env import OFDMAVectorEnv, Scenario, evaluate
from ofdma_env.phy.network.attachment import Attachments
from ofdma_env.phy.network.propagation import offset_from
from ofdma_env.phy.path_loss import loss_db, new_path_loss, sight_probability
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


def _sinr_row(label: str, gains: np.ndarray) -> list[str]:
    """Describe the SINRs at full load of users who take the strongest of `gains[..., cell]`."""
    signal = gains.max(axis=-1)
    sinrs = signal / (1 + gains.sum(axis=-1, dtype=float) - signal)
    percentiles_db = np.percentile(10 * np.log10(sinrs), PERCENTILES)
    return [*_row(label, percentiles_db), f"{np.log2(1 + sinrs).mean():.2f}"]


def _dropped(scenario: Scenario, users: int) -> Attachments:
    """Return as many drops as hold so many users."""
    scenario = scenario.replace(channel={"fading": "none"})
    each = scenario.num_cells * sum(group.count for group in scenario.users)
    envs = OFDMAVectorEnv(users // each, scenario)
    envs.reset(seed=0)
    assert envs._simulator.world.network
    return envs._simulator.world.network.attachments


def _with_environment_heights(scenario: Scenario, drops: Attachments) -> np.ndarray:
    """Return the gains by note 1 of Table 7.4.1-1, where a high user may have a higher h_E."""
    assert scenario.cell
    model, rng, gains = drops.model, np.random.default_rng(0), drops.gains.astype(float)
    carrier_hz, sectors = scenario.radio.carrier_hz, model.antenna.sectors
    for at in map(tuple, np.argwhere(model.heights_m[drops.ues["floor"]] > 13.5)):
        ue = drops.ues[at]
        height_m = model.heights_m[ue["floor"]]
        high = scenario.cell.model_copy(update={"user_height_m": height_m})
        for site, path in enumerate(drops.paths[at]):
            ground_m = max(abs(offset_from(model.shifts, model.sites[site], ue["point"])), 35)
            odds = ((height_m - 13) / 10) ** 1.5 * 1.25 * (ground_m / 100) ** 3
            if rng.random() < 1 / (1 + odds * np.exp(-ground_m / 150)):
                continue
            drop_m = rng.choice(np.arange(12, height_m - 1, 3)) - 1  # so that h_E is 1 m again
            heights = {"user_height_m": height_m - drop_m, "base_height_m": 25 - drop_m}
            lowered = new_path_loss(high.model_copy(update=heights), carrier_hz)
            seen = path["draw"] < sight_probability(
                model.sight, ground_m - ue["inside_m"], height_m
            )
            ours_db = loss_db(new_path_loss(high, carrier_hz), ground_m, bool(seen))
            excess_db = max(loss_db(lowered, ground_m, True) - ours_db, 0)
            gains[at][site * sectors : (site + 1) * sectors] /= 10 ** (excess_db / 10)
    return gains


def approximations_table() -> Table:
    """Show what the number of sites, the indoor loss and the environment height do to the SINR."""
    preset, rows = Scenario.load("network"), []
    for sites in (3, 7, 19):
        scenario = preset.replace(network={"sites": sites, "site_loads": []})
        rows.append(_sinr_row(f"The preset, with {sites} sites", _dropped(scenario, 30_000).gains))
    macro = URBAN_MACRO.replace(radio={"carrier_hz": 3.5e9}, network={"high_loss_share": 0})
    drops = _dropped(macro, 30_000)
    below = _dropped(macro.replace(network={"indoor_loss": "below-6-ghz"}), 30_000)
    rows += [
        _sinr_row("Urban macro at 3.5 GHz", drops.gains),
        _sinr_row('The same, with "below-6-ghz"', below.gains),
        _sinr_row("Urban macro, with drawn heights", _with_environment_heights(macro, drops)),
    ]
    return Table("", ["Long-run SINR, dB", *HEADINGS, "Mean capacity, bit/s/Hz"], rows)


def handover_table() -> Table:
    """Count the handovers of outdoor users at 120 km/h."""
    users, rows = [{"count": 5, "speed_kmh": 120}], []
    for trigger_s in (0, 0.16, 0.48):
        network = {"sites": 7, "indoor_share": 0, "time_to_trigger_s": trigger_s}
        scenario = URBAN_MACRO.replace(network=network, users=users, radio={"resources": 1})
        result = evaluate(baselines.make("pf", scenario), scenario, episodes=4, frames=10_000)
        figures = f"{result.handovers_per_s:.2f}", f"{result.ping_pong_share:.0%}"
        rows.append([f"{trigger_s:g}", *figures])
    return Table("", ["Time to trigger, s", "Handovers of a user, 1/s", "Ping-pongs"], rows)


TABLES = {
    "calibration": calibration_table,
    "distant": distant_table,
    "approximations": approximations_table,
    "handover": handover_table,
}
