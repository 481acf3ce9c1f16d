"""The SNR of each user on each resource at even power: the truth, and the scheduler's estimate."""

import math
from typing import NamedTuple

from ofdma_env.compiled.simd import aligned_zeros, copy_row
from ofdma_env.compiled.stages import stage
from ofdma_env.compiled.streams import Streams, complex_normal, new_streams
from ofdma_env.core.arrays import Records, Singles
from ofdma_env.core.state import PerCell
from ofdma_env.phy.link import MAX_SNR
from ofdma_env.scenario import Scenario


class Snr(NamedTuple):
    """SNRs as [cell, user, padded resource]. They are one array if they never differ."""

    true: PerCell[Singles]
    estimate: PerCell[Singles]
    error_variance: float  # of the complex gain, in units of the noise power
    streams: PerCell[Streams]


def new_snr(scenario: Scenario, estimate: Singles, changed: bool) -> Snr:
    """Allocate the truth behind an estimate, which is `changed` if the scheduler writes to it."""
    variance = scenario.channel.estimation_error_variance
    distinct = variance or scenario.reports or scenario.network or changed
    true = aligned_zeros(*estimate.shape) if distinct else estimate
    return Snr(true, estimate, variance, new_streams(len(estimate)))


@stage
def add_errors(cell: int, snr: Snr, users: Records, resources: int) -> None:
    """Draw the estimate given the truth, such that truth = estimate + an independent error.

    With a share e of the gain's power unknown, that is (1 - e) gain + sqrt(e (1 - e)) CN(0, 1).
    Here e = min(error_variance / mean_snr, 1). The noise has no preferred phase, so the gain can be
    taken as real. The error model is (1) of Stefanatos et al.
    """
    for user in range(users.shape[1]):
        mean = users[cell, user].mean_snr
        known = max(1.0 - snr.error_variance / mean, 0.0) if mean else 0.0
        spread = math.sqrt(mean * known * (1.0 - known))
        for resource in range(resources):
            noise_re, noise_im = complex_normal(snr.streams, cell)
            re = known * math.sqrt(snr.true[cell, user, resource]) + spread * noise_re
            snr.estimate[cell, user, resource] = min(re**2 + (spread * noise_im) ** 2, MAX_SNR)


@stage
def estimate_exactly(cell: int, snr: Snr) -> None:
    """Copy the truth into the estimate, which later stages change."""
    for user in range(snr.true.shape[1]):
        copy_row(snr.true[cell, user], snr.estimate[cell, user])
