"""The same cell in Sionna: TDL-A, its frequency response, Shannon rates and proportional fair.

It has no queues, meters or observations, so it does less than our frame does.
"""

import time
from collections.abc import Callable
from typing import Any

import torch
from sionna.phy.channel import cir_to_ofdm_channel, subcarrier_frequencies
from sionna.phy.channel.tr38901 import TDL
from sionna.sys import PFSchedulerSUMIMO
from timers import Timer, fastest

from ofdma_env import Scenario

EAGER = ((1, 100), (2, 100), (2, 50), (4, 25), (8, 10), (16, 10), (64, 10))  # cells and frames
COMPILED = ((1, 100), (4, 25))
TIMED_FRAMES = 1600
LABEL = "Sionna, {} cells, {} frames a draw, torch.compile {}"


def fastest_sionna(scenario: Scenario) -> Timer:
    """Try its settings on one thread, and return the best.

    Each draw of its channel starts anew, so short draws are quicker but make a poorer episode.
    """
    torch.set_num_threads(1)
    settings = [(*size, False) for size in EAGER] + [(*size, True) for size in COMPILED]
    return fastest({LABEL.format(*own): _timer(scenario, *own) for own in settings})


def tdl_powers(scenario: Scenario, cells: int, frames: int, speed_kmh: float) -> Callable[[], Any]:
    """Return what draws the power gains of TDL-A as `[cell, user, frame, resource]`."""
    radio, users = scenario.radio, scenario.num_users
    model = TDL("A", scenario.channel.delay_spread_s, radio.carrier_hz, min_speed=speed_kmh / 3.6)
    frequencies = subcarrier_frequencies(radio.resources, radio.resource_bandwidth_hz)

    def draw() -> Any:
        gains = cir_to_ofdm_channel(frequencies, *model(cells * users, frames, 1 / radio.frame_s))
        return (gains.real.square() + gains.imag.square()).reshape(cells, users, frames, -1)

    return draw


def _timer(scenario: Scenario, cells: int, frames: int, compiled: bool) -> Timer:
    radio, users = scenario.radio, scenario.num_users
    powers = tdl_powers(scenario, cells, frames, speed_kmh=3)
    scheduler = PFSchedulerSUMIMO(users, radio.resources, 1, batch_size=cells)
    mean_snrs = 10 ** (2 * torch.rand(cells, users, 1, 1))

    def draw_rates() -> Any:
        return torch.log2(1 + mean_snrs * powers()).permute(2, 0, 3, 1)[:, :, None].contiguous()

    def serve(achieved: Any, rates: Any) -> Any:
        return (rates * scheduler(achieved, rates)[..., 0]).sum(dim=(1, 2))

    steps: list[Callable[..., Any]] = [draw_rates, serve]
    draw, step = (torch.compile(one, dynamic=False) if compiled else one for one in steps)

    @torch.no_grad()
    def timer() -> float:
        draws = max(TIMED_FRAMES // (cells * frames), 1)
        start, achieved = time.perf_counter(), torch.zeros(cells, users)
        for _ in range(draws):
            for rates in draw():
                achieved = step(achieved, rates)
        return (time.perf_counter() - start) / (draws * frames * cells)

    return timer
