"""A flow's running loss, and how a user shares its bits: section IV of Lee and Huang (2012).

With S bits served and L lost so far, and Q1 of the backlog Q expiring now, sending R bits leaves

    loss = (L + max(Q1 - R, 0)) / (S + L + max(R, Q1))      (2), taken as 0 where it is 0 / 0
"""

import math

from ofdma_env.compiled.jit import inline, kernel
from ofdma_env.core.arrays import Record, Records, record

LOSS_COUNTS = record(
    served=float,  # S
    lost=float,  # L
    backlog=float,  # Q
    expiring=float,  # Q1
    target=float,  # P
    request=float,  # R*
    bits=float,  # R
    settled=bool,  # R is fixed, and the proportional-loss scheduler leaves it alone
)


@inline
def loss_after(flow: Record, bits: float) -> float:
    """Return the running loss (2) after sending these bits."""
    lost = flow.lost + max(flow.expiring - bits, 0.0)
    return float(lost / (flow.served + flow.lost + max(bits, flow.expiring)) if lost else 0.0)


@inline
def bits_for(flow: Record, loss: float) -> float:
    """Return the fewest bits that bring the running loss down to `loss`, or nearest to it.

    This is h of (9), and at the flow's target it is the minimum requested bandwidth of Table I.
    It is (1 - loss) (L + Q1) - loss x S up to Q1 bits, and L / loss - S - L beyond, up to Q.
    """
    if loss >= loss_after(flow, 0.0):
        return 0.0
    if loss >= loss_after(flow, flow.expiring):
        return float((1 - loss) * (flow.lost + flow.expiring) - loss * flow.served)
    if loss > loss_after(flow, flow.backlog):
        return float(flow.lost / loss - flow.served - flow.lost)
    return float(flow.backlog)


@kernel
def share_bits(flows: Records, bits: float, preprocess: bool) -> None:
    """Set the `bits` of one user's flows, which together get these."""
    requested = 0.0
    for flow in flows:
        flow.bits, flow.settled = 0.0, False
        requested += flow.request
    if preprocess and bits < requested:
        bits = _preprocess(flows, bits)
    _equalise_losses(flows, bits)


@inline
def _preprocess(flows: Records, bits: float) -> float:
    """Meet as many targets as can be met, the cheapest first, and return the bits left."""
    while True:
        cheapest, cost = -1, bits
        for index in range(len(flows)):
            flow, need = flows[index], bits_for(flows[index], flows[index].target)
            can_meet = need > 0 and loss_after(flow, flow.backlog) <= flow.target
            if can_meet and not flow.settled and need <= cost:
                cheapest, cost = index, need
        if cheapest < 0:
            return bits
        flows[cheapest].bits, flows[cheapest].settled = cost, True
        bits -= cost


@inline
def _equalise_losses(flows: Records, bits: float) -> None:
    """Solve (7) and (8): make loss / target the same for every flow that is served in part."""
    useful = _total(flows, 0.0)
    if bits < useful:
        level = _common_level(flows, bits)
        for flow in flows:
            if not flow.settled:
                flow.bits = bits_for(flow, level * flow.target)
        return
    # Every loss is at its least, which the paper's algorithm cannot handle if one is 0.
    waiting = -useful
    for flow in flows:
        waiting += 0.0 if flow.settled else flow.backlog
    surplus = min((bits - useful) / waiting, 1.0) if waiting > 0 else 0.0
    for flow in flows:
        if not flow.settled:
            least = bits_for(flow, 0.0)
            flow.bits = least + surplus * (flow.backlog - least)


@inline
def _total(flows: Records, level: float) -> float:
    total = 0.0
    for flow in flows:
        total += 0.0 if flow.settled else bits_for(flow, level * flow.target)
    return total


@inline
def _common_level(flows: Records, bits: float) -> float:
    """Find the corners (10)-(15) that enclose the level, and solve Appendix B between them."""
    low, high = 0.0, math.inf
    for flow in flows:
        for corner in (0.0, flow.expiring, flow.backlog):
            level = loss_after(flow, corner) / flow.target
            if low < level < high:
                low, high = (level, high) if _total(flows, level) > bits else (low, level)
    a, b, c = 0.0, bits, 0.0
    for flow in flows:
        middle = flow.target * (low + high) / 2
        if flow.settled or middle >= loss_after(flow, 0.0):
            continue
        if middle >= loss_after(flow, flow.expiring):
            a += flow.target * (flow.served + flow.lost + flow.expiring)
            b -= flow.lost + flow.expiring
        elif middle > loss_after(flow, flow.backlog):
            b += flow.served + flow.lost
            c -= flow.lost / flow.target
        else:
            b -= flow.backlog
    root = math.sqrt(b * b - 4 * a * c)
    level = -2 * c / (b + root) if b > 0 else (root - b) / (2 * a) if a > 0 else high
    return min(max(level, low), high)
