"""The flux that a survey's sources, and any catalogued stars, put in one another's apertures."""

from dataclasses import replace

import numpy as np

from .._geometry import intervals, sphere
from .._inputs.targets import Targets
from .._instrument import psf
from .._instrument.constants import MAX_GAP, PSF_REACH, Band
from .._instrument.observation import Observation
from .._support.arrays import Array, Columns, ratio
from .neighbours import SAME_SOURCE, Stars, neighbour_names, without_target
from .survey import Plan

_ITERATIONS = 40
_PROFILE_STEP = 0.1  # arcsec


def with_neighbours(
    sums: Columns,
    targets: Targets,
    plan: Plan,
    band: Band,
    stars: Stars | None = None,
    field: Columns | None = None,
) -> Columns:
    """A survey's sums, with the rates of neighbours, as those sources were in each visit.

    ``stars`` are catalogued ones, taken to be constant. ``field`` has the sums of all the sources
    in view, if ``sums`` has only some.
    """
    field = sums if field is None else field
    names = neighbour_names(plan.annulus is not None)
    found = {name: np.zeros(len(sums["start"])) for name in names}
    visits = intervals.merge(np.column_stack([field["start"], field["stop"]]), MAX_GAP)
    for span in visits[:, None]:
        known = intervals.contains(span, (field["start"] + field["stop"]) / 2)
        known &= field["radius"] == plan.radii[0]
        source, which = np.unique(field["source"][known], return_inverse=True)
        own = targets.take(np.searchsorted(targets.source, source))
        net = _net_rates({name: values[known] for name, values in field.items()}, which, band)
        flux = _neighbours_flux(*own.position_at(float(span.mean())), net, plan, band, stars)
        rows = intervals.contains(span, (sums["start"] + sums["stop"]) / 2)
        at = np.searchsorted(source, sums["source"][rows])
        found[names[0]][rows] = flux[np.searchsorted(plan.radii, sums["radius"][rows]), at]
        if plan.annulus is not None:
            found[names[1]][rows] = flux[-1, at]
    return sums | found


def listed_stars(rows: Columns, band: Band) -> Stars:
    """The stars in rows of the mission's catalogue, which lists one again for each tile."""
    from scipy.spatial import KDTree

    rate = 10 ** (0.4 * (band.zero_point - rows[f"{band.name.lower()}_mag"]))
    stars = Stars(rows["ra"], rows["dec"], rate).take(np.isfinite(rate))
    points = sphere.unit_vectors(stars.ra, stars.dec) * sphere.ARCSEC_PER_RADIAN
    entries = KDTree(points).query_ball_point(points, SAME_SOURCE, return_length=True)
    return replace(stars, rate=stars.rate / entries)


def catalogue_stars(observation: Observation, targets: Targets) -> Stars:
    """The stars that come with a photon list, less the trail of rows that a moving source left."""
    rows, band = observation.catalog, observation.band
    for shape in targets.take(np.hypot(*targets.motion[:, :2].T) > 0).shapes(0):
        rows = without_target(rows, shape)
    return listed_stars(
        {"ra": rows.ra, "dec": rows.dec, f"{band.name.lower()}_mag": rows.mag}, band
    )


def _net_rates(sums: Columns, source: Array, band: Band) -> Array:
    """Each source's mean. Without an annulus, a typical sky is taken off."""
    sky = band.typical_sky * sums["aperture_area"] * sums["exposure"]
    if "annulus_area" in sums:
        sky = sums["background_weighted_counts"] * ratio(
            sums["aperture_area"], sums["annulus_area"]
        )
    net = np.bincount(source, np.nan_to_num(sums["weighted_counts"] - sky))
    return np.nan_to_num(ratio(net, np.bincount(source, sums["exposure"])))


def _neighbours_flux(
    ra: Array, dec: Array, net: Array, plan: Plan, band: Band, stars: Stars | None
) -> Array:
    """The rate that the others put in each of a source's regions: (`Plan.rings`, sources)."""
    from scipy.spatial import KDTree

    count, reach = len(ra), plan.reach + PSF_REACH
    tree = KDTree(sphere.unit_vectors(ra, dec) * sphere.ARCSEC_PER_RADIAN)
    steps = np.arange(0, reach + 1, _PROFILE_STEP)
    profiles = np.array(
        [
            np.diff([psf.fraction_within(band, r, steps) for r in ring], axis=0)[0]
            for ring in plan.rings
        ]
    )
    # What a star at each distance adds to the net rate in the smallest aperture.
    response = profiles[0]
    if plan.annulus is not None:
        response = response - profiles[-1] * plan.radii[0] ** 2 / np.diff(np.square(plan.annulus))

    def pairs(others: KDTree) -> tuple[Array, Array, Array]:
        near = tree.sparse_distance_matrix(others, reach, output_type="ndarray")
        return near["i"], near["j"], near["v"]

    def received(profile: Array, rows: Array, apart: Array, rates: Array) -> Array:
        return np.bincount(rows, np.interp(apart, steps, profile) * rates, count)

    flux = np.zeros((len(profiles), count))
    if stars is not None and len(stars):
        i, j, apart = pairs(
            KDTree(sphere.unit_vectors(stars.ra, stars.dec) * sphere.ARCSEC_PER_RADIAN)
        )
        rates = np.where(np.isin(j, j[apart <= SAME_SOURCE]), 0, stars.rate[j])
        flux += [received(profile, i, apart, rates) for profile in profiles]
        net = net - received(response, i, apart, rates)
    i, j, apart = pairs(tree)
    total = _deblended(net, i, j, np.interp(apart, steps, response))
    # A source that is listed twice is not its own neighbour; its entries share its flux.
    rates = np.where(apart > SAME_SOURCE, total[j], 0)
    return flux + [received(profile, i, apart, rates) for profile in profiles]


def _deblended(net: Array, i: Array, j: Array, response: Array) -> Array:
    """The total rates, none negative, that give the net ones, by projected Jacobi iteration.

    Sources too close to tell apart share their flux evenly, where an exact solution would diverge.
    """
    total, damping = np.zeros(len(net)), np.bincount(i, np.abs(response), len(net))
    for _ in range(_ITERATIONS):
        total = np.maximum(
            total + (net - np.bincount(i, response * total[j], len(net))) / damping, 0
        )
    return total
