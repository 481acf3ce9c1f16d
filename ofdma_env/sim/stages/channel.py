"""Bring a cell's true SNRs, and what the scheduler is told of them, up to the coming frame."""

from ofdma_env.compiled.stages import Stage
from ofdma_env.phy.csi_reports import report_csi, report_means
from ofdma_env.phy.fading.rayleigh import fading_stages
from ofdma_env.phy.fading.replay import replay_gains
from ofdma_env.phy.interference import add_interference, switch_neighbours
from ofdma_env.phy.network.link_reports import report_links
from ofdma_env.phy.network.radio_links import copy_serving_links, measure_interference
from ofdma_env.phy.placement import follow_logs, move_users
from ofdma_env.phy.snr import add_errors, estimate_exactly
from ofdma_env.phy.wiener import predict_channels
from ofdma_env.sim.stages.control import hearing_stages
from ofdma_env.sim.world import World
from ofdma_env.traffic.churn import join_and_leave


def channel_stages(world: World) -> list[Stage]:
    """Return the stages from the users' places to the estimate, and to who is present."""
    (placement, fading, _, snr, interference, reports, wiener), known = world.channel, world.known
    frames, users, resources = known.clock.frames, placement.users, known.link.resources
    stages = _true_snr_stages(world)
    if snr.error_variance > 0:
        stages.append(add_errors.on(snr, users, resources))
    elif snr.estimate is not snr.true:
        stages.append(estimate_exactly.on(snr))
    if network := world.network:
        links = network.radio, network.x2.known.user_id
        if network.link_reports:
            stages.append(report_links.on(*links, reports, network.link_reports, snr.estimate))
        stages.append(measure_interference.on(*links, snr.estimate))
    if interference:
        stages.append(switch_neighbours.on(frames, interference, resources))
        stages.append(add_interference.on(interference, snr.true))
        if snr.estimate is not snr.true:
            stages.append(add_interference.on(interference, snr.estimate))
    if world.scheduler.mac.scenario.reports:
        stages.append(report_csi.on(frames, reports, users, resources, snr.estimate))
    else:
        stages.append(report_means.on(users, known.mean_snrs))
    if wiener and fading:
        stages.append(predict_channels.on(frames, wiener, fading, reports, snr.estimate))
    stages += hearing_stages(world)
    if known.users_can_leave:
        queues = known.queues.states, known.outcomes
        stages.append(join_and_leave.on(known.clock, world.churn, snr, *queues))
    return stages


def _true_snr_stages(world: World) -> list[Stage]:
    (placement, fading, replay, snr, *_), known = world.channel, world.known
    frames, users, stages = known.clock.frames, placement.users, []
    if network := world.network:
        return [copy_serving_links.on(network.radio, network.x2.known.user_id, users, snr.true)]
    if users["placed"].any():
        stages.append(move_users.on(frames, placement))
    if len(placement.logged_snrs_db):
        stages.append(follow_logs.on(frames, placement))
    if replay:
        stages.append(replay_gains.on(frames, replay, users, snr.true))
    if fading:
        stages += fading_stages(frames, fading, users, known.link.resources, snr.true)
    return stages
