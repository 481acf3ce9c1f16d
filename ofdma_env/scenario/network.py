"""The table that makes a scenario a network of cells. docs/network.md explains each key."""

import math
from collections.abc import Sequence
from typing import Annotated, Self

from pydantic import Field, model_validator

from ofdma_env.core.errors import InputError
from ofdma_env.core.table import Table
from ofdma_env.scenario.fields import Duration, IndoorLoss, Share
from ofdma_env.scenario.impairments import Interference
from ofdma_env.scenario.sections import Cell, Channel
from ofdma_env.scenario.users import Users

MAX_CELLS = 256
MAX_NETWORK_USERS = 16384
SPARE_DEVIATIONS = 3  # of a Poisson number of users, that a cell has places for

_Metres = Annotated[float, Field(ge=-1e7, le=1e7)]

CLUSTERS = {i * i + i * j + j * j: (i, j) for i in range(1, 17) for j in range(i + 1)}
"""The numbers of hexagons that tile the plane, each with its shift along two axes."""


class Network(Table):
    """Sites, their antennas, buildings, handover, and what the cells learn of each other."""

    sites: int | None = Field(default=None, ge=1)
    site_distance_m: float = Field(default=500.0, ge=10, le=1e5)
    wrap_around: bool | None = None
    sites_m: tuple[tuple[_Metres, _Metres], ...] = ()
    site_loads: tuple[Annotated[float, Field(ge=0, le=1e6)], ...] = ()
    sectors: int = 1
    bearing_deg: float = Field(default=0.0, ge=-360, le=360)
    antenna_gain_dbi: float | None = Field(default=None, ge=-30, le=40)
    beamwidth_deg: float = Field(default=65.0, ge=5, le=360)
    antenna_elements: int = Field(default=1, ge=1, le=64)
    tilt_deg: float = Field(default=0.0, ge=-45, le=45)
    indoor_share: Share = 0.0
    high_loss_share: Share = 0.0
    indoor_loss: IndoorLoss = "by-material"
    measurement_s: Duration = 0.04
    hysteresis_db: float = Field(default=3.0, ge=0, le=100)
    time_to_trigger_s: float = Field(default=0.0, ge=0, le=10)
    neighbours: int = Field(default=3, ge=1, le=MAX_CELLS - 1)
    distant_update_m: float = Field(default=0.0, ge=0, le=100)
    x2_delay_s: Duration = 0.005

    @property
    def num_sites(self) -> int:
        """The number of sites."""
        return len(self.sites_m) or self.sites or 7

    @property
    def wraps(self) -> bool:
        """Whether the layout repeats beyond its edges."""
        return not self.sites_m and self.wrap_around is not False

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.sectors not in (1, 3):
            raise ValueError(f"sectors must be 1 or 3, not {self.sectors}")
        if (cells := self.num_sites * self.sectors) > MAX_CELLS:
            raise ValueError(f"sites and sectors give {cells} cells; the limit is {MAX_CELLS}")
        if self.sites_m and (self.sites or self.wrap_around):
            raise ValueError("sites_m takes the place of sites, and has no wrap_around")
        if not (self.sites_m or self.num_sites in CLUSTERS):
            near = sorted(sorted(CLUSTERS, key=lambda count: abs(count - self.num_sites))[:3])
            raise ValueError(f"sites must tile the plane, as {near} do; or give sites_m")
        if self.site_loads and (len(self.site_loads) != self.num_sites or not any(self.site_loads)):
            raise ValueError(f"site_loads needs {self.num_sites} numbers, and one above 0")
        if self.tilt_deg and self.sectors == self.antenna_elements == 1:
            raise ValueError("tilt_deg needs sectors = 3, or antenna_elements above 1")
        if self.high_loss_share and self.indoor_loss != "by-material":
            raise ValueError("high_loss_share needs indoor_loss = 'by-material'")
        return self


def places_of(group: Users, cells: int) -> int:
    """Return for how many users of a group a cell has room."""
    usual = group.count + math.ceil(SPARE_DEVIATIONS * math.sqrt(group.count))
    return min(group.places or usual, group.count * cells)


def check_network(
    network: Network | None,
    cell: Cell | None,
    channel: Channel,
    interference: Interference | None,
    users: Sequence[Users],
) -> None:
    """Refuse what has no meaning in a network, or outside one."""
    for index, group in enumerate(users):
        if group.places and not network:
            raise InputError(f"users[{index}].places: needs a [network] table")
        for key in ("snr_db", "snr_trace", "stratified"):
            if network and getattr(group, key):
                rule = "in a [network], users are dropped at random"
                raise InputError(f"users[{index}].{key}: {rule}")
        if network and group.logs_each_user:
            raise InputError(f"users[{index}]: in a [network], a log cannot have per_user")
    if network is None:
        return
    if cell is None:
        raise InputError("network: needs a [cell] table, for the path loss and the link budget")
    for key in Cell.model_fields.keys() & Network.model_fields.keys():
        if getattr(cell, key) != Cell.model_fields[key].default:
            raise InputError(f"cell.{key}: with several cells, it belongs in [network]")
    if channel.gains or interference:
        key = "channel.gains" if channel.gains else "interference"
        raise InputError(f"{key}: a [network] makes its own channel and interference")
    if not network.sites_m and cell.min_distance_m > 0.45 * network.site_distance_m:
        raise InputError("cell.min_distance_m: leaves no room within network.site_distance_m")
    total = sum(group.count for group in users) * network.num_sites * network.sectors
    if total > MAX_NETWORK_USERS:
        raise InputError(
            f"users: count gives {total} in all cells; the limit is {MAX_NETWORK_USERS}"
        )
