"""Time the NR link and the network beside a plain cell and beside Sionna, in one run.

Run `python benchmarks/nr_and_network.py` on an idle machine. `--alone` leaves out Sionna.
"""

import sys

from scaling import peak_bytes
from timers import BATCH, medians, scheduling, scoring, stepping

from agents.learning.variants import rescale
from ofdma_env import OFDMAVectorEnv, Scenario

STEPS = 200


def hexagons(sites: int, sectors: int) -> Scenario:
    """Return urban macro with 10 walking full-buffer users a cell, on 24 resources."""
    antenna = {"sectors": sectors, "antenna_elements": 10, "tilt_deg": 12}
    return Scenario(
        episode_frames=10**6,
        cell={"path_loss": "uma"},
        network={"sites": sites, **antenna},
        users=[{"count": 10}],
    )


def _memory(scenario: Scenario) -> int:
    return peak_bytes(lambda: OFDMAVectorEnv(1, scenario).reset())


def main() -> None:
    """Print the times of one cell's frame, and their ratios."""
    radio = {"resources": 25, "frame_s": 0.0005, "slots": 1}
    full = Scenario(radio=radio, link={"model": "nr"}, users=[{"count": 32, "snr_db": [0, 20]}])
    mixed = rescale(Scenario.load("mixed"), users=2).replace(radio=radio, link={"model": "nr"})
    network, cqi = Scenario.load("network"), {"model": "nr-cqi"}
    groups = [dict(group) | {"places": None} for group in network.users]
    alone = network.replace(network=None, cell={"radius_m": 115}, users=groups)
    filled = [g | {"count": n} for g, n in zip(groups, network.group_places, strict=True)]
    macro, small, large = hexagons(19, 3), hexagons(19, 1), hexagons(189, 1)
    timers = {
        "pf, nr": scheduling("pf", full, STEPS),
        "pf, nr-cqi": scheduling("pf", full.replace(link=cqi), STEPS),
        "evaluate pf, nr": scoring("pf", full, episodes=8),
        "weights, nr": stepping(OFDMAVectorEnv(BATCH, mixed), STEPS),
        "weights, nr-cqi": stepping(OFDMAVectorEnv(BATCH, mixed.replace(link=cqi)), STEPS),
        "network": stepping(OFDMAVectorEnv(7, network), STEPS),
        "alone": stepping(OFDMAVectorEnv(63, alone, olla=True), STEPS),
        "alone, every place taken": stepping(
            OFDMAVectorEnv(63, alone.replace(users=filled), olla=True), STEPS
        ),
        "57 cells": stepping(OFDMAVectorEnv(1, macro), STEPS),
        "57 cells, pf, nr": scheduling("pf", macro.replace(link={"model": "nr"}), STEPS, 1),
        "19 cells": stepping(OFDMAVectorEnv(1, small), STEPS),
        "189 cells": stepping(OFDMAVectorEnv(1, large), STEPS),
    }
    if "--alone" not in sys.argv:
        from peer_nr import fastest_sionna_nr, sionna_network

        timers |= {
            "Sionna, nr": fastest_sionna_nr(full),
            "Sionna, 57 cells": sionna_network(57, 10, 24),
        }
    times = medians(timers) | {"a second over 57": 1 / 57}
    for label in timers:
        print(f"{label:28}{times[label] * 1e6:8.1f} us")
    for label, slower, faster in (
        ("pf on nr, times Sionna", "Sionna, nr", "pf, nr"),
        ("The same, by evaluate", "Sionna, nr", "evaluate pf, nr"),
        ("Cost of nr under pf", "pf, nr", "pf, nr-cqi"),
        ("Cost of nr under weights", "weights, nr", "weights, nr-cqi"),
        ("Cost of the network", "network", "alone"),
        ("The same, at equal spaces", "network", "alone, every place taken"),
        ("TTIs of 57 cells a second", "a second over 57", "57 cells"),
        ("The same under pf on nr", "a second over 57", "57 cells, pf, nr"),
        ("That, times Sionna", "Sionna, 57 cells", "57 cells, pf, nr"),
    ):
        print(f"{label:28}{times[slower] / times[faster]:10.2f}" if slower in times else "")
    few, many = _memory(small), _memory(large)
    growth = 189 * times["189 cells"] / (19 * times["19 cells"])
    print(f"From 19 cells to 189: {growth:.1f} x the time, {many / few:.1f} x the memory")


if __name__ == "__main__":
    main()
