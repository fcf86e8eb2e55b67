"""Shapes, checked against regions' and photutils' own geometry on a WCS."""

import astropy.units as u
import numpy as np
import photutils.aperture as ap
import pytest
import regions as rg
from astropy.coordinates import SkyCoord
from astropy.wcs import WCS
from numpy.testing import assert_allclose
from reference import TARGET

from gphoton_ap import Flag, GalexWarning
from gphoton_ap.simulate import Visit, simulate_photons

S, DEG = u.arcsec, u.deg
NEAR = TARGET.directional_offset_by(60 * DEG, 14 * S)
CIRCLE, OTHER = rg.CircleSkyRegion(TARGET, 12 * S), rg.CircleSkyRegion(NEAR, 9 * S)
CORNERS = TARGET.directional_offset_by([0, 100, 170, 250] * DEG, [30, 20, 8, 25] * S)
REGIONS = {
    "circle": CIRCLE,
    "annulus": rg.CircleAnnulusSkyRegion(TARGET, 10 * S, 25 * S),
    "ellipse": rg.EllipseSkyRegion(TARGET, 50 * S, 14 * S, 25 * DEG),
    "galactic ellipse": rg.EllipseSkyRegion(TARGET.galactic, 50 * S, 14 * S, 25 * DEG),
    "rectangle": rg.RectangleSkyRegion(NEAR, 40 * S, 10 * S, -70 * DEG),
    "polygon": rg.PolygonSkyRegion(CORNERS),
    "elliptical annulus": rg.EllipseAnnulusSkyRegion(
        TARGET, 20 * S, 50 * S, 10 * S, 30 * S, 40 * DEG
    ),
    "rectangular annulus": rg.RectangleAnnulusSkyRegion(
        TARGET, 20 * S, 50 * S, 10 * S, 30 * S, 0 * DEG
    ),
    "union": CIRCLE | OTHER,
    "intersection": CIRCLE & OTHER,
    "difference": CIRCLE ^ OTHER,
}
APERTURES = [
    ap.SkyCircularAperture(SkyCoord([TARGET]), 12 * S),
    ap.SkyCircularAnnulus(TARGET, 10 * S, 25 * S),
    ap.SkyEllipticalAperture(TARGET, 25 * S, 7 * S, theta=25 * DEG),
    ap.SkyRectangularAperture(NEAR, 40 * S, 10 * S, theta=-70 * DEG),
    ap.SkyEllipticalAnnulus(TARGET, 10 * S, 25 * S, 15 * S, theta=40 * DEG),
    ap.SkyRectangularAnnulus(TARGET, 20 * S, 50 * S, 30 * S, theta=10 * DEG),
]
SCALE, SIDE = 0.1, 1300


@pytest.fixture(scope="module")
def wcs():
    wcs = WCS(naxis=2)
    wcs.wcs.ctype, wcs.wcs.crval = ["RA---TAN", "DEC--TAN"], [TARGET.ra.deg, TARGET.dec.deg]
    wcs.wcs.cdelt, wcs.wcs.crpix = [-SCALE / 3600, SCALE / 3600], [SIDE / 2] * 2
    return wcs


@pytest.fixture(scope="module")
def sky():
    return simulate_photons(
        TARGET, 60 * S, [], [Visit("2005-01-01", 100 * u.s)], sky=0.05, global_rate=0, seed=2
    ).calibrate()


def positions(photons):
    return SkyCoord(photons["ra"], photons["dec"])


@pytest.mark.parametrize("name", REGIONS)
def test_regions(sky, wcs, name):
    curve = sky.to_lightcurve(REGIONS[name])
    expected = REGIONS[name].contains(positions(sky), wcs).sum()
    assert abs(curve["counts"][0] - expected) <= 1
    assert len(sky.select_region(REGIONS[name])) == curve["counts"][0]
    grid = rg.PixCoord(*np.random.default_rng(0).uniform(300, 1000, (2, 1_000_000)))
    area = REGIONS[name].to_pixel(wcs).contains(grid).mean() * (700 * SCALE) ** 2
    assert curve["aperture_area"][0].value == pytest.approx(area, rel=0.02)


@pytest.mark.parametrize("aperture", APERTURES, ids=lambda a: type(a).__name__)
def test_photutils_apertures(sky, wcs, aperture):
    x, y = wcs.world_to_pixel(positions(sky))
    image = np.histogram2d(y, x, SIDE, [[-0.5, SIDE - 0.5]] * 2)[0]
    curve = sky.to_lightcurve(aperture)
    assert curve["counts"][0] == pytest.approx(
        ap.aperture_photometry(image, aperture, wcs=wcs)["aperture_sum"][0], rel=0.004
    )
    assert curve["aperture_area"][0].value == pytest.approx(
        aperture.to_pixel(wcs).area * SCALE**2, rel=1e-4
    )


def test_excluded_regions(sky):
    hole = rg.CircleSkyRegion(NEAR, 9 * S, meta={"include": False})
    where = positions(sky)
    outside = where.separation(NEAR) > 9 * S
    expected = np.count_nonzero(outside & (where.separation(TARGET) <= 12 * S))
    for region in (CIRCLE & hole, hole & CIRCLE, rg.Regions([CIRCLE, hole])):
        assert sky.to_lightcurve(region)["counts"][0] == expected
    assert len(sky.select_region(hole)) == outside.sum()
    with pytest.raises(ValueError, match="must lie within"):
        sky.to_lightcurve(hole)
    with pytest.raises(ValueError, match="reaches outside"):
        sky.select_region(hole).to_lightcurve(CIRCLE)


@pytest.mark.parametrize("encoding", ["ascii", "utf-8-sig", "utf-16"])
def test_a_ds9_file_gives_aperture_and_background(sky, tmp_path, encoding):
    path, place = tmp_path / "star.reg", f"{TARGET.ra.deg},{TARGET.dec.deg}"
    lines = [
        "# Region file format: DS9",
        "icrs",
        f'circle({place},12") # text={{background star}}',
        f'annulus({place},30",50") # background',
    ]
    path.write_text("\r\n".join(lines), encoding=encoding)
    curve, expected = sky.to_lightcurve(path, str(path)), sky.to_lightcurve(12 * S, [30, 50] * S)
    assert_allclose(curve["rate"], expected["rate"])


@pytest.mark.parametrize("roll", [0, 35, 200])
def test_masked_area_is_left_out_for_any_shape_and_roll(roll):
    mask = np.ones((800, 800))
    mask[401:406, 395:410] = 0
    visit = Visit("2005-01-01", 120 * u.s, roll=roll * DEG, dither=8 * S)
    photons = simulate_photons(
        TARGET, 60 * S, [], [visit], sky=0.5, global_rate=0, mask=mask, seed=roll
    ).calibrate()
    for name in ("annulus", "ellipse", "polygon", "union"):
        curve = photons.to_lightcurve(REGIONS[name], time_bin_size=30 * u.s)
        pull = (curve["rate"].value - 0.5 * curve["aperture_area"].value) / curve["rate_err"].value
        assert np.abs(pull).max() < 3.5, name
        assert np.any(curve["flags"] & Flag.HOTSPOT)
        assert curve["coverage"].min() < 0.99


@pytest.mark.parametrize(
    ("aperture", "annulus", "message"),
    [
        (0.005, None, "aperture needs units"),
        (9 * S, (30, 50), "annulus needs units"),
        (9 * S, [50, 30] * S, "annulus is inside out"),
        (9 * S, [10, 20, 30] * S, r"one radius or \(inner, outer\)"),
        (61 * S, None, "aperture .* reaches outside the photons"),
        (9 * S, [30, 61] * S, "annulus .* reaches outside the photons"),
        (rg.RectangleSkyRegion(TARGET, 85 * S, 85 * S), None, "reaches outside"),
        (
            CIRCLE & rg.CircleSkyRegion(TARGET.directional_offset_by(0, 40 * S), 5 * S),
            None,
            "no area",
        ),
        (ap.CircularAperture((1, 1), 3), None, "must be a photutils sky aperture"),
        (rg.PointSkyRegion(TARGET), None, "with an area"),
        (ap.SkyCircularAperture(CORNERS, 3 * S), None, "4 positions"),
        ("missing.reg", None, "no file missing.reg"),
    ],
)
def test_bad_apertures(sky, aperture, annulus, message):
    with pytest.raises((ValueError, TypeError, OSError), match=message):
        sky.to_lightcurve(aperture, annulus)


def test_an_aperture_may_fill_the_footprint(sky):
    assert sky.to_lightcurve(60 * S)["counts"][0] == len(sky)
    box = sky.select_region(REGIONS["rectangle"])
    assert box.to_lightcurve(REGIONS["rectangle"])["counts"][0] == len(box)


def test_an_annulus_over_the_aperture_warns(sky):
    with pytest.warns(GalexWarning, match="overlaps the aperture"):
        sky.to_lightcurve(20 * S, [15, 30] * S)


def test_ds9_marks_and_exclusions(sky, tmp_path):
    path, place = tmp_path / "star.reg", f"{TARGET.ra.deg},{TARGET.dec.deg}"
    marked = [f'circle({place},50") # background', f'-circle({place},30") # background']
    path.write_text("\n".join(["icrs", f'circle({place},12")', *marked]))
    assert_allclose(
        sky.to_lightcurve(path)["rate"], sky.to_lightcurve(12 * S, [30, 50] * S)["rate"], atol=0.01
    )
    path.write_text(f'icrs\ncircle({place},12")\nannulus({place},30",50")')
    with pytest.warns(GalexWarning, match="taken as part of the aperture"):
        sky.to_lightcurve(path)
    with pytest.raises(ValueError, match="aperture must be one radius"):
        sky.to_lightcurve([6, 12] * S)
