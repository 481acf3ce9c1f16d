"""An episode's channel, arrivals and presence, which do not depend on the policy."""

from typing import NamedTuple

import numpy as np
from gymnasium.utils import seeding

from ofdma_env.compiled.handle import Handle
from ofdma_env.compiled.jit import entry
from ofdma_env.compiled.simd import padded
from ofdma_env.core.arrays import Doubles, Flags, Integers, Singles
from ofdma_env.core.errors import InputError
from ofdma_env.mac.harq import feedback_delay_frames
from ofdma_env.mac.transmission import draw_bler_gain
from ofdma_env.scenario import Scenario
from ofdma_env.sim.interface import Interface
from ofdma_env.sim.simulator import Simulator

MAX_GIB = 4
SNR_SLACK = 1.0002  # covers what the link allows for rounding


class Future(NamedTuple):
    """An episode. With delayed feedback, a frame is scored for what was sent before it."""

    first_sent: int  # the first frame whose transmissions are scored
    first_scored: int
    lag: int  # from a transmission to its score
    snrs: Singles  # [frame - first_sent, flow, padded resource]: with the gap and the BLER draw
    arrived_bits: Doubles  # [frame, flow]
    present: Flags  # [frame, flow]
    segments: Integers  # [frame]


def record_future(scenario: Scenario, seed: int, warmup: int) -> Future:
    """Run an episode without serving anyone, and keep what came."""
    frames = scenario.episode_frames
    flows = scenario.num_flows
    lag = feedback_delay_frames(scenario)
    first_sent = max(warmup - lag, 0)
    shape = (max(frames - lag - first_sent, 0), flows, padded(scenario.radio.resources))
    if 4 * shape[0] * shape[1] * shape[2] + 200 * frames * flows > MAX_GIB * 2**30:
        raise InputError(
            f"the bound holds an episode in memory, at most {MAX_GIB} GiB; use fewer frames"
        )
    future = Future(
        first_sent=first_sent,
        first_scored=warmup,
        lag=lag,
        snrs=np.zeros(shape, np.float32),
        arrived_bits=np.zeros((frames, flows)),
        present=np.zeros((frames, flows), bool),
        segments=np.zeros(frames, np.int64),
    )
    simulator = Simulator(scenario, Interface(action="assignment"), envs=1)
    simulator.reset(0, seeding.np_random(seed)[0])
    nobody = np.full(scenario.radio.resources, flows, np.float32)
    world = simulator.world
    handle = Handle((world.known, world.channel.snr.true, world.link_state.waterfall))
    for _ in range(frames):
        _note_frame(handle, future)
        simulator.step(nobody, nobody.shape)
    return future


@entry
def _note_frame(handle: Handle, future: Future) -> None:
    known, true_snr, waterfall = handle.contents
    frame, link, flows = known.clock.frames[0], known.link, known.clock.flows[0]
    future.segments[frame], row = known.clock.segments[0], frame - future.first_sent
    for index in range(len(flows)):
        user = flows[index].user
        future.arrived_bits[frame, index] = known.queues.states[0, index].arrived_bits
        future.present[frame, index] = known.present[0, user]
        for resource in range(link.resources if 0 <= row < len(future.snrs) else 0):
            gain = flows[index].snr_scale * SNR_SLACK
            if waterfall.slope:
                gain *= draw_bler_gain(waterfall, link, 0, frame, len(flows), index, resource)
            future.snrs[row, index, resource] = min(true_snr[0, user, resource] * gain, 1e30)
