"""What each user of a network receives: its own cell's signal, and what the others really send.

    noise[ue, r] = 1 + sum over its neighbours of faded gain x power[cell, r]
                     + sum over the distant cells of long-run gain x power[cell, r]

So the one approximation is that a distant cell's link does not fade. Each other link fades
independently, as the scenario's channel does, at its user's speed.
"""

from typing import NamedTuple

import numpy as np

from ofdma_env.compiled.jit import inline, kernel
from ofdma_env.compiled.products import multiply
from ofdma_env.compiled.simd import (
    SIMD_WIDTH,
    aligned_zeros,
    copy_row,
    load,
    padded,
    splat,
    store,
)
from ofdma_env.compiled.stages import stage
from ofdma_env.core.arrays import Integers, Records, Singles
from ofdma_env.core.state import PerCell, zeros
from ofdma_env.phy.fading.rayleigh import Fading, new_fading
from ofdma_env.phy.network.attachment import (
    VACANT,
    Attachments,
    neighbour_count,
    neighbour_gain,
    ue_groups,
)
from ofdma_env.phy.placement import USER
from ofdma_env.scenario import Scenario


class FadingLinks(NamedTuple):
    """Links that fade. The fading's stages take each env for a cell, and each link for a user."""

    fading: Fading
    means: PerCell[Records]  # [env, link] of USER
    snrs: PerCell[Singles]  # [env, link, padded resource], at even power


class RadioLinks(NamedTuple):
    """The links and the powers of a batch of networks."""

    frames: PerCell[Integers]  # [env]
    serving: FadingLinks  # one for each ue
    interfering: FadingLinks  # for each ue, one for each of its neighbours
    powers: PerCell[Singles]  # [env, cell, padded resource]: of the last downlink frame
    distant: PerCell[Singles]  # [env, ue, padded resource]: the distant cells' interference then
    noise: PerCell[Singles]  # [env, ue, padded resource]: with all of that frame's interference


def new_radio_links(scenario: Scenario, envs: int) -> RadioLinks:
    """Allocate the links of a batch. At first, users measure every cell at even power."""
    ues, row = len(ue_groups(scenario)), padded(scenario.radio.resources)

    def links(count: int) -> FadingLinks:
        means, snrs = zeros((envs, count), USER), aligned_zeros(envs, count, row)
        return FadingLinks(new_fading(scenario, envs, count), means, snrs)

    powers = aligned_zeros(envs, scenario.num_cells, row)
    powers[:, :, : scenario.radio.resources] = 1.0
    return RadioLinks(
        frames=zeros(envs, np.int64),
        serving=links(ues),
        interfering=links(ues * neighbour_count(scenario)),
        powers=powers,
        distant=aligned_zeros(envs, ues, row),
        noise=aligned_zeros(envs, ues, row),
    )


@inline
def set_means(radio: RadioLinks, attachments: Attachments, env: int, ue: int) -> None:
    """Give a user's links their long-run gains."""
    ranks, own = attachments.neighbours.shape[2], attachments.ues[env, ue].cell
    radio.serving.means[env, ue].mean_snr = attachments.gains[env, ue, own]
    for rank in range(ranks):
        gain = neighbour_gain(attachments, env, ue, rank)
        radio.interfering.means[env, ue * ranks + rank].mean_snr = gain


@kernel
def sum_interference(radio: RadioLinks, attachments: Attachments, env: int) -> None:
    """Set each user's `distant` and `noise`, at the cells' `powers`."""
    powers, ranks = radio.powers[env], attachments.neighbours.shape[2]
    distant = radio.distant[env]
    distant[:] = 0.0
    multiply(attachments.distant_gains[env], powers, distant, 1.0, distant)
    for ue in range(len(distant)):
        neighbours = attachments.neighbours[env, ue]
        for start in range(0, powers.shape[1], SIMD_WIDTH):
            noise = load(distant[ue], start)
            for rank in range(ranks):
                faded = load(radio.interfering.snrs[env, ue * ranks + rank], start)
                noise += faded * load(powers[neighbours[rank]], start)
            store(radio.noise[env, ue], start, noise + splat(1.0))


@inline
def divide_by_noise(snr: Singles, noise: Singles) -> None:
    """Turn a padded row of SNRs into SINRs."""
    for start in range(0, len(snr), SIMD_WIDTH):
        store(snr, start, load(snr, start) / load(noise, start))


@inline
def env_of(radio: RadioLinks, user_ids: Integers, cell: int) -> int:
    """Return the env of a row of `user_ids[cell, place]`."""
    return cell // (len(user_ids) // len(radio.frames))


@stage
def measure_first_interference(env: int, radio: RadioLinks, attachments: Attachments) -> None:
    """Give the first frame's reports something to rest on."""
    if radio.frames[env] == 0:
        sum_interference(radio, attachments, env)


@stage
def copy_serving_links(
    cell: int, radio: RadioLinks, user_ids: Integers, users: Records, snr: Singles
) -> None:
    """Give each place the SNR of its user's own link."""
    env = env_of(radio, user_ids, cell)
    for place in range(user_ids.shape[1]):
        ue = user_ids[cell, place]
        if ue == VACANT:
            users[cell, place].mean_snr, snr[cell, place][:] = 0.0, 0.0
        else:
            users[cell, place].mean_snr = radio.serving.means[env, ue].mean_snr
            copy_row(radio.serving.snrs[env, ue], snr[cell, place])


@stage
def measure_interference(cell: int, radio: RadioLinks, user_ids: Integers, snr: Singles) -> None:
    """Put the last frame's interference into the estimate. The coming frame's is not yet known."""
    env = env_of(radio, user_ids, cell)
    for place in range(user_ids.shape[1]):
        if user_ids[cell, place] != VACANT:
            divide_by_noise(snr[cell, place], radio.noise[env, user_ids[cell, place]])
