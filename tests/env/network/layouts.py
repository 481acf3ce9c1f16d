"""Small networks, and what the tests read from inside them."""

import numpy as np

from ofdma_env import OFDMAVectorEnv, Scenario
from tests.helpers import EVERYTHING

CLEAR = {"shadowing_db": 0, "min_distance_m": 10, "mobility": False, "radius_m": 150}
QUICK = {"measurement_s": 0.002, "hysteresis_db": 0, "site_distance_m": 30, "x2_delay_s": 0.002}


def two_cells(**tables):
    """Two sites 200 m apart, with a full buffer each on average, and nothing random but places."""
    usual = {
        "radio": {"resources": 2},
        "channel": {"fading": "none"},
        "cell": CLEAR,
        "network": {"sites_m": [[0, 0], [200, 0]]},
        "users": [{"count": 1}],
    }
    return Scenario(**usual | tables)


def restless(link):
    """Every kind of state, in three tiny cells whose users are handed over all the time."""
    tables = EVERYTHING.model_dump() | {"interference": None, "episode_frames": 60}
    for group in tables["users"]:
        group |= {"snr_trace": None, "speed_kmh": 1000}
    if link == "nr":
        tables["link"], tables["radio"]["slots"] = {"model": "nr", "tdd_pattern": "DDU"}, 1
        tables["users"][0]["flows"][0]["qos"]["whole_packets"] = True
    cell = {"path_loss": "umi", "min_distance_m": 2, "shadowing_distance_m": 1}
    return Scenario(**tables | {"cell": cell, "network": QUICK | {"sites": 3}})


def inside(scenario, envs=1, seed=0, **keywords):
    """Return a batch that has been reset, its first observations, and its network's state."""
    batch = OFDMAVectorEnv(envs, scenario, **keywords)
    return batch, batch.reset(seed=seed)[0], batch._simulator.world.network


def by_user(values, user_ids):
    """Put `values[cell, place]` of one network in the order of its users."""
    there = user_ids >= 0
    return values[there][np.argsort(user_ids[there])]
