"""The stages of a network that run once for all its cells, and so take an env."""

from ofdma_env.compiled.stages import Stage, stage
from ofdma_env.core.arrays import Flags, Integers, Records, Singles
from ofdma_env.mac.grant import Grants, grant_of
from ofdma_env.phy.fading.rayleigh import fading_stages
from ofdma_env.phy.network.attachment import Attachments, measure_and_hand_over
from ofdma_env.phy.network.radio_links import (
    RadioLinks,
    divide_by_noise,
    measure_first_interference,
    set_means,
    sum_interference,
)
from ofdma_env.phy.network.x2 import X2, describe_user, note_transmissions, pass_summaries
from ofdma_env.phy.nr.tdd import slot_elements
from ofdma_env.sim.handover import handover_stages
from ofdma_env.sim.world import World


def coupling_stages(world: World) -> list[Stage]:
    """Return the env's stages between its cells' grants and their transmissions."""
    if not (network := world.network):
        return []
    mac = world.scheduler.mac
    downlink = slot_elements(mac.scenario) > 0
    state = network.radio, network.attachments, network.x2
    sent = mac.known.clock.flows, mac.grants, downlink
    return [couple_cells.on(*sent, *state, world.channel.snr.true).for_env()]


def mobility_stages(world: World) -> list[Stage]:
    """Return the env's stages before its cells prepare a frame."""
    if not (network := world.network):
        return []
    attachments, radio = network.attachments, network.radio
    frames, resources = world.known.clock.frames, world.known.link.resources
    stages = [
        move_and_hand_over.on(frames, attachments, radio, network.x2, world.totals.cells),
        *handover_stages(world, attachments),
    ]
    for links in (radio.serving, radio.interfering):
        stages += fading_stages(radio.frames, links.fading, links.means, resources, links.snrs)
    stages.append(measure_first_interference.on(radio, attachments))
    return [one.for_env() for one in stages]


@stage
def couple_cells(
    env: int,
    flows: Records,
    grants: Grants,
    downlink: Flags,
    radio: RadioLinks,
    attachments: Attachments,
    x2: X2,
    snr: Singles,
) -> None:
    """Turn the true SNRs into SINRs, by what all cells send. An uplink slot is not measured."""
    if not downlink[radio.frames[env] % len(downlink)]:
        return
    powers, cells = radio.powers[env], len(grants.lengths)
    for cell in range(cells):
        powers[cell][:] = 0.0
        for sent in grant_of(grants, cell):
            powers[cell, sent.resource] += sent.share * sent.power * (sent.rate > 0)
    sum_interference(radio, attachments, env)
    for index in range(radio.noise.shape[1]):
        ue = attachments.ues[env, index]
        divide_by_noise(snr[env * cells + ue.cell, ue.place], radio.noise[env, index])
    for cell in range(cells):
        note_transmissions(x2, radio, attachments, env, cell, flows[0], grant_of(grants, cell))


@stage
def move_and_hand_over(
    env: int, frames: Integers, attachments: Attachments, radio: RadioLinks, x2: X2, totals: Records
) -> None:
    """Bring the long-run gains up to the coming frame, and what the cells know of each other."""
    first = env * x2.loads.shape[1]
    frame = radio.frames[env] = frames[first]
    measure_and_hand_over(attachments, env, frame, totals[first:])
    for move in attachments.moves[env][: attachments.move_counts[env]]:
        describe_user(x2, attachments, env, move[0, 0], move[0, 1])
    period = attachments.period_frames if frame else 1
    for index in range(frame % period, attachments.ues.shape[1], period):
        ue = attachments.ues[env, index]
        set_means(radio, attachments, env, index)
        describe_user(x2, attachments, env, ue.cell, ue.place)
    if frame % x2.period_frames == 0:
        pass_summaries(x2, env)
