"""From observations to a view, with the precautions against errors that every scheme may take."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from baselines.common.batch import Workspace
from baselines.common.olla import bler_targets, olla_stages
from baselines.common.settings import Settings
from baselines.common.view import View
from ofdma_env.compiled.jit import inline
from ofdma_env.compiled.simd import copy_row
from ofdma_env.compiled.stages import Stage, stage
from ofdma_env.core.arrays import Doubles, Flags, Integers, Record, Records, Singles, record
from ofdma_env.core.errors import InputError
from ofdma_env.mac.harq import round_trip_frames, spare_frames
from ofdma_env.mac.openings import Openings
from ofdma_env.phy.link import Link, fill_rate_row, fill_rates
from ofdma_env.phy.prediction import (
    Predictor,
    blend,
    forget_after_step,
    learn,
    new_predictor,
    predict_snr,
)
from ofdma_env.scenario import Scenario
from ofdma_env.sim.links.base import LinkModel
from ofdma_env.traffic.flows import flow_table

CQI_ROUNDING_DB = 0.9  # about half a step between CQIs

_RESTATING = record(
    full_buffer=bool,
    steady=bool,  # its rate has a limit on deviation
    allowed_for=bool,  # its derived rate includes what will fail
    deadline_frames=float,
    spare_frames=float,  # by which that is shown earlier
)


class _Ageing(NamedTuple):
    predictor: Predictor
    corrects: bool  # the reports, besides learning from them
    follows_steps: bool  # starts afresh after a step in a user's mean SNR
    frame_s: float
    resources: int
    margin: float  # the share of each amplitude that is counted on


def usual_margin_db(scenario: Scenario) -> float:
    """Return the margin that undoes the CQI's rounding down, if there is any."""
    rounded = scenario.reports and scenario.reports.quantiser == "cqi"
    return -CQI_ROUNDING_DB if rounded and scenario.needs_link_adaptation else 0.0


class Reader:
    """Makes views. It takes the precautions against errors that every scheme is entitled to.

    Args:
        model: the link of the scenario that the observations come from.
        settings: which precautions to take.
        models_ageing: whether the scheme needs the errors of late reports, even uncorrected.
    """

    def __init__(self, model: LinkModel[Any], settings: Settings, models_ageing: bool) -> None:
        scenario, self._model = model.scenario, model
        self.link, self.flows = model.link, flow_table(scenario)
        self._link_keys = set(model.boxes)
        errors = scenario.needs_link_adaptation
        olla = model.needs_olla if settings.olla is None else settings.olla
        error_rate = (settings.olla_target or model.olla_target) if errors or olla else 0.0
        retry_frames = settings.retry_rounds * round_trip_frames(scenario) if errors else 0.0
        self._restating = _allow_for_failures(self.flows, error_rate, retry_frames)

        self._targets = targets = bler_targets(model, settings) if olla else None
        by_trust = targets is not None and targets.fresh != targets.stale
        needs_history = settings.prediction or models_ageing or by_trust
        predictor = new_predictor(scenario, needs_history, settings.caution)
        self.learns = predictor.lag_frames > 0  # how far to trust late reports

        margin_db = usual_margin_db(scenario) if settings.margin_db is None else settings.margin_db
        self._frame_s, self._margin = scenario.radio.frame_s, 10 ** (-margin_db / 20)
        sigma = math.sqrt(scenario.channel.estimation_error_variance)
        self._backoff = settings.backoff_sigmas * sigma
        rules = predictor, settings.prediction, settings.follow_steps
        self._ageing = _Ageing(*rules, self._frame_s, self.link.resources, self._margin)

    def is_batch(self, obs: Any) -> bool:
        """Tell a batch of observations from a single one, and refuse what is neither."""
        if not isinstance(obs, Mapping):
            raise InputError("a baseline needs the dict of observation='full'")
        shapes = np.shape(obs["snr"]), np.shape(obs["backlog_bits"])
        cells, users = shapes[1][:-1][:1], self._model.scenario.num_users
        wanted = (*cells, users, self.link.resources), (*cells, len(self.flows))
        if shapes != wanted:
            raise InputError(
                f"the observation is of another scenario: snr and backlog_bits have the shapes "
                f"{shapes}, not {wanted}"
            )
        if self._link_keys != obs.keys() & {*self._link_keys, *Openings._fields}:
            raise InputError("the observation is of another scenario, with another link")
        return bool(cells)

    @property
    def changes_snr(self) -> bool:
        """Whether it takes any precaution with the SNRs."""
        shifts = self._backoff or self._margin != 1
        return bool(self.learns or shifts or self._targets)

    def stages(self, work: Workspace, snr: Singles) -> list[Stage]:
        """Return those that fill in the view, except its rates, with these as the SNRs reported."""
        (observed, view, memory), resources = work, self.link.resources
        stages = [] if snr is view.snr else [copy_snr.on(snr, view.snr)]
        if self.learns:
            reports = view.frames, observed["mean_snr"], observed["report_age_s"]
            learnt = memory.histories, view.snr, view.report_errors
            stages.append(allow_for_age.on(self._ageing, *reports, *learnt))
        if self._backoff or self._margin != 1:
            offset = -self._margin * self._backoff
            stages.append(lower_amplitudes.on(self._margin, offset, resources, view.snr))
        if self._targets:
            stages += olla_stages(self._model, self._targets, self.flows, work)
        rules = self._restating, self._frame_s, self._model.has_late_feedback
        return [
            *stages,
            restate_flows.on(*rules, observed["present"], observed.flows, view.flows),
        ]


def _allow_for_failures(flows: Records, error_rate: float, retry_frames: float) -> Records:
    """Give the flows earlier deadlines and higher rates, and return their `_RESTATING` rules."""
    deadlines = flows["deadline_frames"]
    spare = spare_frames(retry_frames, deadlines, flows["counted_packet_bits"])
    spare[deadlines == np.inf] = 0
    flows["deadline_frames"] -= spare
    # What fails must be sent again. A rate derived from a delay allows for that in advance.
    for key in ("peak_bits", "packet_bits"):
        flows[key] /= 1 - error_rate
    rules = np.zeros(len(flows), _RESTATING)
    rules["full_buffer"] = flows["full_buffer"]
    rules["steady"] = flows["max_deviation_bits"] < np.inf
    rules["allowed_for"] = (error_rate > 0) & ~flows["full_buffer"] & (flows["min_rate_bits"] == 0)
    rules["deadline_frames"], rules["spare_frames"] = flows["deadline_frames"], spare
    return rules


@stage
def copy_snr(cell: int, observed: Singles, snr: Singles) -> None:
    """Start from the reported SNRs."""
    for user in range(snr.shape[1]):
        copy_row(observed[cell, user], snr[cell, user])


@stage
def allow_for_age(
    cell: int,
    ageing: _Ageing,
    frames: Integers,
    mean_snrs: Doubles,
    ages_s: Doubles,
    histories: Records,
    snr: Singles,
    errors: Doubles,
) -> None:
    """Learn from each report, correct it if asked to, and set its amplitudes' mean square error."""
    for user in range(snr.shape[1]):
        history, row = histories[cell, user], snr[cell, user][: ageing.resources]
        errors[cell, user], age = 0.0, round(ages_s[cell, user] / ageing.frame_s)
        if mean_snrs[cell, user] <= 0:
            continue
        if ageing.follows_steps:
            forget_after_step(history)
        if ageing.corrects:
            predict_snr(ageing.predictor, history, frames[cell], age, row)
        else:
            learn(ageing.predictor, history, frames[cell], age, row)
        unknown = 1.0 - history.trust**2 if ageing.corrects else 2 * (1.0 - history.trust)
        errors[cell, user] = max(history.square - history.mean**2, 0.0) * unknown * ageing.margin**2


@stage
def lower_amplitudes(cell: int, scale: float, offset: float, resources: int, snr: Singles) -> None:
    """Replace each amplitude by `scale` times it, plus the offset."""
    for user in range(snr.shape[1]):
        blend(snr[cell, user][:resources], scale, offset)


@stage
def find_rates(cell: int, link: Link, flows: Records, snr: Singles, rates: Singles) -> None:
    """Set each flow's rates at even power."""
    fill_rates(link, flows, snr[cell], rates[cell])


@stage
def find_wanted_rates(cell: int, link: Link, flows: Records, view: View) -> None:
    """Set them only for the flows that have something to send."""
    for index in range(len(flows)):
        if view.flows[cell, index].wanted_bits > 0:
            flow, rates = flows[index], view.rates[cell, index]
            fill_rate_row(link, view.snr[cell, flow.user], flow.snr_scale, rates)


@stage
def restate_flows(
    cell: int,
    rules: Records,
    frame_s: float,
    late_feedback: bool,
    present: Flags,
    rows: Records,
    view: Records,
) -> None:
    """Put each flow's amounts in bits and frames."""
    for flow in range(len(rules)):
        rule, row, seen = rules[flow], rows[cell, flow], view[cell, flow]
        seen.present = present[cell, flow]
        seen.wanted_bits = math.inf if rule.full_buffer & seen.present else row.backlog_bits
        seen.in_flight_bits, seen.dropped_bits = row.in_flight_bits, row.dropped_bits
        seen.waited_frames = row.hol_delay_s / frame_s
        seen.min_rate_bits = row.min_rate_bps * frame_s
        seen.expiring_bits, seen.pace_bits = row.expiring_bits, row.pace_bits
        seen.carried_bits = seen.padded_bits = row.carried_bits
        seen.delivered_bits = row.delivered_bits
        if late_feedback:
            # Count bits when they are sent, and take them back if they fail: no control loop lags.
            seen.delivered_bits = row.sent_bits - row.failed_bits
            if not rule.steady:
                seen.carried_bits = seen.delivered_bits
        if rule.allowed_for:
            seen.carried_bits = row.sent_bits
        if rule.spare_frames > 0:
            _advance_deadline(seen, rule)


@inline
def _advance_deadline(seen: Record, rule: Record) -> None:
    """Restate the pace and what expires for the earlier deadline, exactly so for one packet."""
    frames_left = np.rint(rule.deadline_frames - seen.waited_frames)
    urgent_bits = seen.pace_bits * max(frames_left + rule.spare_frames, 1.0)
    seen.pace_bits = min(urgent_bits / max(frames_left, 1.0), seen.wanted_bits)
    if frames_left <= 1:
        seen.expiring_bits = seen.pace_bits
