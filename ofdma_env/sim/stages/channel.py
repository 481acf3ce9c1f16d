"""Bring a cell's true SNRs, and what the scheduler is told of them, up to the coming frame."""

from ofdma_env.compiled.simd import copy_row
from ofdma_env.compiled.stages import Stage, stage
from ofdma_env.core.arrays import Doubles, Integers, Records, Singles
from ofdma_env.mac.olla import Olla, apply_margins
from ofdma_env.phy.csi_reports import Reports, report
from ofdma_env.phy.fading.replay import Replay, replay_gains
from ofdma_env.phy.interference import Interference, interfere, switch_neighbours
from ofdma_env.phy.placement import Placement, follow_logs, move_users
from ofdma_env.phy.snr import Snr, add_errors
from ofdma_env.sim.stages.fading import fading_stages
from ofdma_env.sim.stages.network import measure_interference, report_each_link, tune_in
from ofdma_env.sim.world import World


def channel_stages(world: World) -> list[Stage]:
    """Return the stages from the users' places to the estimate."""
    (placement, _, _, snr, interference, reports), frames = world.channel, world.frames
    users, resources, network, stages = (
        placement.users,
        world.link.resources,
        world.network,
        _truth_stages(world),
    )
    if snr.error_variance > 0:
        stages.append(estimate_with_errors.on(snr, users, resources))
    elif snr.distinct:
        stages.append(estimate_exactly.on(snr))
    if network:
        air, user_ids = network.air, network.x2.known.user_id
        if len(network.link_reports.latest):
            stages.append(
                report_each_link.on(air, user_ids, reports, network.link_reports, snr.estimate)
            )
        stages.append(measure_interference.on(air, user_ids, snr.estimate))
    if interference.active.shape[1]:
        stages.append(add_interference.on(frames, interference, snr, resources))
    if reports.enabled:
        stages.append(report_csi.on(frames, reports, users, resources, snr.estimate))
    else:
        stages.append(report_means.on(users, reports.mean_snrs))
    if world.olla.target > 0:
        stages.append(back_off_by_olla.on(world.olla, world.loops, snr.estimate))
    return stages


def _truth_stages(world: World) -> list[Stage]:
    (placement, fading, replay, snr, _, _), frames, stages = world.channel, world.frames, []
    if network := world.network:
        return [tune_in.on(network.air, network.x2.known.user_id, placement.users, snr.true)]
    if placement.users["placed"].any():
        stages.append(walk.on(frames, placement))
    if len(placement.logged_snrs_db):
        stages.append(play_snr_logs.on(frames, placement))
    if len(replay.amplitudes):
        return [*stages, replay_channel.on(frames, replay, placement.users, snr.true)]
    return stages + fading_stages(frames, fading, placement.users, world.link.resources, snr.true)


@stage
def walk(cell: int, frames: Integers, placement: Placement) -> None:
    """Move the users that have a place, and set their mean SNRs by path loss and shadowing."""
    move_users(placement, cell, frames[cell])


@stage
def play_snr_logs(cell: int, frames: Integers, placement: Placement) -> None:
    """Set the mean SNRs of the users that have a log."""
    follow_logs(placement, cell, frames[cell])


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
