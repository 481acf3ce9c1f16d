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
from timers import Timer

from ofdma_env import Scenario

EAGER = ((1, 100), (4, 25), (4, 100), (16, 25), (64, 10))  # cells, and frames drawn at a time
COMPILED = ((16, 100), (64, 25))
TIMED_FRAMES = 3200


def fastest_sionna(scenario: Scenario) -> tuple[str, Timer]:
    """Try its settings on one thread, and return the best with its timer."""
    torch.set_num_threads(1)
    timers = {}
    for compiled, sizes in ((False, EAGER), (True, COMPILED)):
        for cells, frames in sizes:
            label = f"{cells} cells, {frames} frames a draw" + ", torch.compile" * compiled
            timers[label] = timer = _timer(scenario, cells, frames, compiled)
            timer()
    times = {label: min(timer(), timer()) for label, timer in timers.items()}
    for label, seconds in times.items():
        print(f"Sionna, {label}: {1 / seconds:,.0f} frames/s")
    best = min(times, key=times.__getitem__)
    return best, timers[best]


def _timer(scenario: Scenario, cells: int, frames: int, compiled: bool) -> Timer:
    radio, users = scenario.radio, scenario.num_users
    model = TDL("A", scenario.channel.delay_spread_s, radio.carrier_hz, min_speed=3 / 3.6)
    frequencies = subcarrier_frequencies(radio.resources, radio.resource_bandwidth_hz)
    scheduler = PFSchedulerSUMIMO(users, radio.resources, 1, batch_size=cells)
    mean_snrs = 10 ** (2 * torch.rand(cells, users, 1, 1))

    def draw_rates() -> Any:
        gains = cir_to_ofdm_channel(frequencies, *model(cells * users, frames, 1 / radio.frame_s))
        powers = (gains.real.square() + gains.imag.square()).reshape(cells, users, frames, -1)
        return torch.log2(1 + mean_snrs * powers).permute(2, 0, 3, 1)[:, :, None].contiguous()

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
