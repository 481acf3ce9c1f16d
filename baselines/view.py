"""What a scheduler works from: a batch of full observations, and the rates that follow from it."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ofdma_env.arrays import Doubles, Integers, Records, Singles
from ofdma_env.compiled.jit import entry
from ofdma_env.compiled.lanes import padded
from ofdma_env.errors import InputError
from ofdma_env.link import Link, fill_rates
from ofdma_env.scenario import Scenario


class View(NamedTuple):
    """A batch of observations in bits and frames. Arrays are [cell, flow] unless noted."""

    frame: Integers  # [cell]
    snr: Singles  # [cell, user, padded resource], after the back-off
    rates: Singles  # [cell, flow, padded resource], at even power
    wanted_bits: Doubles  # the backlog; infinite for a full buffer
    waited_frames: Doubles  # by the oldest bit
    expiring_bits: Doubles  # dropped unless sent now
    pace_bits: Doubles  # what each frame must send for every bit to leave just by its deadline
    min_rate_bits: Doubles
    carried_bits: Doubles  # in the last frame, padding included
    delivered_bits: Doubles  # in the last frame
    dropped_bits: Doubles  # in the last frame


def is_batch(obs: Any, scenario: Scenario) -> bool:
    """Tell a batch of observations from a single one, and refuse what is neither."""
    if not isinstance(obs, Mapping):
        raise InputError("a baseline needs the dict of observation='full'")
    shapes = np.shape(obs["snr"]), np.shape(obs["backlog_bits"])
    cells = shapes[1][:-1][:1]
    wanted = (*cells, scenario.num_users, scenario.radio.resources), (*cells, scenario.num_flows)
    if shapes != wanted:
        raise InputError(
            f"the observation is of another scenario: snr and backlog_bits have the shapes "
            f"{shapes}, not {wanted}"
        )
    return bool(cells)


def read(
    obs: Mapping[str, Any], link: Link, flows: Records, frame_s: float, backoff: float
) -> View:
    """Return the view of an observation, with each estimate's amplitude lowered by `backoff`."""
    cells = np.size(obs["frame"])

    def by_flow(key: str) -> Doubles:
        return np.array(obs[key], np.float64, order="C").reshape(cells, len(flows))

    snr = np.zeros((cells, np.shape(obs["snr"])[-2], padded(link.resources)), np.float32)
    snr[:, :, : link.resources] = obs["snr"]
    if backoff:
        snr[:] = np.maximum(np.sqrt(snr) - backoff, 0) ** 2
    rates = np.empty((cells, len(flows), snr.shape[-1]), np.float32)
    _write_rates(link, flows, snr, rates)
    return View(
        frame=np.array(obs["frame"], np.int64).reshape(cells),
        snr=snr,
        rates=rates,
        wanted_bits=np.where(flows["full_buffer"], np.inf, by_flow("backlog_bits")),
        waited_frames=by_flow("hol_delay_s") / frame_s,
        expiring_bits=by_flow("expiring_bits"),
        pace_bits=by_flow("pace_bits"),
        min_rate_bits=by_flow("min_rate_bps") * frame_s,
        carried_bits=by_flow("carried_bits"),
        delivered_bits=by_flow("delivered_bits"),
        dropped_bits=by_flow("dropped_bits"),
    )


@entry
def _write_rates(link: Link, flows: Records, snr: Singles, rates: Singles) -> None:
    for cell in range(len(snr)):
        fill_rates(link, flows, snr[cell], rates[cell])
