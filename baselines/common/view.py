"""What a scheduler works from: a batch of full observations, and the rates that follow from it."""

from typing import NamedTuple

from ofdma_env.core.arrays import Doubles, Flags, Integers, Singles


class View(NamedTuple):
    """A batch of observations in bits and frames. Arrays are [cell, flow] unless noted."""

    frame: Integers  # [cell]
    present: Flags
    snr: Singles  # [cell, user, padded resource], after the back-off and the margin
    rates: Singles  # [cell, flow, padded resource], at even power
    report_errors: Doubles  # [cell, user]: the mean square error that age adds to its amplitudes
    wanted_bits: Doubles  # the backlog; infinite for a full buffer
    in_flight_bits: Doubles
    waited_frames: Doubles  # by the oldest bit
    expiring_bits: Doubles  # dropped unless sent now
    pace_bits: Doubles  # what each frame must send for every bit to leave just by its deadline
    min_rate_bits: Doubles
    carried_bits: Doubles  # in the last frame: what counts towards a target rate
    padded_bits: Doubles  # as observed: with padding, and as late as the feedback
    delivered_bits: Doubles  # in the last frame
    dropped_bits: Doubles  # in the last frame
    meter_levels: Doubles  # [cell, flow, meter]
