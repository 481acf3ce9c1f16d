"""Where the sites stand, and where users are dropped among them. A point is x + jy in metres."""

import numpy as np
from numpy.typing import NDArray

from ofdma_env.core.arrays import Doubles, Integers
from ofdma_env.scenario.network import CLUSTERS, Network
from ofdma_env.scenario.sections import Cell

Points = NDArray[np.complex128]

SIXTH = np.exp(1j * np.pi / 3)  # of a turn, and the second axis of the hexagonal grid


def _grid_sites(count: int) -> Integers:
    """Return `[site, axis]`: the nearest points to the origin that are no copies of each other."""
    (i, j), span = CLUSTERS[count], np.arange(-12, 13)
    a, b = (axis.ravel() for axis in np.meshgrid(span, span))
    order = np.lexsort((np.angle(a + b * SIXTH) % (2 * np.pi), a * a + a * b + b * b))
    a, b = a[order], b[order]
    classes = ((i + j) * a + j * b) % count * count + (i * b - j * a) % count
    sites: Integers = np.c_[a, b][np.sort(np.unique(classes, return_index=True)[1])]
    return sites


def site_points(network: Network) -> Points:
    """Return `[site]`, from the middle outwards or in the order given."""
    if network.sites_m:
        return np.array([complex(*site) for site in network.sites_m])
    a, b = _grid_sites(network.num_sites).T
    points: Points = network.site_distance_m * (a + b * SIXTH)
    return points


def wrap_shift(network: Network) -> complex:
    """Return the shift to a copy of the layout, or 0. The others are this, turned by sixths."""
    i, j = CLUSTERS[network.num_sites] if network.wraps else (0, 0)
    return complex(network.site_distance_m * (i + j * SIXTH))


def reach_m(network: Network, cell: Cell) -> float:
    """Return how far a user can be from the nearest site."""
    return cell.radius_m if network.sites_m else network.site_distance_m / 3**0.5


def reuse_colours(network: Network) -> Integers:
    """Return 0, 1 or 2 for each cell, so that as far as possible neighbours differ."""
    if network.sectors == 3:
        return np.tile(np.arange(3), network.num_sites)
    if not network.sites_m:
        a, b = _grid_sites(network.num_sites).T
        colours: Integers = (a - b) % 3
        return colours
    points, colours = site_points(network), np.zeros(network.num_sites, np.int64)
    for site in range(1, len(points)):
        nearness = (1 + np.abs(points[:site] - points[site])) ** -4.0
        colours[site] = np.bincount(colours[:site], nearness, 3).argmin()
    return colours


def drop_users(network: Network, cell: Cell, rings_m: Doubles, rng: np.random.Generator) -> Points:
    """Draw a site for each user by the loads, and a place around it.

    The place is uniform over the site's hexagon or disc, or over the user's ring, where
    `rings_m[user]` is not NaN.
    """
    loads = np.array(network.site_loads or [1.0] * network.num_sites)
    homes = rng.choice(site_points(network), len(rings_m), p=loads / loads.sum())
    free = np.isnan(rings_m[:, 0])
    rings_m = np.where(free[:, None], [cell.min_distance_m, reach_m(network, cell)], rings_m)
    offsets, wanting = np.zeros(len(homes), complex), np.ones(len(homes), bool)
    while wanting.any():
        near, far = rings_m[wanting].T ** 2
        areas, turns = rng.random((2, len(near)))
        offsets[wanting] = np.sqrt(near + (far - near) * areas) * np.exp(2j * np.pi * turns)
        extents_m = np.abs((offsets[:, None] * SIXTH ** np.arange(3)).real).max(axis=1)
        wanting = free & (extents_m > network.site_distance_m / 2) & (not network.sites_m)
    points: Points = homes + offsets
    return points
