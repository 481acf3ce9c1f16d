"""Lee and Huang (2012): the least that keeps each loss on target, and then the best rates.

Each flow requests some bits. The matrix method meets the stations' requests in a first round, best
rates first, and fills what is left in a second. If the first round runs out of slots, that is the
paper's P2. A station then shares its bits by the pre-processor and the proportional-loss scheduler.

Kim's scheme differs in its requests, and in keeping the second round for non-real-time flows.

A minimum rate or a mean delay, which the paper does not have, is a request for what it is owed.
"""

import math
from typing import Literal, TypeVar

import numpy as np
from pydantic import Field

from baselines.common.averages import update_means, update_tokens
from baselines.common.requirements import Pacer
from baselines.common.scheduler import Memory, Scheduler, Settings
from baselines.common.view import View
from baselines.min_bandwidth.losses import LEDGER, bits_for
from baselines.min_bandwidth.stations import Needs, gather_needs, group_stations, hand_to_flows
from ofdma_env.compiled.jit import entry
from ofdma_env.core.arrays import Doubles, Integers, Records, Singles, record
from ofdma_env.mac.grant import new_grant
from ofdma_env.mac.greedy import GreedyAllocator, fill_the_rest, new_greedy_allocator
from ofdma_env.phy.link import Link
from ofdma_env.scenario import Scenario

LEAST_TARGET = 1e-9
LAST_IN_LINE = 1e-20


class StationSettings(Settings):
    """The settings of `min-bandwidth` and `min-bandwidth-ilp`."""

    preprocessor: bool = True
    """Whether a station that is short first meets the targets that it can."""
    token_delay_frames: float = Field(default=20.0, ge=0)
    """How far a full buffer may fall behind its minimum rate before it requests anything."""
    lead_share: float = Field(default=0.5, ge=0, le=1)
    """The last part of a deadline, over which a burst expires bit by bit and not all at once."""


OwnSettings = TypeVar("OwnSettings", bound=StationSettings)


class MinBandwidth(Scheduler[OwnSettings]):
    """The paper's "proposed: Matrix". Power is even."""

    settings_type = StationSettings
    flow_memory = record(served=float, lost=float, tokens=float, mean_bits=float)

    def __init__(self, scenario: Scenario, settings: OwnSettings) -> None:
        super().__init__(scenario, settings)
        self._stations = group_stations(self.flows)
        self._greedy = new_greedy_allocator(len(self._stations.real_time), self.link.resources)
        self._grant = new_grant(scenario)
        self._pacer = Pacer(self.flows)
        self._unbounded = ~np.isfinite(self.flows["deadline_frames"])

    def _allocate(self, view: View, memory: Memory, actions: Singles) -> None:
        stations, ledgers = self._stations, self._open_ledgers(view, memory)
        needs = gather_needs(stations, ledgers, view.rates)
        shares = np.zeros((*needs.requests.shape, self.link.resources))
        self._fill(needs, view, memory, shares)
        preprocess = self.settings.preprocessor
        hand_to_flows(stations, self.link, ledgers, needs.rates, shares, preprocess, actions)

    def _open_ledgers(self, view: View, memory: Memory) -> Records:
        own, order = memory.flows, self._stations.order
        own["served"] += view.delivered_bits
        own["lost"] += view.dropped_bits
        update_tokens(own["tokens"], view)
        slack_frames = self.settings.token_delay_frames * self.flows["full_buffer"]
        owed = own["tokens"] - slack_frames * view.min_rate_bits
        others = np.maximum(owed, self._pacer.undated * self._pacer.bits(view))
        ledgers = np.zeros(own.shape, LEDGER)
        ledgers["served"], ledgers["lost"] = own["served"], own["lost"]
        ledgers["backlog"], ledgers["expiring"] = view.wanted_bits, view.expiring_bits
        if self.settings.lead_share:
            near = (view.waited_frames + 1) / self.flows[
                "deadline_frames"
            ] >= 1 - self.settings.lead_share
            ledgers["expiring"] = np.maximum(view.expiring_bits, view.pace_bits * near)
        ledgers["target"] = np.maximum(self.flows["max_loss"], LEAST_TARGET)
        requests = np.maximum(self._request(ledgers, view), others)
        ledgers["request"] = np.minimum(requests, view.wanted_bits)
        return ledgers.take(order, axis=1)

    def _request(self, ledgers: Records, view: View) -> Doubles:
        """Return `[cell, flow]`: the bits that deadlines call for."""
        return _minimum_bandwidths(ledgers)

    def _fill(self, needs: Needs, view: View, memory: Memory, shares: Doubles) -> None:
        """Set `shares[cell, station, resource]`."""
        self._round(needs, view, np.ones_like(needs.requests), needs.requests, shares)
        self._round(needs, view, self._second_weights(view, memory), needs.backlogs, shares)

    def _second_weights(self, view: View, memory: Memory) -> Doubles:
        return np.ones((len(view.frame), len(self._stations.real_time)))

    def _round(
        self, needs: Needs, view: View, weights: Doubles, totals: Doubles, shares: Doubles
    ) -> None:
        """Add to the shares by the matrix method, until each station has its total."""
        link, greedy, grant = self.link, self._greedy, self._grant
        _matrix_round(link, greedy, grant, needs.rates, weights, totals, view.frame, shares)


class KimSettings(StationSettings):
    """The settings of `kim`."""

    lead_share: float = Field(default=0.0, ge=0, le=1)
    """Its `beta` spreads a burst already."""
    beta: Literal[0, 1, "inf"] = 1
    """A bit counts 1 / (its frames left)^beta: at once, at an even pace, or as it expires."""
    alpha: float = Field(default=0.0, ge=0, le=2)
    """The fairness of the second stage: 0 is the most throughput, and 1 is proportional."""


class Kim(MinBandwidth[KimSettings]):
    """Section III-A of the paper, with slots for sub-channels as in its simulations."""

    settings_type = KimSettings

    def _request(self, ledgers: Records, view: View) -> Doubles:
        if self.settings.beta == 0:
            return np.where(self._unbounded, 0, view.wanted_bits)
        return view.pace_bits if self.settings.beta == 1 else view.expiring_bits

    def _second_weights(self, view: View, memory: Memory) -> Doubles:
        stations, mean_bits = self._stations, memory.flows["mean_bits"]
        window = self.scenario.reward.throughput_window_frames
        update_means(mean_bits, view.delivered_bits, memory.attended, window)
        rates = (
            mean_bits.take(stations.order[stations.starts[:-1]], axis=1) / self.link.resource_bits
        )
        return np.where(stations.real_time, LAST_IN_LINE, (rates + 1e-3) ** -self.settings.alpha)


@entry
def _minimum_bandwidths(ledgers: Records) -> Doubles:
    requests = np.zeros(ledgers.shape)
    for cell in range(len(ledgers)):
        for index in range(ledgers.shape[1]):
            flow = ledgers[cell, index]
            if flow.backlog < math.inf:
                requests[cell, index] = bits_for(flow, flow.target)
    return requests


@entry
def _matrix_round(
    link: Link,
    greedy: GreedyAllocator,
    grant: Records,
    rates: Singles,
    weights: Doubles,
    totals: Doubles,
    turns: Integers,
    shares: Doubles,
) -> None:
    for cell in range(len(shares)):
        greedy.free_slots[:] = link.slots
        for station in range(shares.shape[1]):
            wanted_bits = totals[cell, station]
            for resource in range(link.resources):
                share = shares[cell, station, resource]
                if share > 0:
                    wanted_bits -= share * rates[cell, station, resource] * link.resource_bits
                    greedy.free_slots[resource] -= round(share * link.slots)
            greedy.weights[station] = weights[cell, station]
            greedy.wanted_bits[station] = wanted_bits
        for assignment in grant[
            : fill_the_rest(greedy, link, rates[cell], rates[cell], turns[cell], grant)
        ]:
            shares[cell, assignment.flow, assignment.resource] += assignment.share
