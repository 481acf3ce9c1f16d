"""One cell of each kind, for the tests that a feature must pass on them all."""

from ofdma_env import Scenario
from tests.env.network.layouts import restless
from tests.helpers import EVERYTHING, controlled

CELLS = {
    "everything": lambda: EVERYTHING,
    "nr": lambda: Scenario.load("nr"),
    "lte": lambda: Scenario.load("lte"),
    "network": lambda: restless("nr"),
    "slices": lambda: controlled(EVERYTHING),
}
