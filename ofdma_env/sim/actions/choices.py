"""What the actions share that choose a flow, or the number of flows for none."""

from dataclasses import dataclass

import numpy as np

from ofdma_env.core.arrays import Flags, Singles
from ofdma_env.core.errors import InputError
from ofdma_env.scenario import Scenario
from ofdma_env.sim.actions.base import ActionType, State, name_entry
from ofdma_env.sim.mac import Mac


@dataclass(frozen=True)
class Choice(ActionType[State]):
    """Each entry is a choice. A mask shows only what is observed."""

    has_masks = True

    def choices(self, scenario: Scenario) -> int:
        return scenario.num_flows + 1

    def refusal(self, action: Singles, scenario: Scenario) -> InputError:
        flows = scenario.num_flows
        at = np.argwhere(~np.isin(action, np.arange(flows + 1)))[0].tolist()
        rule = f"a flow from 0 to {flows - 1}, or {flows} for none"
        return InputError(f"{name_entry(action, at)}, but must be {rule}")


def useful_pairs(mac: Mac, counts_padding: bool) -> Flags:
    """Return `[cell, flow, resource]`: where a flow could send. A steady rate can count padding."""
    known, flows = mac.known, mac.known.clock.flows[0]
    wants = (known.queues.states["backlog_bits"] > 0) | flows["full_buffer"]
    if counts_padding:
        wants |= np.isfinite(flows["max_deviation_bits"])
    useful: Flags = (known.rates[..., : known.link.resources] > 0) & wants[..., None]
    if openings := mac.model.openings(mac.keys):
        useful &= openings.schedulable[:, flows["user"], None] & openings.free_resources[:, None]
    return useful


def flat_masks(useful: Flags) -> Flags:
    """Add the choice of no flow to `[cell, entry, flow]`, and flatten it as MaskablePPO needs."""
    nobody = np.ones((*useful.shape[:2], 1), bool)
    return np.concatenate([useful, nobody], axis=2).reshape(len(useful), -1)
