"""Bring a cell's true SNRs, and what the scheduler is told of them, up to the coming frame."""

from ofdma_env.compiled.simd import copy_row
from ofdma_env.compiled.stages import Stage, stage
from ofdma_env.core.arrays import Doubles, Integers, Records
from ofdma_env.phy.csi_reports import report_csi
from ofdma_env.phy.fading.rayleigh import fading_stages
from ofdma_env.phy.fading.replay import replay_gains
from ofdma_env.phy.interference import Interference, interfere, switch_neighbours
from ofdma_env.phy.placement import follow_logs, move_users
from ofdma_env.phy.snr import Snr, add_errors
from ofdma_env.sim.stages.network import copy_serving_links, measure_interference, report_each_link
from ofdma_env.sim.world import World
from ofdma_env.traffic.churn import Churn, abandon, update_presence
from ofdma_env.traffic.queues import Queues
from ofdma_env.traffic.timeline import Clock, flows_now


def channel_stages(world: World) -> list[Stage]:
    """Return the stages from the users' places to the estimate, and to who is present."""
    (placement, _, _, snr, interference, reports), known = world.channel, world.known
    frames, users, resources = known.clock.frames, placement.users, known.link.resources
    scenario, stages = world.scheduler.mac.scenario, _truth_stages(world)
    if snr.error_variance > 0:
        stages.append(add_errors.on(snr, users, resources))
    elif snr.distinct:
        stages.append(estimate_exactly.on(snr))
    if network := world.network:
        links = network.radio, network.x2.known.user_id
        if network.link_reports:
            stages.append(report_each_link.on(*links, reports, network.link_reports, snr.estimate))
        stages.append(measure_interference.on(*links, snr.estimate))
    if scenario.interference:
        stages.append(add_interference.on(frames, interference, snr, resources))
    if scenario.reports:
        stages.append(report_csi.on(frames, reports, users, resources, snr.estimate))
    else:
        stages.append(report_means.on(users, known.mean_snrs))
    if known.users_can_leave:
        queues = known.queues, known.outcomes
        stages.append(join_and_leave.on(known.clock, world.churn, snr, *queues))
    return stages


def _truth_stages(world: World) -> list[Stage]:
    (placement, fading, replay, snr, _, _), known = world.channel, world.known
    frames, users, stages = known.clock.frames, placement.users, []
    if network := world.network:
        return [copy_serving_links.on(network.radio, network.x2.known.user_id, users, snr.true)]
    if users["placed"].any():
        stages.append(move_users.on(frames, placement))
    if len(placement.logged_snrs_db):
        stages.append(follow_logs.on(frames, placement))
    if len(replay.amplitudes):
        return [*stages, replay_gains.on(frames, replay, users, snr.true)]
    return stages + fading_stages(frames, fading, users, known.link.resources, snr.true)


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
def report_means(cell: int, users: Records, known_means: Doubles) -> None:
    """Without CSI reports, tell the scheduler each mean SNR at once."""
    for user in range(users.shape[1]):
        known_means[cell, user] = users[cell, user].mean_snr


@stage
def join_and_leave(
    cell: int, clock: Clock, churn: Churn, snr: Snr, queues: Queues, outcomes: Records
) -> None:
    """Set who is present, and clear the channel and the queues of each UE that is away."""
    update_presence(churn, cell, clock.frames[cell])
    flows = flows_now(clock, cell)
    for index in range(len(flows)):
        user = flows[index].user
        if not churn.present[cell, user]:
            snr.true[cell, user][:] = 0.0
            snr.estimate[cell, user][:] = 0.0
            if not flows[index].full_buffer:
                abandon(queues.states[cell, index], outcomes[cell, index])
