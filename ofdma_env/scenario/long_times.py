"""Catch a time that was meant in milliseconds, by its being as long as the episode."""

import functools
import logging
from collections.abc import Iterator, Mapping

from ofdma_env.core.errors import InputError
from ofdma_env.scenario.sections import Radio

LEAST_MISTAKEN_S = 0.1  # less would be too short as ms, so it is the episode that is short
LEAST_DOUBTED_S = 1.0

Times = Mapping[str, float | None]


def check_long_times(radio: Radio, episode_frames: int, signalling: Times, traffic: Times) -> None:
    """Refuse signalling that no episode would see. Warn of times that are only unlikely.

    A deadline or a period of traffic may well be meant to outlast the episode. Signalling that
    takes half of it is seen, but too late for anything to come of it.
    """
    episode = f"the episode of {episode_frames * radio.frame_s:g} s"

    def messages(times: Times, least_s: float, least_frames: float) -> Iterator[str]:
        for key, time_s in times.items():
            if time_s and time_s >= least_s and radio.frames_for(time_s) >= least_frames:
                excess = radio.frames_for(time_s) - episode_frames
                how = "longer than" if excess > 0 else "as long as" if excess == 0 else "much of"
                yield (
                    f"{key}: {time_s:g} s is {how} {episode}. "
                    f"Times are in seconds, so {time_s:g} ms is {time_s / 1000:g}"
                )

    for message in messages(signalling, LEAST_MISTAKEN_S, episode_frames):
        raise InputError(message)
    for times, least_frames in ((signalling, episode_frames / 2), (traffic, episode_frames)):
        for message in messages(times, LEAST_DOUBTED_S, least_frames):
            _warn_once(message)


@functools.cache
def _warn_once(message: str) -> None:
    logging.getLogger("ofdma_env").warning("ofdma-env: %s", message)
