"""What is open for new transmissions in the coming frame, and how grants are kept to it."""

from typing import NamedTuple

from ofdma_env.compiled.jit import inline
from ofdma_env.compiled.stages import stage
from ofdma_env.core.arrays import Flags, Integers, Singles
from ofdma_env.mac.grant import Grants, grant_of


class Openings(NamedTuple):
    """Of a batch. The full observation has each under the same name."""

    free_resources: Flags  # [cell, resource]
    free_users: Integers  # [cell, 1]: how many more the control channel can address
    schedulable: Flags  # [cell, user]


@inline
def is_any_open(openings: Openings, cell: int) -> bool:
    """Tell whether any user can be scheduled."""
    is_open = False
    for user in range(openings.schedulable.shape[1]):
        is_open |= openings.schedulable[cell, user]
    return is_open


@stage
def hide_closed(
    cell: int, openings: Openings, users: Integers, values: Singles, even_all: bool
) -> None:
    """Zero `values[cell, row, resource]`, whose rows are of these users, where nothing is open.

    Where nothing at all is, as in an uplink slot, they stay unless `even_all` are to be hidden. A
    scheme's running means and prices then go on, and its feedback tells it that nothing was sent.
    """
    if not (even_all or is_any_open(openings, cell)):
        return
    rows = values[min(cell, len(values) - 1)]  # a scratch buffer serves every cell
    for row in range(len(users)):
        if not openings.schedulable[cell, users[row]]:
            rows[row] = 0.0
    for resource in range(openings.free_resources.shape[1]):
        if not openings.free_resources[cell, resource]:
            rows[:, resource] = 0.0


@stage
def drop_closed(cell: int, openings: Openings, users: Integers, grants: Grants) -> None:
    """Take away the share of each assignment that is not open. `users[flow]` has their users."""
    for sent in grant_of(grants, cell):
        is_free = openings.free_resources[cell, sent.resource]
        sent.share *= is_free & openings.schedulable[cell, users[sent.flow]]
