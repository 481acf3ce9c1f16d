"""Score what the UEs of ns-3 received, by our own meters and reward.

Nothing here comes from a scheduler's own books, so ns-3's schedulers are judged as ours are. An SDU
counts in the frame whose grant completed it, which leaves out the two TTIs of the PHY's pipeline.
"""

import math
from collections import deque

import numpy as np

from ofdma_bench.ns3.process import Ns3Error
from ofdma_env import Scenario
from ofdma_env.core.arrays import Doubles, Integers, Records, record
from ofdma_env.qos.outcomes import OUTCOME
from ofdma_env.qos.statistics import Totals
from ofdma_env.standalone.recorder import score_outcomes
from ofdma_env.traffic.delays import bin_delays
from ofdma_env.traffic.flows import segment_flow_tables
from ofdma_env.traffic.timeline import new_timeline, segment_at

PIPELINE_FRAMES = 3  # from a grant to the report of what it delivered
SDU_BYTES = (4, 1500)  # the first are its label
NUMBER_BITS = 20  # of a label; the rest is the flow

# An SDU, or all those of a packet. One that is lost ends when a later one of its flow arrives.
PART = record(packet=int, flow=int, bits=float, arrival=int, end=int, lost=bool)


class Reception:
    """The SDUs of an episode, and what became of them."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._frames = scenario, scenario.episode_frames
        self._sdus: list[list[float]] = []  # with the fields of PART
        self._under_way = [deque[tuple[int, int, list[float]]]() for _ in scenario.flows]
        self._counts = [0] * scenario.num_flows
        self._full_buffers = {n for n, flow in enumerate(scenario.flows) if flow.full_buffer}
        self._full_bytes = np.zeros((self._frames, scenario.num_flows))
        self._used = np.zeros(self._frames)

    def segment(self, frame: int, packets: list[tuple[int, float]]) -> list[int]:
        """Take a frame's packets, and return the flow and the bytes of each of their SDUs."""
        words = []
        for flow, bits in packets if frame < self._frames else ():
            packet, count = len(self._sdus), math.ceil(bits / 8 / SDU_BYTES[1])
            size = max(math.ceil(bits / 8 / count), SDU_BYTES[0])
            for _ in range(count):
                self._sdus.append([packet, flow, bits / count, frame, self._frames, False])
                label = flow << NUMBER_BITS | self._counts[flow] % 2**NUMBER_BITS
                self._under_way[flow].append((label, size, self._sdus[-1]))
                self._counts[flow] += 1
                words += [flow, size]
        return words

    def note(self, frame: int, used: int, full_bytes: list[int], deliveries: list[int]) -> None:
        """Take a report. RLC delivers in order, so an SDU that it passes over is lost."""
        if (frame := frame - PIPELINE_FRAMES) < 0:
            return
        self._used[frame], self._full_bytes[frame] = used, full_bytes
        for label, size in zip(deliveries[::2], deliveries[1::2], strict=True):
            flow, expected = label >> NUMBER_BITS, None
            while expected != label and flow not in self._full_buffers:
                if not (0 <= flow < len(self._under_way) and self._under_way[flow]):
                    raise Ns3Error("ns-3 delivered an SDU that was not under way")
                expected, sent_size, sdu = self._under_way[flow].popleft()
                sdu[-2:] = frame, (expected, sent_size) != (label, size)

    def totals(self, warmup: int) -> Totals:
        """Run the meters over the whole episode, and return the totals after the warm-up."""
        scenario, sdus = self._scenario, np.array(list(map(tuple, self._sdus)), PART)
        segments = segment_at(new_timeline(scenario), np.arange(self._frames))
        flows, packets = segment_flow_tables(scenario), _packets_of(sdus)
        whole = flows["counted_packet_bits"][0] > 0
        parts = np.concatenate([sdus[~whole[sdus["flow"]]], packets[whole[packets["flow"]]]])
        deadlines = flows["deadline_frames"][segments[parts["arrival"]], parts["flow"]]
        outcomes = self._outcomes(
            parts, deadlines, np.where(whole[parts["flow"]], 1, parts["bits"])
        )
        outcomes["min_rate_bits"] = flows["min_rate_bits"][segments]
        outcomes["emptied"] &= ~flows["full_buffer"][0]
        totals = score_outcomes(scenario, outcomes, warmup)
        self._count_delays(totals, parts, packets, warmup)
        totals.cells["used_resources"] = self._used[warmup:].sum()
        totals.cells["power"] = self._used[warmup:].sum() / scenario.radio.resources
        return totals

    def _outcomes(self, parts: Records, deadlines: Doubles, counted: Doubles) -> Records:
        """Return `[frame, flow]`. What is late counts as lost at its deadline."""
        shape, bits, end = self._full_bytes.shape, parts["bits"], parts["end"]

        def by_frame(frames: Integers, amounts: Doubles) -> Doubles:
            sums = np.zeros((shape[0] + 1, shape[1]))
            np.add.at(sums, (np.minimum(frames, shape[0]).astype(int), parts["flow"]), amounts)
            return sums[:-1]

        due = parts["arrival"] + deadlines - 1
        timely, delivered = ~parts["lost"] & (end <= due), bits * ~parts["lost"]
        outcomes, arrived = np.zeros(shape, OUTCOME), by_frame(parts["arrival"], bits)
        outcomes["arrived_bits"] = arrived + 8 * self._full_bytes
        outcomes["delivered_bits"] = by_frame(end, delivered) + 8 * self._full_bytes
        outcomes["delay_bit_frames"] = by_frame(end, delivered * (end - parts["arrival"] + 1))
        outcomes["dropped_bits"] = by_frame(end, bits - delivered)
        outcomes["delivered_packets"] = by_frame(end, counted * timely)
        outcomes["lost_packets"] = by_frame(np.minimum(end, due), counted * ~timely)
        outcomes["waiting_bits"] = np.cumsum(arrived - by_frame(end + 1, bits), 0).round(3)
        outcomes["emptied"] = np.cumsum(arrived - by_frame(end, bits), 0).round(3) == 0
        return outcomes

    def _count_delays(self, totals: Totals, parts: Records, packets: Records, warmup: int) -> None:
        edges = bin_delays(totals.delays.shape[-1])
        parts, ended = (
            p[(p["end"] >= warmup) & (p["end"] < self._frames)] for p in (parts, packets)
        )
        for some, histograms in ((parts, totals.delays), (ended, totals.packet_delays)):
            delivered = some[~some["lost"]]
            bins = np.searchsorted(edges, delivered["end"] - delivered["arrival"] + 1)
            amounts = delivered["bits"] if some is parts else 1
            np.add.at(histograms[0], (delivered["flow"], bins.clip(max=len(edges) - 1)), amounts)
        sums, frames = totals.packets[0], ended["end"] - ended["arrival"] + 1
        np.add.at(sums["arrived"], packets["flow"], packets["arrival"] >= warmup)
        np.add.at(sums["ended"], ended["flow"], 1)
        np.add.at(sums["lost"], ended["flow"], ended["lost"])
        np.add.at(sums["perceived_bits"], ended["flow"], ended["bits"] * ~ended["lost"] / frames)


def _packets_of(sdus: Records) -> Records:
    """Join the SDUs of each packet, which is lost if any of them is."""
    firsts = np.flatnonzero(np.diff(sdus["packet"], prepend=-1))
    packets: Records = sdus[firsts]
    for key, join in (("bits", np.add), ("end", np.maximum), ("lost", np.logical_or)):
        packets[key] = join.reduceat(sdus[key], firsts)
    return packets
