"""Cut a grant down to what the radio can do: whole slots for each user, and the power budget."""

import math

from ofdma_env.compiled.jit import inline, kernel
from ofdma_env.core.arrays import Records, record

CLAIM = record(user=int, share=float, slots=float, remainder=float)

_SLOT_SLACK = 1e-4  # k / slots in float32 still counts as k slots


@kernel
def fit_slots(assignments: Records, flows: Records, slots: int, turn: int, claims: Records) -> None:
    """Shrink the assignments of one resource, which are in the flows' order, to fit its slots.

    Users get slots in proportion to their shares, by the largest remainder, and keep as much of
    their shares as those slots hold. Equal remainders go to the first user counted from `turn`.
    """
    users, total = 0, 0.0
    for assignment in assignments:
        user = flows[assignment.flow].user
        if users == 0 or claims[users - 1].user != user:
            claims[users].user, claims[users].share = user, 0.0
            users += 1
        claims[users - 1].share += assignment.share
        total += assignment.share
    _apportion(claims[:users], slots, max(total, 1.0), turn)
    index = 0
    for assignment in assignments:
        if claims[index].user != flows[assignment.flow].user:
            index += 1
        assignment.share *= min(claims[index].slots / (slots * claims[index].share), 1.0)


@inline
def _apportion(claims: Records, slots: int, total: float, turn: int) -> None:
    left = slots
    for claim in claims:
        quota = slots * claim.share / total
        whole = math.floor(quota + _SLOT_SLACK)
        claim.slots, claim.remainder = whole, quota - whole
        left -= whole
    for _ in range(min(left, len(claims))):
        winner = claims[turn % len(claims)]
        for rank in range(1, len(claims)):
            claim = claims[(turn + rank) % len(claims)]
            if claim.remainder > winner.remainder:
                winner = claim
        winner.slots += 1
        winner.remainder = -1.0


@kernel
def fit_power(grant: Records, budget: float) -> None:
    """Multiply every power by min(1, budget / sum(share x power))."""
    used = 0.0
    for assignment in grant:
        used += assignment.share * assignment.power
    if used > budget:
        for assignment in grant:
            assignment.power *= budget / used
