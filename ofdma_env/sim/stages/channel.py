"""Bring a cell's true SNRs, and what the scheduler is told of them, up to the coming frame."""

from ofdma_env.compiled.simd import copy_row
from ofdma_env.compiled.stages import Stage, stage
from ofdma_env.core.arrays import Doubles, Integers, Records, Singles
from ofdma_env.mac.olla import Olla, apply_margins
from ofdma_env.phy.csi_reports import Reports, report
from ofdma_env.phy.fading.rayleigh import Fading, draw_gains, fade_by_modes, fade_independently
from ofdma_env.phy.fading.replay import Replay, replay_gains
from ofdma_env.phy.interference import Interference, interfere, switch_neighbours
from ofdma_env.phy.placement import Placement, follow_logs, move_users
from ofdma_env.phy.snr import Snr, add_errors
from ofdma_env.sim.world import World


def channel_stages(world: World) -> list[Stage]:
    """Return the stages from the users' places to the estimate."""
    (placement, _, _, snr, interference, reports), frames = world.channel, world.frames
    users, resources, stages = placement.users, world.link.resources, []
    if users["placed"].any():
        stages.append(walk.on(frames, placement))
    if len(placement.logged_snrs_db):
        stages.append(play_snr_logs.on(frames, placement))
    stages.append(_fading_stage(world))
    if snr.error_variance > 0:
        stages.append(estimate_with_errors.on(snr, users, resources))
    elif snr.distinct:
        stages.append(estimate_exactly.on(snr))
    if interference.active.shape[1]:
        stages.append(add_interference.on(frames, interference, snr, resources))
    if reports.enabled:
        stages.append(report_csi.on(frames, reports, users, resources, snr.estimate))
    else:
        stages.append(report_means.on(users, reports.mean_snrs))
    if world.olla.target > 0:
        stages.append(back_off_by_olla.on(world.olla, world.loops, snr.estimate))
    return stages


def _fading_stage(world: World) -> Stage:
    fading, replay, true = world.channel.fading, world.channel.replay, world.channel.snr.true
    frames, users, resources = world.frames, world.channel.placement.users, world.link.resources
    if len(replay.amplitudes):
        return replay_channel.on(frames, replay, users, true)
    if len(fading.sinusoids.ends) == 0:
        return flat_or_iid_fading.on(fading, users, resources, true)
    if fading.modes.shape[1]:
        return selective_fading.on(frames, fading, users, resources, true)
    return independent_fading.on(frames, fading, users, true)


@stage
def walk(cell: int, frames: Integers, placement: Placement) -> None:
    """Move the users that have a place, and set their mean SNRs by path loss and shadowing."""
    move_users(placement, cell, frames[cell])


@stage
def play_snr_logs(cell: int, frames: Integers, placement: Placement) -> None:
    """Set the mean SNRs of the users that have a log."""
    follow_logs(placement, cell, frames[cell])


@stage
def selective_fading(
    cell: int, frames: Integers, fading: Fading, users: Records, resources: int, snr: Singles
) -> None:
    """Fade with the correlation of a delay profile across the resources."""
    fade_by_modes(fading, cell, frames[cell], users[cell], resources, snr[cell])


@stage
def independent_fading(
    cell: int, frames: Integers, fading: Fading, users: Records, snr: Singles
) -> None:
    """Fade each resource on its own, with Doppler."""
    fade_independently(fading, cell, frames[cell], users[cell], snr[cell])


@stage
def flat_or_iid_fading(
    cell: int, fading: Fading, users: Records, resources: int, snr: Singles
) -> None:
    """Draw every gain anew, or else leave it at 1."""
    draw_gains(fading, cell, users[cell], resources, snr[cell])


@stage
def replay_channel(
    cell: int, frames: Integers, replay: Replay, users: Records, snr: Singles
) -> None:
    """Take the gains from the scenario's array."""
    replay_gains(replay, cell, frames[cell], users[cell], snr[cell])


@stage
def estimate_with_errors(cell: int, snr: Snr, users: Records, resources: int) -> None:
    """Draw the estimate around the truth."""
    add_errors(snr, cell, users[cell], resources)


@stage
def estimate_exactly(cell: int, snr: Snr) -> None:
    """Copy the truth into the estimate, which later stages change."""
    for user in range(snr.true.shape[1]):
        copy_row(snr.true[cell, user], snr.estimate[cell, user])


@stage
def add_interference(
    cell: int, frames: Integers, interference: Interference, snr: Snr, resources: int
) -> None:
    """Switch the neighbours' sub-bands, and turn SNRs into SINRs."""
    switch_neighbours(interference, cell, frames[cell], resources)
    interfere(interference, cell, snr.true[cell])
    if snr.distinct:
        interfere(interference, cell, snr.estimate[cell])


@stage
def report_csi(
    cell: int, frames: Integers, reports: Reports, users: Records, resources: int, snr: Singles
) -> None:
    """Replace the estimate by the CSI report that is in use."""
    report(reports, cell, frames[cell], resources, users[cell], snr[cell])


@stage
def report_means(cell: int, users: Records, known_means: Doubles) -> None:
    """Without CSI reports, tell the scheduler each mean SNR at once."""
    for user in range(users.shape[1]):
        known_means[cell, user] = users[cell, user].mean_snr


@stage
def back_off_by_olla(cell: int, olla: Olla, loops: Records, snr: Singles) -> None:
    """Lower the estimate by each user's OLLA margin."""
    apply_margins(olla, loops[cell], snr[cell])
