"""What must always hold, over seeded random observations."""

import pickle

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.table import vstack
from astropy.time import Time
from comparing import assert_same_table
from numpy.testing import assert_allclose
from regions import EllipseSkyRegion
from scipy.spatial.transform import Rotation

from gphoton_ap import LightCurve, PhotonList
from gphoton_ap.simulate import Source, Visit, simulate_photons

S = u.arcsec


class Case:
    """A random star, mask and set of visits, some of them at the field's edge."""

    def __init__(self, seed):
        rng = self.rng = np.random.default_rng(seed)
        self.star = SkyCoord(
            rng.uniform(0, 360), np.degrees(np.arcsin(rng.uniform(-1, 1))), unit="deg"
        )
        self.start = Time(round(rng.uniform(7.5e8, 9e8), 3), format="galexsec")
        visits = [
            Visit(
                self.start + k * 6000 * u.s,
                rng.integers(60, 200) * u.s,
                pointing=self.star.directional_offset_by(
                    rng.uniform(0, 6), [0.2, 0.55, 0.4][k] * u.deg
                ),
                roll=rng.uniform(0, 360) * u.deg,
                dropouts=[np.sort(rng.uniform(5, 60, 2)).round(3) * u.s],
            )
            for k in range(3)
        ]
        sources, mask = [Source(self.star, rng.uniform(1, 40))], rng.random((800, 800)) > 0.004
        self.photons = simulate_photons(
            self.star,
            50 * S,
            sources,
            visits,
            band=rng.choice(["FUV", "NUV"]),
            mask=mask,
            seed=seed,
        )
        self.size = rng.choice([0.7, 2, 5]) * u.s

    def curve(self, photons=None, **bins):
        photons = self.photons if photons is None else photons
        return photons.to_lightcurve(12 * S, [25, 45] * S, **(bins or {"time_bin_size": self.size}))


@pytest.fixture(scope="module", params=range(5))
def case(request):
    return Case(request.param)


@pytest.mark.filterwarnings("ignore:.* is no multiple of the curve")
def test_counts_and_exposure_add_up_under_any_binning(case):
    whole = case.curve(time_bins="all")
    edges = case.start + np.r_[-1, np.sort(case.rng.uniform(0, 12_200, 300)), 13_000] * u.s
    pairs = edges[np.column_stack([np.arange(301), np.arange(1, 302)])]
    fine = case.curve()
    for curve in (
        fine,
        case.curve(time_bins=pairs),
        case.curve(time_bins="visit"),
        fine.rebin(7.7 * case.size),
        fine.rebin(time_bins=pairs),
    ):
        for name in ("counts", "background_counts", "exposure", "open_time", "weighted_counts"):
            assert_allclose(curve[name].sum(), whole[name][0], rtol=1e-9, err_msg=name)


@pytest.mark.parametrize("bins", ["visit", "all"])
def test_rebinning_equals_binning_afresh(case, bins):
    rebinned, direct = case.curve().rebin(time_bins=bins), case.curve(time_bins=bins)
    for name in (
        "rate",
        "rate_err",
        "background_rate",
        "coverage",
        "ra",
        "dec",
        "rate_upper_limit",
    ):
        assert_allclose(rebinned[name], direct[name], rtol=1e-7, err_msg=name)
    assert np.array_equal(rebinned["flags"] & ~4, direct["flags"] & ~4)


@pytest.mark.parametrize("calibrated", [False, True])
def test_a_split_and_restacked_list_gives_the_same_curve(case, calibrated):
    photons = case.photons.calibrate() if calibrated else case.photons
    group, cut = case.rng.integers(3, size=len(photons)), case.start + case.rng.uniform(5, 50) * u.s
    hole = EllipseSkyRegion(case.star, 30 * S, 10 * S, 20 * u.deg)
    rest = hole.copy(meta={"include": False})
    for parts in (
        [photons[group == k] for k in range(3)],
        [photons.select_time(cut, cut + 1 * u.day), photons.select_time(cut - 1 * u.day, cut)],
        [photons.select_region(hole), photons.select_region(rest)],
    ):
        stacked = vstack(parts)
        assert stacked.exposure.value == pytest.approx(photons.exposure.value, abs=1e-6)
        assert_same_table(case.curve(stacked), case.curve())


def test_order_and_pickling_change_nothing(case):
    photons = case.photons.calibrate()
    photons.sort("ra")
    assert_same_table(case.curve(pickle.loads(pickle.dumps(photons))), case.curve())


@pytest.mark.parametrize("extension", ["fits", "fits.gz", "ecsv", "parquet"])
def test_every_format_round_trips(case, extension, tmp_path):
    path = tmp_path / f"saved.{extension}"
    for photons in (case.photons, case.photons.calibrate()):
        photons.write(path, overwrite=True)
        again = PhotonList.read(path)
        assert_same_table(again, photons, rtol=0)
        assert again.exposure == photons.exposure
        assert again.meta["steps"] == photons.meta["steps"]
        assert_same_table(case.curve(again), case.curve())
    assert_same_table(case.curve(vstack([again[:9], photons[9:]])), case.curve())
    curve = case.curve().correct_aperture()
    curve.write(path, overwrite=True)
    assert_same_table(LightCurve.read(path), curve, rtol=0)
    assert_same_table(LightCurve.read(path).rebin(), curve.rebin())


@pytest.mark.parametrize(("ra", "dec"), [(0, 0), (359.9999, -33), (120, 90), (10, -89.995)])
def test_rotating_the_sky_changes_nothing(case, ra, dec):
    from dataclasses import replace

    from gphoton_ap._geometry.shapes import Shape
    from gphoton_ap._instrument.observation import Patch

    def vectors(coord):
        return coord.represent_as("unitspherical").to_cartesian().xyz.value.T

    there = SkyCoord(ra, dec, unit="deg")
    turn = Rotation.align_vectors(vectors(there), vectors(case.star))[0]

    def moved(coord):
        return SkyCoord(
            SkyCoord(*turn.apply(vectors(coord)).T, representation_type="cartesian").spherical,
            frame="icrs",
        )

    photons, observation = case.photons.copy(), case.photons.meta["observation"]
    where = moved(SkyCoord(photons["ra"], photons["dec"]))
    photons["ra"], photons["dec"] = where.ra.deg * u.deg, where.dec.deg * u.deg
    aspect = observation.aspect
    boresight = SkyCoord(aspect.ra, aspect.dec, unit="deg")
    up = boresight.directional_offset_by(aspect.roll * u.deg, 0.1 * u.deg)
    roll = moved(boresight).position_angle(moved(up)).deg
    cone = Shape.ring(ra, dec, 50)
    photons.meta["observation"] = replace(
        observation,
        aspect=replace(aspect, ra=moved(boresight).ra.deg, dec=moved(boresight).dec.deg, roll=roll),
        footprint=(Patch(cone, observation.span),),
        target=cone,
    )
    assert_same_table(case.curve(photons), case.curve(), skip=("ra", "dec"), rtol=1e-6)
