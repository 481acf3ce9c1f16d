"""From observations to a view, with the precautions against errors that every scheme may take."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from baselines.common.batch import Workspace
from baselines.common.olla import Targets, olla_stages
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
    NO_PREDICTOR,
    Predictor,
    blend,
    forget_after_step,
    learn,
    predict_snr,
)
from ofdma_env.sim.links.base import LinkModel
from ofdma_env.traffic.flows import flow_table

_RESTATING = record(
    full_buffer=bool,
    steady=bool,  # its rate has a limit on deviation
    allowed_for=bool,  # its derived rate includes what will fail
    deadline_frames=float,
    spare_frames=float,  # by which that is shown earlier
)


class _Ageing(NamedTuple):
    predictor: Predictor
    corrects: bool
    follows_steps: bool
    frame_s: float
    resources: int
    margin: float  # the share of each amplitude that is counted on


class Reader:
    """Makes views. It takes the precautions against errors that every scheme is entitled to.

    Args:
        model: the link of the scenario that the observations come from.
        backoff_sigmas: standard deviations of the estimation error to take off each amplitude.
        error_rate: the BLER that is expected.
        targets: those of OLLA, if it runs.
        retry_rounds: retransmissions to leave time for, by showing earlier deadlines.
        predictor: what learns how far to trust late CSI reports.
        margin_db: a fixed margin.
        corrects: whether it corrects the reports too.
        follows_steps: whether it starts afresh after a step in a user's mean SNR.
    """

    def __init__(
        self,
        model: LinkModel[Any],
        backoff_sigmas: float = 0.0,
        error_rate: float = 0.0,
        targets: Targets | None = None,
        retry_rounds: float = 0.0,
        predictor: Predictor = NO_PREDICTOR,
        margin_db: float = 0.0,
        corrects: bool = True,
        follows_steps: bool = True,
    ) -> None:
        scenario, self._model, self._targets = model.scenario, model, targets
        self.link, self.flows = link, flows = model.link, flow_table(scenario)
        self.users, deadlines = scenario.num_users, flows["deadline_frames"]
        self._link_keys = set(model.boxes)
        retry_frames = retry_rounds * round_trip_frames(scenario)
        spare = spare_frames(retry_frames, deadlines, flows["counted_packet_bits"])
        spare[deadlines == np.inf] = 0
        flows["deadline_frames"] -= spare
        # What fails must be sent again. A rate derived from a delay allows for that in advance.
        for key in ("peak_bits", "packet_bits"):
            flows[key] /= 1 - error_rate
        self._frame_s, self._margin = scenario.radio.frame_s, 10 ** (-margin_db / 20)
        self._backoff = backoff_sigmas * math.sqrt(scenario.channel.estimation_error_variance)
        self._ageing = _Ageing(
            predictor, corrects, follows_steps, self._frame_s, link.resources, self._margin
        )
        self._restating = rules = np.zeros(len(flows), _RESTATING)
        rules["full_buffer"] = flows["full_buffer"]
        rules["steady"] = flows["max_deviation_bits"] < np.inf
        rules["allowed_for"] = (
            (error_rate > 0) & ~flows["full_buffer"] & (flows["min_rate_bits"] == 0)
        )
        rules["deadline_frames"], rules["spare_frames"] = flows["deadline_frames"], spare

    def is_batch(self, obs: Any) -> bool:
        """Tell a batch of observations from a single one, and refuse what is neither."""
        if not isinstance(obs, Mapping):
            raise InputError("a baseline needs the dict of observation='full'")
        shapes = np.shape(obs["snr"]), np.shape(obs["backlog_bits"])
        cells = shapes[1][:-1][:1]
        wanted = (*cells, self.users, self.link.resources), (*cells, len(self.flows))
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
        return bool(self._ageing.predictor.lag_frames or shifts or self._targets)

    def stages(self, work: Workspace, snr: Singles) -> list[Stage]:
        """Return those that fill in the view, except its rates, with these as the SNRs reported."""
        (observed, view, memory), resources = work, self.link.resources
        stages = [] if snr is view.snr else [copy_snr.on(snr, view.snr)]
        if self._ageing.predictor.lag_frames:
            reports = view.frames, observed["mean_snr"], observed["report_age_s"]
            learnt = memory.histories, view.snr, view.report_errors
            stages.append(allow_for_age.on(self._ageing, *reports, *learnt))
        if self._backoff or self._margin != 1:
            offset = -self._margin * self._backoff
            stages.append(back_off.on(self._margin, offset, resources, view.snr))
        if self._targets:
            stages += olla_stages(self._model, self._targets, self.flows, work)
        rules = self._restating, self._frame_s, self._model.has_late_feedback
        return [
            *stages,
            restate_flows.on(*rules, observed["present"], observed.flows, view.flows),
        ]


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
def back_off(cell: int, scale: float, offset: float, resources: int, snr: Singles) -> None:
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
        seen.waited_frames, seen.min_rate_bits = (
            row.hol_delay_s / frame_s,
            row.min_rate_bps * frame_s,
        )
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
            _hasten(seen, rule)


@inline
def _hasten(seen: Record, rule: Record) -> None:
    """Restate the pace and what expires for the earlier deadline, exactly so for one packet."""
    frames_left = np.rint(rule.deadline_frames - seen.waited_frames)
    urgent_bits = seen.pace_bits * max(frames_left + rule.spare_frames, 1.0)
    seen.pace_bits = min(urgent_bits / max(frames_left, 1.0), seen.wanted_bits)
    if frames_left <= 1:
        seen.expiring_bits = seen.pace_bits
