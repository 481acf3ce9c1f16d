"""What a scheduler works from: a batch of full observations, and the rates that follow from it."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ofdma_env.arrays import Doubles, Flags, Integers, Records, Singles
from ofdma_env.compiled.jit import entry
from ofdma_env.compiled.lanes import padded
from ofdma_env.errors import InputError
from ofdma_env.flows import flow_table
from ofdma_env.harq import feedback_delay_frames
from ofdma_env.link import Link, fill_rates, new_link
from ofdma_env.outer_loop import OuterLoop, apply_margins, hear_errors, new_outer_loop
from ofdma_env.prediction import NO_PREDICTOR, Predictor, predict_snr
from ofdma_env.scenario import Scenario


class View(NamedTuple):
    """A batch of observations in bits and frames. Arrays are [cell, flow] unless noted."""

    frame: Integers  # [cell]
    present: Flags
    snr: Singles  # [cell, user, padded resource], after the back-off and the margin
    rates: Singles  # [cell, flow, padded resource], at even power
    wanted_bits: Doubles  # the backlog; infinite for a full buffer
    waited_frames: Doubles  # by the oldest bit
    expiring_bits: Doubles  # dropped unless sent now
    pace_bits: Doubles  # what each frame must send for every bit to leave just by its deadline
    min_rate_bits: Doubles
    carried_bits: Doubles  # in the last frame: what counts towards a target rate
    padded_bits: Doubles  # as observed: with padding, and as late as the feedback
    delivered_bits: Doubles  # in the last frame
    dropped_bits: Doubles  # in the last frame
    meter_levels: Doubles  # [cell, flow, meter]


def is_batch(obs: Any, scenario: Scenario) -> bool:
    """Tell a batch of observations from a single one, and refuse what is neither."""
    if not isinstance(obs, Mapping):
        raise InputError("a baseline needs the dict of observation='full'")
    shapes = np.shape(obs["snr"]), np.shape(obs["backlog_bits"])
    cells = shapes[1][:-1][:1]
    wanted = (*cells, scenario.num_users, scenario.radio.resources), (*cells, scenario.num_flows)
    if shapes != wanted:
        raise InputError(
            f"the observation is of another scenario: snr and backlog_bits have the shapes "
            f"{shapes}, not {wanted}"
        )
    return bool(cells)


class Reader:
    """Makes views. It takes the precautions against errors that every scheme is entitled to.

    Args:
        scenario: that of the observations.
        backoff_sigmas: standard deviations of the estimation error to take off each amplitude.
        error_rate: the share of blocks that are expected to fail.
        olla: whether to run an outer loop that steers to that.
        retry_rounds: retransmissions to leave time for, by showing earlier deadlines.
        predictor: what corrects late reports.
    """

    def __init__(
        self,
        scenario: Scenario,
        backoff_sigmas: float = 0.0,
        error_rate: float = 0.0,
        olla: bool = False,
        retry_rounds: float = 0.0,
        predictor: Predictor = NO_PREDICTOR,
    ) -> None:
        self.link, self.flows = new_link(scenario), flow_table(scenario)
        self._frame_s, self._feedback_frames = (
            scenario.radio.frame_s,
            feedback_delay_frames(scenario),
        )
        self._backoff = backoff_sigmas * math.sqrt(scenario.channel.estimation_error_variance)
        self._outer_loop = new_outer_loop(error_rate * olla, self.link, self.flows)
        self._predictor = predictor
        deadlines = self.flows["deadline_frames"]
        spare_frames = np.minimum(retry_rounds * (self._feedback_frames + 1), deadlines * 2 / 3)
        self._spare_frames = np.where(np.isfinite(deadlines), np.floor(spare_frames), 0)
        self._hurried = bool(self._spare_frames.any())
        self.flows["deadline_frames"] -= self._spare_frames
        # What fails must be sent again. A rate derived from a delay allows for that in advance.
        for key in ("peak_bits", "packet_bits"):
            self.flows[key] /= 1 - error_rate
        self._allowed_for = (
            (error_rate > 0) & ~self.flows["full_buffer"] & (self.flows["min_rate_bits"] == 0)
        )

    def read(self, obs: Mapping[str, Any], loops: Records, histories: Records) -> View:
        """Return the view of a batch of observations, and update its `[cell, user]` records."""
        cells, link, flows = len(loops), self.link, self.flows

        def by_flow(key: str) -> Doubles:
            return np.array(obs[key], np.float64, order="C").reshape(cells, len(flows))

        snr = np.zeros((*loops.shape, padded(link.resources)), np.float32)
        snr[:, :, : link.resources] = obs["snr"]
        frames = np.array(obs["frame"], np.int64).reshape(cells)
        if self._predictor.lag_frames:
            ages = np.rint(np.reshape(obs["report_age_s"], loops.shape) / self._frame_s).astype(
                np.int64
            )
            there = np.reshape(obs["mean_snr"], loops.shape) > 0
            _predict(self._predictor, histories, frames, ages, there, link.resources, snr)
        if self._backoff:
            snr[:] = np.maximum(np.sqrt(snr) - self._backoff, 0) ** 2
        if self._outer_loop.target:
            _adapt(self._outer_loop, loops, flows, by_flow("blocks"), by_flow("block_errors"), snr)
        rates = np.empty((cells, len(flows), snr.shape[-1]), np.float32)
        _write_rates(link, flows, snr, rates)
        present = np.array(obs["present"], bool, order="C").reshape(cells, len(flows))
        view = View(
            frame=frames,
            present=present,
            snr=snr,
            rates=rates,
            wanted_bits=np.where(flows["full_buffer"] & present, np.inf, by_flow("backlog_bits")),
            waited_frames=by_flow("hol_delay_s") / self._frame_s,
            expiring_bits=by_flow("expiring_bits"),
            pace_bits=by_flow("pace_bits"),
            min_rate_bits=by_flow("min_rate_bps") * self._frame_s,
            carried_bits=by_flow("carried_bits"),
            padded_bits=by_flow("carried_bits"),
            delivered_bits=by_flow("delivered_bits"),
            dropped_bits=by_flow("dropped_bits"),
            meter_levels=np.array(obs["meter_levels"], float, order="C").reshape(
                *present.shape, -1
            ),
        )
        if self._feedback_frames:
            # Count bits when they are sent, and take them back if they fail: no control loop lags.
            view.delivered_bits[:] = by_flow("sent_bits") - by_flow("failed_bits")
            unpadded = ~np.isfinite(flows["max_deviation_bits"])
            np.copyto(view.carried_bits, view.delivered_bits, where=unpadded)
        if self._allowed_for.any():
            np.copyto(view.carried_bits, by_flow("sent_bits"), where=self._allowed_for)
        if self._hurried:
            self._advance_deadlines(view)
        return view

    def _advance_deadlines(self, view: View) -> None:
        """Restate the pace and what expires, exactly so for a queue of one packet."""
        deadlines = np.where(self._spare_frames > 0, self.flows["deadline_frames"], 0)
        frames_left = np.rint(deadlines - view.waited_frames)
        urgent_bits = view.pace_bits * np.maximum(frames_left + self._spare_frames, 1)
        pace_bits = np.minimum(urgent_bits / np.maximum(frames_left, 1), view.wanted_bits)
        np.copyto(view.pace_bits, pace_bits, where=deadlines > 0)
        np.copyto(view.expiring_bits, pace_bits, where=(deadlines > 0) & (frames_left <= 1))


@entry
def _predict(
    predictor: Predictor,
    histories: Records,
    frames: Integers,
    ages: Integers,
    there: Flags,
    resources: int,
    snr: Singles,
) -> None:
    for cell in range(len(snr)):
        for user in range(snr.shape[1]):
            if there[cell, user]:
                row = snr[cell, user][:resources]
                predict_snr(predictor, histories[cell, user], frames[cell], ages[cell, user], row)


@entry
def _adapt(
    outer_loop: OuterLoop,
    loops: Records,
    flows: Records,
    blocks: Doubles,
    errors: Doubles,
    snr: Singles,
) -> None:
    for cell in range(len(snr)):
        for flow in range(len(flows)):
            loop = loops[cell, flows[flow].user]
            hear_errors(outer_loop, loop, blocks[cell, flow], errors[cell, flow])
        apply_margins(outer_loop, loops[cell], snr[cell])


@entry
def _write_rates(link: Link, flows: Records, snr: Singles, rates: Singles) -> None:
    for cell in range(len(snr)):
        fill_rates(link, flows, snr[cell], rates[cell])
