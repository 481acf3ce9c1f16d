"""Small cells on the NR link, and ways to drive them."""

import numpy as np

from ofdma_env import OFDMAVectorEnv, Scenario, build_allocation, mcs_rates
from ofdma_env.core.nr_tables import MCS_TABLES
from ofdma_env.phy.nr.bler import block_formats
from tests.helpers import FULL

SLOT_S = 0.0005
SURE, HOPELESS = 60, -30  # SNRs in dB


def nr_cell(*flows, snr_db=SURE, resources=4, link=(), **tables):
    """A user for each flow or list of flows, on single PRBs without fading."""
    flows = flows or ({},)
    users = [
        {"snr_db": snr, "flows": flow if isinstance(flow, list) else [flow]}
        for snr, flow in zip(np.broadcast_to(snr_db, len(flows)), flows, strict=True)
    ]
    usual = {
        "radio": {"resources": resources, "frame_s": SLOT_S},
        "channel": {"fading": "none"},
        "link": {"model": "nr", **dict(link)},
        "users": users,
    }
    return Scenario(**usual | tables)


def with_snrs(snrs_db, *flows, **keywords):
    """A cell that plays `snrs_db[frame, user, resource]`."""
    gains = {"array": (10 ** (np.array(snrs_db) / 20)).astype(complex), "start_s": 0}
    resources = np.shape(snrs_db)[-1]
    return nr_cell(*flows, snr_db=0, resources=resources, channel={"gains": gains}, **keywords)


def packets(bits, every_slots=1000, **qos):
    """A flow whose first packet comes in slot 0."""
    times = {"array": [bits], "interval_s": every_slots * SLOT_S, "start_s": 0}
    return {"traffic": {"model": "trace", **times}, "qos": qos}


def block(mcs, prbs, elements=144):
    """The FORMAT of a block in table 1."""
    return block_formats(MCS_TABLES[1], prbs * elements)[mcs]


def bler(mcs, prbs, snr_db):
    form = block(mcs, prbs)
    odds = (form["threshold"] / 10 ** (snr_db / 10)) ** (1 / form["decade"]) / 9
    return 1 - (1 + odds) ** -form["code_blocks"]


def drive(cell, shares, mcs=None, frames=1, envs=1):
    """Repeat an allocation. Return each key of the observations and infos as [frame, env, ...]."""
    batch = OFDMAVectorEnv(envs, cell, grant_log=True, **FULL)
    batch.reset(seed=0)
    action = build_allocation([shares] * envs, rate=0 if mcs is None else mcs_rates(cell)[mcs])
    steps = [batch.step(action) for _ in range(frames)]
    rows = [step[0] | step[-1] for step in steps]
    seen = {key: np.array([row[key] for row in rows]) for key in rows[0] if "summary" not in key}
    return seen | {"summary": batch._simulator.summary()}
