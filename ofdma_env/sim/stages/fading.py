"""The stages that fade the links of a cell, or of a whole network."""

from ofdma_env.compiled.stages import Stage, stage
from ofdma_env.core.arrays import Integers, Records, Singles
from ofdma_env.phy.fading.rayleigh import Fading, draw_gains, fade_by_modes, fade_independently


def fading_stage(
    frames: Integers, fading: Fading, users: Records, resources: int, snr: Singles
) -> Stage:
    """Return the stage that sets `snr[row, user, padded resource]` from the users' means."""
    if len(fading.sinusoids.ends) == 0:
        return flat_or_iid_fading.on(fading, users, resources, snr)
    if fading.modes.shape[1]:
        return selective_fading.on(frames, fading, users, resources, snr)
    return independent_fading.on(frames, fading, users, snr)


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
