"""All the state of a batch, and how an episode is drawn."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ofdma_env.core.arrays import Doubles, Integers
from ofdma_env.core.seeds import RandomStream, RngFor
from ofdma_env.core.state import PerCell, Scratch
from ofdma_env.mac.control.sleep import SPENT, KeptReports, new_kept_reports
from ofdma_env.mac.grant_history import new_history
from ofdma_env.mac.grant_log import GrantLog, new_grant_log
from ofdma_env.mac.transmission import Reception, new_reception
from ofdma_env.phy.channel import ChannelState, new_channel, start_channel
from ofdma_env.phy.csi_reports import new_reports
from ofdma_env.phy.network.attachment import VACANT
from ofdma_env.phy.network.state import NetworkState, new_network, start_network
from ofdma_env.phy.snr import new_snr
from ofdma_env.qos.ledger import Ledger
from ofdma_env.qos.outcomes import HeldSums, new_held_sums
from ofdma_env.qos.statistics import Totals
from ofdma_env.scenario import Scenario
from ofdma_env.sim.actions.base import ActionType
from ofdma_env.sim.interface import Interface
from ofdma_env.sim.links.base import Downlink
from ofdma_env.sim.scheduler_side import SchedulerSide, new_scheduler_side
from ofdma_env.sim.scheduler_state import SchedulerState
from ofdma_env.traffic.churn import ChurnState, draw_absences, new_churn, start_churn
from ofdma_env.traffic.queues import FATE
from ofdma_env.traffic.sources import TrafficState, new_traffic, start_traffic
from ofdma_env.traffic.timeline import segment_under


class Outputs(NamedTuple):
    """What a batch is asked to keep beyond its observations."""

    pictures: bool = False
    grant_log: bool = False
    payments: bool = False
    packets: bool = False  # their delays
    spending: bool = False  # each frame's, for a user's own reward


NO_OUTPUTS, SCORED = Outputs(), Outputs(packets=True)


class World(NamedTuple):
    """A batch of envs, each about to decide a frame. Arrays have a row for each cell of each."""

    scheduler: SchedulerSide
    channel: ChannelState
    network: NetworkState | None
    kept_reports: KeptReports | None  # if the cell can sleep
    churn: ChurnState
    traffic: TrafficState
    link_state: Any
    ledger: Ledger | None
    reception: Scratch[Reception]
    history: PerCell[Integers | None]  # [cell, frame, resource, tick]: who held it, for pictures
    grant_log: GrantLog | None
    holds: PerCell[Integers]  # [env]: for how many frames the coming action holds
    held: HeldSums | None
    reward_states: PerCell[Doubles]  # what a user's own reward keeps from frame to frame
    spent: PerCell[Doubles]  # [cell, key of SPENT]: what that is told; of no key unless wanted

    @property
    def known(self) -> SchedulerState:
        """The part that a scheduler may know."""
        return self.scheduler.mac.known

    @property
    def totals(self) -> Totals:
        """The sums over each episode so far."""
        return self.scheduler.totals

    @property
    def downlink(self) -> Downlink:
        """The part that the link works on."""
        mac, olla = self.scheduler.mac, self.scheduler.olla
        sending = mac.grants, self.channel.snr.true, self.traffic, self.reception
        fates = self.ledger.fates if self.ledger else np.zeros((mac.scenario.num_flows, 0), FATE)
        return Downlink(mac.known, mac.keys, olla, *sending, self.totals, self.grant_log, fates)


def new_world(
    scenario: Scenario,
    interface: Interface,
    envs: int,
    outputs: Outputs = NO_OUTPUTS,
    action: ActionType[Any] | None = None,
) -> World:
    """Allocate a batch. Each env needs `draw_episode` before its first frame."""
    scheduler = new_scheduler_side(
        scenario, interface, envs, outputs.payments, action, outputs.packets
    )
    mac, known, cells = scheduler.mac, scheduler.mac.known, envs * scenario.num_cells
    sleeps = scheduler.action.sleeps
    changes_snr = interface.olla or interface.power_subbands > 0 or not mac.model.additive or sleeps
    reports = new_reports(scenario, mac.model.cqi_table, known.mean_snrs, known.report_ages)
    network = None
    if mac.neighbourhood:
        network = new_network(scenario, envs, reports, mac.neighbourhood, mac.link_snr)
    return World(
        scheduler=scheduler,
        channel=new_channel(scenario, new_snr(scenario, known.snr, changes_snr), reports),
        network=network,
        kept_reports=new_kept_reports(known.snr, mac.link_snr) if sleeps else None,
        churn=new_churn(scenario, known.present),
        traffic=new_traffic(scenario, cells),
        link_state=mac.model.new_state(known, mac.status),
        ledger=mac.model.new_ledger(known.clock.flows, outputs.packets, cells),
        reception=new_reception(scenario),
        history=new_history(known.link, cells) if outputs.pictures else None,
        grant_log=new_grant_log(scenario, cells) if outputs.grant_log else None,
        holds=np.ones(envs, np.int64),
        held=new_held_sums(cells, scenario.num_flows) if interface.hold_frames > 1 else None,
        reward_states=np.zeros(cells),
        spent=np.zeros((cells, len(SPENT) if outputs.spending else 0)),
    )


def draw_episode(world: World, env: int, rng: np.random.Generator) -> None:
    """Draw all that is random in an env's next episode, from a number for each cell."""
    model, known = world.scheduler.mac.model, world.known
    scenario, first = model.scenario, env * model.scenario.num_cells
    keys = rng.bit_generator.random_raw(scenario.num_cells).tolist()
    for cell, key in enumerate(keys, start=first):
        rng_for = partial(_generator, key)
        start_channel(world.channel, cell, scenario, rng_for)
        start_traffic(world.traffic, cell, known.clock.flows[0], rng_for(RandomStream.TRAFFIC))
        model.start(world.link_state, cell, rng_for)
        if known.users_can_leave:
            start_churn(world.churn, cell, rng_for(RandomStream.CHURN))
    if scenario.ranges:
        _draw_ranges(world, slice(first, first + len(keys)), partial(_generator, keys[0]))
    if world.network:
        start_network(world.network, env, scenario, partial(_generator, keys[0]))
        vacant = world.network.attachments.occupants[env] == VACANT
        world.churn.visits["vacant"][first : first + len(keys)] = vacant


def _draw_ranges(world: World, cells: slice, rng_for: RngFor) -> None:
    """Draw one load, and one share of users who are present, for all the cells of an env."""
    mac, timeline = world.scheduler.mac, world.scheduler.timeline
    if mac.load is not None:
        mac.load[cells] = load = rng_for(RandomStream.LOAD).choice(timeline.loads[1:])
        mac.known.clock.segments[cells] = segment_under(timeline, 0, load)
    draw_absences(world.churn.visits[cells], mac.scenario, rng_for(RandomStream.PRESENCE))


def _generator(key: int, stream: RandomStream) -> np.random.Generator:
    return np.random.default_rng([key, stream])
