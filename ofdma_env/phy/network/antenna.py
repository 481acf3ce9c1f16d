"""A cell's antenna: a column of elements, by section 7.3 of 3GPP TR 38.901.

    sector element, dB = gain_dbi - min(12 (azimuth^2 + elevation^2) / beamwidth^2, 30)
    column             = sin^2(N x) / (N sin^2 x),  x = pi / 2 x (sin(depression) - sin(tilt))

The N elements are half a wavelength apart, and their phases steer the beam. A lone element is
tilted itself. In a site of one cell the elements are isotropic.
"""

import math
from typing import NamedTuple

from ofdma_env.compiled.jit import inline
from ofdma_env.scenario.network import Network

ELEMENT_GAIN_DBI = 8.0
VERTICAL_BEAMWIDTH_DEG = 65.0
FLOOR_DB = 30.0


class Antenna(NamedTuple):
    """Angles are in radians."""

    sectors: int
    bearing: float  # of the first sector, from the x axis
    gain_dbi: float
    beamwidth: float
    elements: int
    tilt: float  # below the horizon


def new_antenna(network: Network) -> Antenna:
    """Return that of each cell of a network."""
    usual_dbi = ELEMENT_GAIN_DBI if network.sectors > 1 else 0.0
    return Antenna(
        sectors=network.sectors,
        bearing=math.radians(network.bearing_deg),
        gain_dbi=usual_dbi if network.antenna_gain_dbi is None else network.antenna_gain_dbi,
        beamwidth=math.radians(network.beamwidth_deg),
        elements=network.antenna_elements,
        tilt=math.radians(network.tilt_deg),
    )


@inline
def column_gain(antenna: Antenna, depression: float) -> float:
    """Return the column's linear gain towards a user who is so far below the horizon."""
    if antenna.elements == 1:
        return 1.0
    phase = math.pi / 2 * (math.sin(depression) - math.sin(antenna.tilt))
    if abs(phase) < 1e-9:
        return float(antenna.elements)
    return max((math.sin(antenna.elements * phase) / math.sin(phase)) ** 2 / antenna.elements, 1e-9)


@inline
def element_gain_db(antenna: Antenna, sector: int, azimuth: float, depression: float) -> float:
    """Return the gain of a sector's element towards a user."""
    if antenna.sectors == 1:
        return antenna.gain_dbi
    turns = (azimuth - antenna.bearing) / (2 * math.pi) - sector / antenna.sectors
    across = 2 * math.pi * (turns - math.floor(turns + 0.5)) / antenna.beamwidth
    down = depression - antenna.tilt * (antenna.elements == 1)
    down /= math.radians(VERTICAL_BEAMWIDTH_DEG)
    return antenna.gain_dbi - min(12 * (across**2 + down**2), FLOOR_DB)
