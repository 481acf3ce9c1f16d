"""A Gymnasium environment for the OFDMA downlink. Importing it registers the ids."""

from ofdma_env.actions.allocation import build_allocation
from ofdma_env.env import OFDMAEnv
from ofdma_env.errors import InputError
from ofdma_env.evaluation import Evaluation, Policy, evaluate
from ofdma_env.observations.features import FEATURES
from ofdma_env.registration import register_ids
from ofdma_env.scenario import Scenario
from ofdma_env.vector import OFDMAVectorEnv

__all__ = [
    "FEATURES",
    "Evaluation",
    "InputError",
    "OFDMAEnv",
    "OFDMAVectorEnv",
    "Policy",
    "Scenario",
    "build_allocation",
    "evaluate",
]

register_ids()
