"""`action="assignment"`: one flow for each resource, where the number of flows means none."""

from ofdma_env.compiled.jit import kernel
from ofdma_env.core.arrays import Records, Singles
from ofdma_env.mac.grant import set_assignment


@kernel
def grant_assignment(action: Singles, rates: Singles, grant: Records) -> int:
    """Write a grant of whole resources at even power, and return its length."""
    count = 0
    for resource in range(len(action)):
        flow = int(action[resource])
        if flow < len(rates):
            set_assignment(grant[count], flow, resource, 1.0, rates[flow, resource])
            count += 1
    return count
