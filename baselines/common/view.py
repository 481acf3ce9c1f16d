"""What a scheduler works from: the full observation, and the rates that follow from it."""

from typing import NamedTuple

import numpy as np

from ofdma_env.compiled.simd import aligned_zeros
from ofdma_env.core.arrays import Doubles, Integers, Records, Singles, record
from ofdma_env.sim.observations.in_place import Observed

SEEN = record(
    present=bool,
    wanted_bits=float,  # the backlog; infinite for a full buffer
    in_flight_bits=float,
    waited_frames=float,  # by the oldest bit
    expiring_bits=float,  # dropped unless sent now
    pace_bits=float,  # what each frame must send for every bit to leave just by its deadline
    min_rate_bits=float,
    carried_bits=float,  # in the last frame: what counts towards a target rate
    padded_bits=float,  # as observed: with padding, and as late as the feedback
    delivered_bits=float,  # in the last frame
    dropped_bits=float,  # in the last frame
)


class View(NamedTuple):
    """A batch of observations, in bits and frames."""

    frames: Integers  # [cell]
    flows: Records  # [cell, flow] of SEEN
    snr: Singles  # [cell, user, padded resource], after the back-off and the margin
    rates: Singles  # [cell, flow, padded resource], at even power
    report_errors: Doubles  # [cell, user]: the mean square error that age adds to its amplitudes


def new_view(observed: Observed, changes_snr: bool) -> View:
    """Allocate the view of an observation. Unless a scheme `changes_snr`, they share that."""
    *by_user, width = observed["snr"].shape
    return View(
        frames=observed["frame"].reshape(-1),
        flows=np.zeros(observed.flows.shape, SEEN),
        snr=aligned_zeros(*by_user, width) if changes_snr else observed["snr"],
        rates=aligned_zeros(*observed.flows.shape, width),
        report_errors=np.zeros(by_user),
    )
