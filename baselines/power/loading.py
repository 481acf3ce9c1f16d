"""Fit continuous powers to a link with a table of rates, which the papers do not have.

Each piece keeps only the power that its step needs. What that frees buys higher steps, first for
the flows that are short of their minimum rate, and then for any flow with more to send.
"""

from baselines.power.allocator import Allocator
from ofdma_env.arrays import Record, Records, Singles
from ofdma_env.compiled.jit import inline, kernel
from ofdma_env.grants.grant import even_snr
from ofdma_env.link import Link


@kernel
def load_steps(allocator: Allocator, grant: Records, snr: Singles) -> None:
    """Move every piece onto a step of the link's table, if any, within the power budget."""
    if len(allocator.link.step_rates) == 0:
        return
    link, requests, spare = allocator.link, allocator.requests, allocator.tenancy.budget
    for request in requests:
        request.granted_bits = 0.0
    for piece in grant:
        gain = even_snr(piece, allocator.flows, snr)
        piece.power = link.step_snrs[_step_for(link, piece.rate)] / gain if piece.rate else 0.0
        spare -= piece.share * piece.power
        requests[piece.flow].granted_bits += piece.share * piece.rate * link.resource_bits
    for minimum_only in (True, False):
        for _ in range(len(link.step_rates)):
            for piece in grant:
                request = requests[piece.flow]
                if request.granted_bits < (
                    request.kept_bits if minimum_only else request.most_bits
                ):
                    gain = even_snr(piece, allocator.flows, snr)
                    spare -= _step_up(link, piece, request, gain, spare)


@inline
def _step_for(link: Link, rate: float) -> int:
    """Return the first step that has at least this rate, or the number of steps."""
    step = 0
    while step < len(link.step_rates) and link.step_rates[step] < rate:
        step += 1
    return step


@inline
def _step_up(link: Link, piece: Record, request: Record, gain: float, spare: float) -> float:
    """Raise a piece to the next rate if the spare power allows it, and return the power used."""
    step = _step_for(link, piece.rate + 1e-3)
    if step == len(link.step_rates):
        return 0.0
    power, rate = link.step_snrs[step] / gain, link.step_rates[step]
    extra = piece.share * (power - piece.power)
    if extra > spare or power > link.resources:
        return 0.0
    request.granted_bits += piece.share * (rate - piece.rate) * link.resource_bits
    piece.power, piece.rate = power, rate
    return float(extra)
