"""The stages that fade the links of a cell, or of a whole network."""

from ofdma_env.compiled.stages import Stage, stage
from ofdma_env.compiled.streams import Streams
from ofdma_env.core.arrays import Integers, Records, Singles
from ofdma_env.phy.fading.rayleigh import Fading, draw_gains, fade_by_modes, fade_independently
from ofdma_env.phy.fading.sinusoids import AHEAD_FRAMES, Sinusoids, draw_amplitudes, turn_ahead


def fading_stages(
    frames: Integers, fading: Fading, users: Records, resources: int, snr: Singles
) -> list[Stage]:
    """Return the stages that set `snr[row, user, padded resource]` from the users' means."""
    if len(fading.sinusoids.ends) == 0:
        return [flat_or_iid_fading.on(fading, users, resources, snr)]
    return [
        redraw_amplitudes.on(fading.sinusoids, users.shape[1], fading.streams)
        if fading.memoryless
        else turn_sinusoids.on(frames, fading.sinusoids),
        selective_fading.on(frames, fading, users, resources, snr)
        if fading.modes.shape[1]
        else independent_fading.on(frames, fading, users, snr),
    ]


@stage
def turn_sinusoids(cell: int, frames: Integers, sinusoids: Sinusoids) -> None:
    """Work out the amplitudes of the next few frames, when those that are ready have run out."""
    if frames[cell] % AHEAD_FRAMES == 0:
        turn_ahead(sinusoids, cell, frames[cell])


@stage
def redraw_amplitudes(cell: int, sinusoids: Sinusoids, users: int, streams: Streams) -> None:
    """Draw them with no memory of the last frame."""
    draw_amplitudes(sinusoids, cell, users, streams)


@stage
def selective_fading(
    cell: int, frames: Integers, fading: Fading, users: Records, resources: int, snr: Singles
) -> None:
    """Fade with the correlation of a delay profile across the resources."""
    fade_by_modes(fading, cell, frames[cell], users[cell], resources, snr[cell])


@stage
def independent_fading(
    cell: int, frames: Integers, fading: Fading, users: Records, snr: Singles
) -> None:
    """Fade each resource on its own, with Doppler."""
    fade_independently(fading, cell, frames[cell], users[cell], snr[cell])


@stage
def flat_or_iid_fading(
    cell: int, fading: Fading, users: Records, resources: int, snr: Singles
) -> None:
    """Draw every gain anew, or else leave it at 1."""
    draw_gains(fading, cell, users[cell], resources, snr[cell])
