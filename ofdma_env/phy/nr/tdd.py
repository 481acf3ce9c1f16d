"""The TDD pattern: which slots carry the downlink, and how long feedback waits for the uplink."""

import numpy as np

from ofdma_env.core.arrays import Integers
from ofdma_env.scenario import Scenario


def slot_elements(scenario: Scenario) -> Integers:
    """Return the data elements of a PRB in each slot of the pattern."""
    link = scenario.link
    sizes = {"D": link.data_elements, "S": link.special_elements, "U": 0}
    return np.array([sizes[slot] for slot in link.tdd_pattern], np.int64)


def _to_uplink(pattern: str, slot: int, direction: int) -> int:
    """Return how far the nearest uplink slot is. With no pattern, the uplink is always there."""
    steps = range(len(pattern))
    return next((n for n in steps if pattern[(slot + direction * n) % len(pattern)] == "U"), 0)


def feedback_delays(scenario: Scenario) -> Integers:
    """Return for each slot how many later its ACK comes: in the first uplink slot that it can."""
    pattern = scenario.link.tdd_pattern
    if scenario.harq is None:
        return np.zeros(len(pattern), np.int64)
    least = scenario.radio.frames_for(scenario.harq.feedback_delay_s)
    return np.array([least + _to_uplink(pattern, at + least, 1) for at in range(len(pattern))])


def report_waits(scenario: Scenario) -> Integers:
    """Return for each slot how many have passed since the last uplink slot ended."""
    pattern = scenario.link.tdd_pattern
    return np.array([_to_uplink(pattern, at - 1, -1) for at in range(len(pattern))], np.int64)
