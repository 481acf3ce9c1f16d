"""Problems P1 and P2 of Lee and Huang (2012) as integer programs, solved by HiGHS.

Whole slots rarely fit between a request and a backlog exactly, as (5) demands. So a user may be
given more than it can use, and only what it uses counts.

Two things are ours, for the NR link. A flow of whole packets requests all that expires: Table I
leaves out the bits that its target lets it lose, an exact solution then does not send them, and the
rest of their packet is lost with them. And in P2 a request counts as one resource at least, since
it takes a whole one. By its bits alone, a voice packet would always lose to a larger request.
"""

import contextlib
import os
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from baselines.common.batch import AnyStage
from baselines.min_bandwidth.scheduler import DeadlineRule, MinBandwidth, MinBandwidthSettings
from baselines.min_bandwidth.users import Needs
from ofdma_env.core.arrays import Doubles, Integers

# A limit on nodes, unlike one on time, gives the same answer on every run.
_OPTIONS = {"mip_rel_gap": 2e-3, "node_limit": 20}
_STDOUT = 1
_SLOT_COST = 1e-4  # so that no slot is taken for nothing


class MinBandwidthILP(MinBandwidth[MinBandwidthSettings]):
    """The paper's "proposed: ILP". It takes tens of milliseconds a frame."""

    calls_python = True

    def _request_rule(self) -> DeadlineRule:
        return super()._request_rule()._replace(finishes_packets=not self._link_model.additive)

    def _solving(self, needs: Needs) -> list[AnyStage]:
        """The matrix method then fills whatever P2, or the solver's gap, has left free."""
        return [partial(self._solve, needs)]

    def _solve(self, needs: Needs, cells: Integers) -> None:
        link = self.link
        slot_bits = link.resource_bits / link.slots
        for cell in cells:
            rates = needs.rates[cell, :, : link.resources].astype(float)
            requests, backlogs = needs.requests[cell] / slot_bits, needs.backlogs[cell] / slot_bits
            slots = best_slots(rates, requests, backlogs, link.slots)
            if slots is None:
                if not self._link_model.additive:
                    requests = np.where(requests > 0, np.maximum(requests, rates.max(axis=1)), 0.0)
                slots = best_slots(rates, 0 * requests, requests, link.slots)
            needs.shares[cell] = 0 if slots is None else slots / link.slots


def best_slots(rates: Doubles, least: Doubles, most: Doubles, slots: int) -> Doubles | None:
    """Return the `slots[user, resource]` that carry the most, or None if none is found.

    A slot carries its rate. Each user must carry at least `least`, and can use up to `most`.

    With x the slots, it maximises the sum over the users of min(sum(x rates), most), subject to
    sum(x) <= slots on each resource, which is (4), and sum(x rates) >= least, the lower half of
    (5).
    """
    from scipy import optimize, sparse  # slow to import, and no other scheme needs them

    useful = (rates > 0) & (most > 0)[:, None]
    free = np.flatnonzero((least == 0) & (most == np.inf))
    if len(free):  # only the best of the unconstrained users matters on each resource
        useful[free] &= np.arange(len(free))[:, None] == rates[free].argmax(axis=0)
    users, resources = np.nonzero(useful)
    pairs, count = np.arange(len(users)), len(rates)
    carried = sparse.coo_array((rates[useful], (users, pairs)), (count, len(pairs)))
    taken = sparse.coo_array(
        (np.ones(len(pairs)), (resources, pairs)), (rates.shape[1], len(pairs))
    )
    limits: Any = sparse.block_array(
        [[-carried, sparse.eye_array(count)], [taken, None]], format="csr"
    )
    enough = np.minimum(np.ceil(most[users] / rates[useful]), slots)
    with _quiet():
        result = optimize.milp(
            np.r_[np.full(len(pairs), _SLOT_COST), -np.ones(count)],
            integrality=np.r_[np.ones(len(pairs), int), np.zeros(count, int)],
            bounds=optimize.Bounds(np.r_[0 * pairs, least], np.r_[enough, most]),
            constraints=optimize.LinearConstraint(
                limits, ub=np.r_[np.zeros(count), np.full(rates.shape[1], slots)]
            ),
            options=_OPTIONS.copy(),  # type: ignore[arg-type]
        )
    if result.x is None:
        return None
    chosen = np.zeros(rates.shape)
    chosen[useful] = np.rint(result.x[: len(pairs)])
    return chosen


@contextlib.contextmanager
def _quiet() -> Iterator[None]:
    """Discard the debugging lines that HiGHS writes to standard output, whatever its options."""
    kept = os.dup(_STDOUT)
    try:
        with Path(os.devnull).open("wb") as nowhere:
            os.dup2(nowhere.fileno(), _STDOUT)
            yield
    finally:
        os.dup2(kept, _STDOUT)
        os.close(kept)
