"""From observations to a view, with the precautions against errors that every scheme may take."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from baselines.common.view import View
from ofdma_env.compiled.jit import entry, inline
from ofdma_env.compiled.simd import SIMD_WIDTH, copy_start, padded, splat, store
from ofdma_env.core.arrays import Doubles, Flags, Record, Records, Singles, as_plain
from ofdma_env.core.errors import InputError
from ofdma_env.mac.harq import feedback_delay_frames, round_trip_frames, spare_frames
from ofdma_env.mac.nr.feedback import can_steer
from ofdma_env.mac.olla import Olla, apply_margins, new_olla, update_olla
from ofdma_env.phy.link import Link, fill_rates, new_link
from ofdma_env.phy.prediction import NO_PREDICTOR, Predictor, blend, learn, predict_snr
from ofdma_env.scenario import Scenario
from ofdma_env.traffic.flows import flow_table

_VIEWED = (  # what each of the view's amounts starts from, in its order
    "backlog_bits",
    "in_flight_bits",
    "hol_delay_s",
    "expiring_bits",
    "pace_bits",
    "min_rate_bps",
    "carried_bits",
    "carried_bits",
    "delivered_bits",
    "dropped_bits",
)
_FEEDBACK = ("sent_bits", "failed_bits", "blocks", "block_errors")
_OF_USER = ("report_age_s", "mean_snr")


class _Precautions(NamedTuple):
    link: Link
    flows: Records
    frame_s: float
    late_feedback: bool
    mcs_range: tuple[int, int]  # or -1 without the NR link
    backoff: float  # of each amplitude
    margin: float  # the share of each amplitude that is counted on
    olla: Olla
    predictor: Predictor
    corrects: bool
    spare_frames: Doubles  # [flow]: by which its deadline is shown earlier
    allowed_for: Flags  # [flow]: whether its derived rate includes what will fail


class Reader:
    """Makes views. It takes the precautions against errors that every scheme is entitled to.

    Args:
        scenario: that of the observations.
        backoff_sigmas: standard deviations of the estimation error to take off each amplitude.
        error_rate: the BLER that is expected.
        olla: whether to run OLLA with that as its target.
        retry_rounds: retransmissions to leave time for, by showing earlier deadlines.
        predictor: what learns how far to trust late CSI reports.
        margin_db: a fixed margin.
        corrects: whether it corrects the reports too.
    """

    def __init__(
        self,
        scenario: Scenario,
        backoff_sigmas: float = 0.0,
        error_rate: float = 0.0,
        olla: bool = False,
        retry_rounds: float = 0.0,
        predictor: Predictor = NO_PREDICTOR,
        margin_db: float = 0.0,
        corrects: bool = True,
    ) -> None:
        self.link, self.flows = link, flows = new_link(scenario), flow_table(scenario)
        self.users, self._is_nr = scenario.num_users, scenario.link.model == "nr"
        feedback_frames, deadlines = feedback_delay_frames(scenario), flows["deadline_frames"]
        retry_frames = retry_rounds * round_trip_frames(scenario)
        spare = spare_frames(retry_frames, deadlines, flows["counted_packet_bits"])
        spare *= deadlines < np.inf
        flows["deadline_frames"] -= spare
        # What fails must be sent again. A rate derived from a delay allows for that in advance.
        for key in ("peak_bits", "packet_bits"):
            flows[key] /= 1 - error_rate
        self._precautions = _Precautions(
            link=link,
            flows=flows,
            frame_s=scenario.radio.frame_s,
            late_feedback=feedback_frames > 0 or self._is_nr,
            mcs_range=scenario.link.mcs_range if self._is_nr else (-1, -1),
            backoff=backoff_sigmas * math.sqrt(scenario.channel.estimation_error_variance),
            margin=10 ** (-margin_db / 20),
            olla=new_olla(error_rate * olla, link, flows),
            predictor=predictor,
            corrects=corrects,
            spare_frames=spare,
            allowed_for=(error_rate > 0) & ~flows["full_buffer"] & (flows["min_rate_bits"] == 0),
        )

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
        if self._is_nr != ("schedulable" in obs):
            raise InputError("the observation is of another scenario: only one has the NR link")
        return bool(cells)

    def read(self, obs: Mapping[str, Any], loops: Records, histories: Records) -> View:
        """Return the view of a batch of observations, and update its `[cell, user]` records."""
        by_user, by_flow = loops.shape, (len(loops), len(self.flows))
        row = padded(self.link.resources)
        amounts = np.array([obs[key] for key in _VIEWED + _FEEDBACK], float).reshape(-1, *by_flow)
        view = View._make(
            (
                as_plain(obs["frame"], np.int64).reshape(-1),
                as_plain(obs["present"], bool).reshape(by_flow),
                np.empty((*by_user, row), np.float32),
                np.empty((*by_flow, row), np.float32),
                np.zeros(by_user),
                *amounts[: len(_VIEWED)],
                as_plain(obs["meter_levels"], float).reshape(*by_flow, -1),
            )
        )
        snr = as_plain(obs["snr"], np.float32).reshape(*by_user, -1)
        keys = (*_OF_USER, "mcs") if self._is_nr else _OF_USER
        users = np.array([obs[key] for key in keys], float).reshape(-1, *by_user)
        _complete(self._precautions, snr, users, amounts[len(_VIEWED) :], loops, histories, view)
        return view


@entry
def _complete(
    precautions: _Precautions,
    snr: Singles,
    users: Doubles,
    feedback: Doubles,
    loops: Records,
    histories: Records,
    view: View,
) -> None:
    link, flows, olla = precautions.link, precautions.flows, precautions.olla
    sent_bits, failed_bits, blocks, errors = feedback[0], feedback[1], feedback[2], feedback[3]
    ages_s, mean_snrs = users[0], users[1]
    for cell in range(len(snr)):
        for user in range(snr.shape[1]):
            store(view.snr[cell, user], view.snr.shape[2] - SIMD_WIDTH, splat(0.0))  # the padding
            row = view.snr[cell, user][: link.resources]
            copy_start(snr[cell, user], row, link.resources)
            if precautions.predictor.lag_frames and mean_snrs[cell, user] > 0:
                age = round(ages_s[cell, user] / precautions.frame_s)
                error = _allow_for_age(
                    precautions, histories[cell, user], view.frame[cell], age, row
                )
                view.report_errors[cell, user] = error * precautions.margin**2
            if precautions.backoff or precautions.margin != 1:
                blend(row, precautions.margin, -precautions.margin * precautions.backoff)
        if olla.target:
            for flow in range(len(flows)):
                user, count, failed = flows[flow].user, blocks[cell, flow], errors[cell, flow]
                if precautions.mcs_range[0] < 0:
                    update_olla(olla, loops[cell, user], count, failed)
                elif count:
                    mcs, loop = int(users[len(_OF_USER), cell, user]), loops[cell, user]
                    _follow_blocks(olla, loop, int(count), int(failed), mcs, precautions.mcs_range)
            apply_margins(olla, loops[cell], view.snr[cell])
            for user in range(snr.shape[1] if precautions.predictor.lag_frames else 0):
                view.report_errors[cell, user] *= 10.0 ** (-loops[cell, user].margin_db / 10)
        fill_rates(link, flows, view.snr[cell], view.rates[cell])
        for flow in range(len(flows)):
            at = cell, flow
            _restate_flow(precautions, view, at, sent_bits[at], failed_bits[at])


@inline
def _follow_blocks(
    olla: Olla, loop: Record, count: int, failed: int, mcs: int, ends: tuple[int, int]
) -> None:
    """Step once for each transport block, as the link's own OLLA does."""
    for block in range(count):
        if can_steer(loop, block >= failed, mcs == ends[0], mcs == ends[1]):
            update_olla(olla, loop, 1.0, 1.0 * (block < failed))


@inline
def _allow_for_age(
    precautions: _Precautions, history: Record, frame: int, age: int, snr: Singles
) -> float:
    """Learn from a report, correct it if asked to, and return its amplitudes' mean square error."""
    if precautions.corrects:
        predict_snr(precautions.predictor, history, frame, age, snr)
    else:
        learn(precautions.predictor, history, frame, age, snr)
    unknown = 1.0 - history.trust**2 if precautions.corrects else 2 * (1.0 - history.trust)
    return float(max(history.square - history.mean**2, 0.0) * unknown)


@inline
def _restate_flow(
    precautions: _Precautions, view: View, at: tuple[int, int], sent_bits: float, failed_bits: float
) -> None:
    flow, spare = precautions.flows[at[1]], precautions.spare_frames[at[1]]
    view.waited_frames[at] /= precautions.frame_s
    view.min_rate_bits[at] *= precautions.frame_s
    if flow.full_buffer and view.present[at]:
        view.wanted_bits[at] = math.inf
    if precautions.late_feedback:
        # Count bits when they are sent, and take them back if they fail: no control loop lags.
        view.delivered_bits[at] = sent_bits - failed_bits
        if flow.max_deviation_bits == math.inf:
            view.carried_bits[at] = sent_bits - failed_bits
    if precautions.allowed_for[at[1]]:
        view.carried_bits[at] = sent_bits
    if spare > 0:  # restate the pace and what expires, exactly so for a queue of one packet
        frames_left = np.rint(flow.deadline_frames - view.waited_frames[at])
        urgent_bits = view.pace_bits[at] * max(frames_left + spare, 1.0)
        view.pace_bits[at] = min(urgent_bits / max(frames_left, 1.0), view.wanted_bits[at])
        if frames_left <= 1:
            view.expiring_bits[at] = view.pace_bits[at]
