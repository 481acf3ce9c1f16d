"""`power_subbands=N`: the last N entries of the action lower or mute the power on sub-bands.

Ours. An entry a of 0 or more leaves its sub-band as it is, one below 0 multiplies its power by
10^(2 a), and one of `MUTE` or less silences it. The allocator works on the SINRs that result.
"""

from ofdma_env.compiled.stages import stage
from ofdma_env.core.arrays import Singles
from ofdma_env.mac.grant import Grants, grant_of
from ofdma_env.phy.link import fill_rates
from ofdma_env.sim.actions.base import action_of
from ofdma_env.sim.observations.extra_features import subband_of
from ofdma_env.sim.scheduler_state import SchedulerState
from ofdma_env.traffic.timeline import flows_now

RANGE_DB = 20.0
MUTE = -0.9


@stage
def read_power_mask(
    cell: int, actions: Singles, subbands: int, resources: int, mask: Singles
) -> None:
    """Set the factor on each resource's power."""
    entries = action_of(actions, cell)[actions.shape[1] - subbands :]
    for resource in range(resources):
        entry = min(entries[subband_of(resource, resources, subbands)], 0.0)
        mask[resource] = 10.0 ** (RANGE_DB / 10 * entry) if entry > MUTE else 0.0


@stage
def mask_estimate(cell: int, known: SchedulerState, mask: Singles) -> None:
    """Show the allocator the SINRs and rates at those powers. Nothing reads them later."""
    for snr in known.snr[cell]:
        for resource in range(known.link.resources):
            snr[resource] *= mask[resource]
    fill_rates(known.link, flows_now(known.clock, cell), known.snr[cell], known.rates[cell])


@stage
def mask_grant(cell: int, mask: Singles, grants: Grants) -> None:
    """Send at those powers."""
    for sent in grant_of(grants, cell):
        sent.power *= mask[sent.resource]
        sent.share *= sent.power > 0
