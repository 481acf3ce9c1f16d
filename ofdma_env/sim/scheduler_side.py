"""The scheduler's side of a frame: OLLA, the features, the allocator, block fitting and the meters.

It has no channel, no traffic and no transmitter. Whatever drives it fills in what the scheduler is
told (see `SchedulerState`), runs these stages in the order of `frame.py`, and takes the grants.
"""

from typing import Any, NamedTuple

import numpy as np

from ofdma_env.compiled.stages import Stage, stage
from ofdma_env.core.arrays import Doubles, Flags, Records, Singles
from ofdma_env.core.state import PerCell, zeros
from ofdma_env.mac.control.sleep import charge_energy
from ofdma_env.mac.olla import Olla, apply_margins, new_olla
from ofdma_env.phy.link import Link, fill_rates
from ofdma_env.qos.accounting import meter_flows, score_frame
from ofdma_env.qos.meters import drain_absent_meters, enter_segment
from ofdma_env.qos.statistics import Totals, new_totals
from ofdma_env.scenario import Scenario
from ofdma_env.sim.actions.base import ActionType
from ofdma_env.sim.feature_names import FEATURE_ROW
from ofdma_env.sim.interface import Interface
from ofdma_env.sim.links.base import link_model
from ofdma_env.sim.links.precautions import CsiSettings
from ofdma_env.sim.mac import Mac, new_mac
from ofdma_env.sim.observations.corrected import Correction, correcting_stages, new_correction
from ofdma_env.sim.observations.extra_features import Extras, extra_feature_stages, new_extras
from ofdma_env.sim.observations.features import Features, new_features, usual_feature_stages
from ofdma_env.sim.observations.grid import Grid, grid_stages, new_grid, note_reports
from ofdma_env.sim.scheduler_state import new_scheduler_state
from ofdma_env.traffic.flows import segment_flow_tables
from ofdma_env.traffic.timeline import Clock, Timeline, flows_now, new_timeline


class SchedulerSide(NamedTuple):
    """The schedulers of a batch."""

    mac: Mac
    action: ActionType[Any]
    action_state: Any
    timeline: Timeline
    olla: Olla
    correction: Correction | None
    is_flat: bool  # whether the observation is the features
    features: Features | None  # of each flow, if they or the grid are observed
    extras: Extras | None
    grid: Grid | None
    totals: Totals
    rewards: PerCell[Doubles]  # of the last frame
    costs: PerCell[Doubles]

    @property
    def observed_features(self) -> Singles:
        """`[cell, entry]`, of no entries unless they are observed."""
        if not self.is_flat:
            return np.zeros((len(self.rewards), 0), np.float32)
        if self.extras:
            return self.extras.joined
        return self.action.flat_features(self.action_state, self._common_rows)

    @property
    def _common_rows(self) -> Records:
        return self.features.rows if self.features else np.zeros(0, FEATURE_ROW)

    def entering_stages(self) -> list[Stage]:
        """Return those that take up the coming frame's requirements, before anything is told."""
        known = self.mac.known
        if len(known.clock.flows) == 1:
            return []
        return [enter_segment.on(known.clock, self.timeline, known.meters)]

    def reading_stages(self) -> list[Stage]:
        """Return those that follow the news of the channel and of who is present."""
        known, stages = self.mac.known, []
        if self.grid:
            stages.append(note_reports.on(known, self.grid))
        if self.correction:
            stages += correcting_stages(self.mac, self.correction)
        if self.olla.targets.any():
            stages.append(apply_margins.on(self.olla, known.loops, known.snr))
        if known.users_can_leave:
            flows, levels = known.clock.flows[0], known.meters.levels
            stages.append(drain_absent_meters.on(flows, known.present, levels))
        if self.mac.link_snr is not None:
            stages.append(hide_absent_links.on(known.present, self.mac.link_snr))
        if known.rates.shape[1]:
            stages.append(estimate_rates.on(known.clock, known.link, known.snr, known.rates))
        return stages

    def feature_stages(self) -> list[Stage]:
        """Return those that write any features, once the queues and the link's status are known."""
        mac, rows, state = self.mac, self._common_rows, self.action_state
        if not self.features:
            return self.action.feature_stages(mac, state, rows) if self.is_flat else []
        stages = usual_feature_stages(mac.known, self.features)
        if self.grid:
            return stages + grid_stages(mac, self.features, self.grid)
        stages += self.action.feature_stages(mac, state, rows)
        if self.extras:
            usual = self.action.flat_features(state, rows)
            stages += extra_feature_stages(mac, rows, usual, self.extras)
        return stages

    def deciding_stages(self) -> list[Stage]:
        """Return those that turn the actions into grants."""
        return self.action.stages(self.mac, self.action_state)

    def scoring_stages(self) -> list[Stage]:
        """Return those that take in the outcomes, and end the frame."""
        mac, known, stages = self.mac, self.mac.known, []
        if not mac.model.has_olla and (self.features or self.olla.targets.any()):
            feedback = self.olla, known.clock.flows[0], known.outcomes, known.loops
            stages.append(mac.model.feedback_stage(mac.keys, *feedback))
        clock, present, outcomes, totals = known.clock, known.present, known.outcomes, self.totals
        metering = known.queues.states, outcomes, known.meters, totals.flows, self.costs
        scoring = outcomes, known.objective, totals.cells, self.costs, self.rewards
        stages.append(meter_flows.on(clock, present, *metering))
        stages.append(score_frame.on(clock, present, *scoring))
        if mac.sleep:
            sent = clock.frames, mac.grants, totals.cells, self.rewards
            stages.append(charge_energy.on(mac.sleep, *sent))
        return stages + self.action.scoring_stages(mac, self.action_state)


def new_scheduler_side(
    scenario: Scenario,
    interface: Interface,
    envs: int,
    priced: bool = False,
    action: ActionType[Any] | None = None,
    of_packets: bool = False,
) -> SchedulerSide:
    """Allocate that of a batch, for the interface's action unless another is given."""
    action, described = action or interface.action_type, interface.observation != "full"
    model, flows = link_model(scenario), segment_flow_tables(scenario)
    is_flat, is_whole = interface.observation == "features", action.scheduling.is_whole_grant
    of_flows = described and (action.describes_flows or not is_flat)
    cells, rated = envs * scenario.num_cells, of_flows or not is_whole
    known = new_scheduler_state(scenario, flows, model.link, model.queue_sizes(flows), rated, cells)
    mac = new_mac(model, known, action.shape(scenario), not described or is_whole)
    target = (interface.olla_target or model.olla_target) if interface.olla else 0.0
    correction = features = extras = grid = None
    if action.scheduling.takes_precautions or interface.precautions:
        olla = model.needs_olla if interface.precautions else interface.olla
        target, settings = 0.0, CsiSettings(olla, interface.olla_target)
        correction = new_correction(mac, settings)
    if of_flows:
        features = new_features(cells, scenario.num_flows, scenario.radio.resources)
        if interface.observation == "grid":
            grid = new_grid(mac)
        elif interface.extra_features or interface.power_subbands:
            length = interface.observation_length(scenario.num_flows)
            extras = new_extras(mac, interface.extra_features, interface.power_subbands, length)
    return SchedulerSide(
        mac=mac,
        action=action,
        action_state=action.new_state(mac, is_flat, priced),
        timeline=new_timeline(scenario),
        olla=new_olla(target, model.link, flows[0]),
        correction=correction,
        is_flat=is_flat,
        features=features,
        extras=extras,
        grid=grid,
        totals=new_totals(flows, scenario.episode_frames, cells, of_packets),
        rewards=zeros(cells),
        costs=zeros(cells),
    )


@stage
def estimate_rates(cell: int, clock: Clock, link: Link, snr: Singles, rates: Singles) -> None:
    """Find each flow's rate on each resource at even power, by the estimate."""
    fill_rates(link, flows_now(clock, cell), snr[cell], rates[cell])


@stage
def hide_absent_links(cell: int, present: Flags, links: Singles) -> None:
    """Blank the reports of the users who are away. Each frame writes all reports anew."""
    for user in range(present.shape[1]):
        if not present[cell, user]:
            links[cell, user] = 0.0
