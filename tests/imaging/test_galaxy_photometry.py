"""Aperture photometry and radial profiles of images, against the models behind them."""

import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np
import pytest
import regions
from astropy.table import Column, Table, vstack
from astropy.utils.metadata import MergeConflictWarning
from browsing import chromium
from imaging.drawn_galaxies import CENTRE, at, disc, disc_inside, observe, offsets, star
from photutils.aperture import (
    SkyCircularAperture,
    SkyEllipticalAnnulus,
    SkyEllipticalAperture,
    SkyRectangularAperture,
)

from gphoton_ap import (
    Flag,
    GalexWarning,
    LimitError,
    NoCoverageWarning,
    PhotometryTable,
    RadialProfile,
    SkyImage,
)

AS = u.arcsec
GALAXY = disc(40, 10, 0.5, 30)
ELLIPSE = SkyEllipticalAperture(CENTRE, 36 * AS, 18 * AS, theta=30 * u.deg)
INSIDE = disc_inside(40, 10, 36)


@pytest.fixture(scope="module")
def galaxy():
    return observe(GALAXY)


@pytest.fixture(scope="module")
def table(galaxy):
    """The galaxy, a blank position and one off the image, in both bands."""
    places = at(np.array([0, 100, 3000]), np.array([0, -100, 0]))
    hosts = Table(
        {"name": ["<b>$x_", "=blank", "away"], "where": places, "z": [0.1, 0.2, 0.3]}
        | {"EBV": [0.1, 0.2, 0.3]}
    )
    fuv = observe(GALAXY / 5, sky=1e-4, band="FUV")
    with pytest.warns(NoCoverageWarning, match="no coverage of target 'away'"):
        return galaxy.aperture_photometry(hosts, [ELLIPSE, 6 * AS, 6 * AS], other_band=fuv)


def rate_of(image, *args, **options):
    return image.aperture_photometry(CENTRE, *args, **options)["rate"][0].value


def test_every_target_has_a_row_in_each_band(table):
    assert list(table["band"]) == ["FUV"] * 3 + ["NUV"] * 3
    assert list(table["source"]) == [0, 1, 2] * 2
    assert list(table["status"]) == ["detected", "upper limit", "no coverage"] * 2
    assert table["rate"][[0, 3]].value == pytest.approx([INSIDE / 5, INSIDE], rel=0.02)
    per_rate = (table["flux_density"] / table["rate"])[[0, 3]].value
    assert per_rate == pytest.approx([0.1076, 0.03373], rel=1e-3)
    assert u.allclose(table["mag"][3].to(u.mJy), table["flux_density"][3], rtol=1e-4)
    assert np.isnan(table["mag"][[1, 2]].value).all()
    assert table["flux_density_total_err"][3] > 0.027 * table["flux_density"][3]
    assert "upper limit" in str(table)


@pytest.mark.parametrize(
    "aperture",
    [
        ELLIPSE,
        [ELLIPSE],
        regions.EllipseSkyRegion(CENTRE, 72 * AS, 36 * AS, 120 * u.deg),
        regions.EllipseSkyRegion(CENTRE, 36 * AS, 72 * AS, 30 * u.deg),
        SkyRectangularAperture(CENTRE, 50 * AS, 20 * AS, theta=10 * u.deg),
        regions.PolygonSkyRegion(at(np.array([-30, 30, 5]), np.array([-20, -20, 40]))),
        SkyEllipticalAnnulus(CENTRE, 10 * AS, 30 * AS, 15 * AS, theta=30 * u.deg),
        SkyCircularAperture(at(8, 5), 20 * AS),
    ],
)
def test_any_shape_holds_what_photutils_finds_in_the_model(aperture):
    image, shape = observe(GALAXY, seconds=1e6), np.ravel([aperture])[0]
    pixels = shape.to_pixel(image.wcs)
    if isinstance(pixels, regions.Region):
        weights = pixels.to_mask(mode="subpixels", subpixels=10)
    else:
        weights = pixels.to_mask(method="subpixel", subpixels=10)
    assert rate_of(image, aperture) == pytest.approx(weights.multiply(GALAXY).sum(), rel=0.003)


def test_one_aperture_is_moved_onto_each_target_and_ds9_files_work(galaxy, tmp_path):
    template = SkyEllipticalAperture(at(5000, 0), 36 * AS, 18 * AS, theta=30 * u.deg)
    both = galaxy.aperture_photometry([CENTRE, at(100, -100)], template)
    assert both["rate"][0].value == pytest.approx(rate_of(galaxy, ELLIPSE))
    path = tmp_path / "hosts.reg"
    path.write_text('icrs\nellipse(150,2,36",18",120) # text={NGC 1}\ncircle(150.02,2.02,6")\n')
    drawn = galaxy.aperture_photometry(path)
    assert list(drawn["name"]) == ["NGC 1", "1"]
    assert drawn["rate"][0].value == pytest.approx(both["rate"][0].value)
    assert drawn["theta"][0].value == pytest.approx(30, abs=0.01)
    listed = galaxy.aperture_photometry(["150 2", "150.02 2.02"], path)
    assert u.allclose(listed["rate"], drawn["rate"])


def test_a_chosen_ellipse_follows_the_galaxy_and_not_its_neighbour():
    image = observe(GALAXY + star(20, 45, -25))
    found, blank = image.aperture_photometry([CENTRE, at(-100, 100)])
    assert (found["aperture"], blank["aperture"]) == ("kron", "small circle")
    assert found["theta"].value == pytest.approx(30, abs=5)
    assert 0.45 < found["b"] / found["a"] < 0.65
    assert 0.88 < found["rate"].value / 40 < 1.02
    assert blank["a"] == blank["b"] == 6 * AS


def test_a_galaxy_too_large_for_the_first_cutout_gets_a_larger_one():
    assert 0.9 < rate_of(observe(disc(500, 40, side=601), seconds=300)) / 500 < 1


def test_a_masked_star_is_removed_with_its_wings_and_filled_from_the_profile():
    image, where = observe(GALAXY + star(60, 10, 17)), at(10, 17)
    assert rate_of(image, ELLIPSE) > INSIDE + 45
    [row] = image.aperture_photometry(CENTRE, ELLIPSE, mask=where)
    assert row["rate"].value == pytest.approx(INSIDE, rel=0.02)
    [faint] = observe(GALAXY + star(1, 10, 17)).aperture_photometry(CENTRE, ELLIPSE, mask=where)
    assert 0 < 3 * faint["masked_fraction"] < row["masked_fraction"] < 0.4


def test_the_targets_own_entry_in_the_mask_is_skipped(galaxy):
    with pytest.warns(GalexWarning, match="target '0': the mask lists the target's own centre"):
        assert rate_of(galaxy, ELLIPSE, mask=at(1, 1)) == rate_of(galaxy, ELLIPSE)


def test_holes_and_unexposed_parts_are_filled(galaxy):
    hole = regions.CircleSkyRegion(at(7, 12), 10 * AS)
    excluded = regions.CircleSkyRegion(at(7, 12), 10 * AS, meta={"include": False})
    whole = regions.EllipseSkyRegion(CENTRE, 72 * AS, 36 * AS, 120 * u.deg)
    for aperture, mask in ((ELLIPSE, hole), (regions.Regions([whole, excluded]), None)):
        [row] = galaxy.aperture_photometry(CENTRE, aperture, mask=mask)
        assert row["rate"].value == pytest.approx(INSIDE, rel=0.02)
        assert row["masked_fraction"] == pytest.approx(100 / (36 * 18), abs=0.01)
    east = offsets(241)[0]
    [row] = observe(GALAXY, 2000 * (east < 6)).aperture_photometry(CENTRE, ELLIPSE)
    assert row["rate"].value == pytest.approx(INSIDE, rel=0.02)
    assert row["coverage"] == pytest.approx(1 - row["masked_fraction"]) == pytest.approx(0.65, 0.05)
    assert rate_of(observe(GALAXY, 200 + 3000 * (east < 0)), ELLIPSE) == pytest.approx(INSIDE, 0.03)


def test_a_failure_is_one_targets_status(galaxy):
    everything = regions.CircleSkyRegion(at(100, -100), 8 * AS)
    with pytest.warns(GalexWarning, match="target '1' failed: all of the aperture is masked"):
        table = galaxy.aperture_photometry([CENTRE, at(100, -100)], 6 * AS, mask=everything)
    assert list(table["status"]) == ["detected", "failed"]


def test_few_counts_give_no_false_detection_true_limits_and_an_unbiased_stack():
    """Each aperture has 1.1 counts of sky, and half of them 0.5 of a source."""
    side, line = 1401, np.arange(-950, 951, 100)
    east, north = (v.ravel() for v in np.meshgrid(line, line))
    model, lit = np.zeros((side, side)), np.arange(len(east)) % 2 == 1
    model[
        np.rint(700 + north[lit] / 1.5).astype(int), np.rint(700 - east[lit] / 1.5).astype(int)
    ] = 0.005
    table = observe(model, 100, 1e-4, "FUV").aperture_photometry(at(east, north), 6 * AS)
    assert np.sum(table["status"][~lit] == "detected") <= 1
    assert np.all(table["rate_limit"].value > 0.005)
    assert np.any(table["flux_density"].value < 0)
    for rows, truth in ((lit, 0.005), (~lit, 0)):
        [stack] = table[rows].stack()
        assert abs(stack["rate"].value - truth) < 3 * stack["rate_err"].value < 0.0035
    picture = table[lit].stack_image()
    middle = len(picture.data) // 2
    assert picture.data[middle - 1 : middle + 2, middle - 1 : middle + 2].sum() == pytest.approx(
        0.005, abs=0.002
    )


def test_a_limit_follows_sigma(galaxy):
    for sigma in (2, 5):
        [row] = galaxy.aperture_photometry(at(100, -100), 12 * AS, sigma=sigma)
        above = (row["rate_limit"] - row["rate"]) / row["rate_err"]
        assert above.value == pytest.approx(sigma, abs=0.8)


def test_a_stacks_error_holds_the_targets_scatter():
    rates, east = np.array([2.0, 6, 11, 20]), np.array([-135, -45, 45, 135])
    image = observe(sum(star(rate, x) for rate, x in zip(rates, east, strict=True)))
    [stack] = image.aperture_photometry(at(east, 0 * east), 9 * AS).correct_aperture().stack()
    assert stack["rate"].value == pytest.approx(rates.mean(), rel=0.03)
    assert stack["rate_err"].value == pytest.approx(rates.std(ddof=1) / 2, rel=0.05)


@pytest.mark.parametrize(
    "aperture",
    [
        9 * AS,
        SkyEllipticalAperture(CENTRE, 14 * AS, 7 * AS),
        SkyRectangularAperture(CENTRE, 14 * AS, 24 * AS),
        SkyCircularAperture(at(4, 0), 10 * AS),
    ],
)
def test_the_aperture_correction_gives_a_stars_total(aperture):
    table = observe(star(30), 20_000).aperture_photometry(CENTRE, aperture).correct_aperture()
    assert table["rate"][0].value == pytest.approx(30, rel=0.02)
    with pytest.raises(ValueError, match="already been applied"):
        table.correct_aperture()


def test_a_galaxy_corrected_as_a_star_and_a_saturated_star_warn(galaxy):
    with pytest.warns(GalexWarning, match="wider than the PSF.*aperture_photometry"):
        galaxy.aperture_photometry(CENTRE, 6 * AS).correct_aperture()
    with pytest.warns(GalexWarning, match="read low by 10%"):
        [row] = observe(star(400), 100).aperture_photometry(CENTRE, 3.8 * AS)
    assert row["flags"] & Flag.NONLINEAR


def test_extinction(table):
    factors = 10 ** (0.4 * np.array([8.06, 8.06, 7.95, 7.95]) * [0.1, 0.2, 0.1, 0.2])
    for ebv in ("EBV", [0.1, 0.2, 0.3], [0.1, 0.2, 0.3] * 2):
        corrected = table.correct_extinction(ebv)
        for name in ("flux_density", "flux_density_err", "flux_density_limit"):
            assert (corrected[name] / table[name])[[0, 1, 3, 4]].value == pytest.approx(factors)
    own = table.correct_extinction(0.1, coefficients={"NUV": 5})
    assert table["mag"][3].value - own["mag"][3].value == pytest.approx(0.5)
    with pytest.raises(ValueError, match="already been applied"):
        own.correct_extinction(0.1)
    with pytest.raises(ValueError, match=r"pass E\(B-V\)"):
        table.correct_extinction()
    with pytest.warns(GalexWarning, match="'=blank': the reddening is not known"):
        assert np.isnan(table.correct_extinction([0.1, np.nan, 0.1])["flux_density"][1])


@pytest.mark.parametrize("ending", ["ecsv", "fits", "parquet"])
def test_a_table_reloads_and_goes_on(table, tmp_path, ending):
    table.correct_extinction(0.1).write(path := tmp_path / f"table.{ending}")
    again = PhotometryTable.read(path)
    assert again.colnames == [*table.colnames, "extinction"]
    assert list(again["name"]) == list(table["name"])
    assert u.allclose(again.stack()["rate"], table.correct_extinction(0.1).stack()["rate"])
    assert again["mag"].unit == u.ABmag
    assert len(again.to_sed()) == 3
    with pytest.raises(ValueError, match="already been applied"):
        again.correct_extinction(0.1)
    with pytest.raises(ValueError, match="kept only in memory"):
        again.plot(0)


def test_the_sed_has_a_row_a_target_with_total_errors(table):
    for given in (table, vstack([table[3:], table[:3]])):
        sed = given.to_sed()
        assert list(sed["z"]) == [0.1, 0.2, 0.3]
        assert u.allclose(sed["nuv"], table["flux_density"][3:], equal_nan=True)
        assert u.allclose(sed["fuv_err"], table["flux_density_total_err"][:3], equal_nan=True)
        assert list(sed["fuv_status"]) == ["detected", "upper limit", "no coverage"]


def test_stacking_tables_with_other_corrections_warns(table):
    with pytest.warns(MergeConflictWarning, match="corrections"):
        vstack([table, table.correct_extinction(0.1)])


def test_plots_and_the_report_show_every_target(table, tmp_path):
    ax = table.correct_extinction(0.1)[::-1].plot("<b>$x_")
    assert len(ax.figure.axes) == 2
    east, north = ax.lines[0].get_data()
    assert np.hypot(east, north).max() == pytest.approx(36, abs=0.1)
    tip = np.hypot(east, north).argmax()
    assert east[tip] / north[tip] == pytest.approx(np.tan(np.radians(30)), abs=0.05)
    ax.figure.canvas.draw()
    assert "no coverage" in table.plot(table[2]).get_title()
    plt.close("all")
    table.report(path := tmp_path / "hosts.html")
    with pytest.raises(FileExistsError):
        table.report(path)
    with chromium() as browser:
        (page := browser.new_page(offline=True)).goto(path.as_uri())
        assert page.locator("h2").first.inner_text().startswith("<b>$x_")
        assert (page.locator("section").count(), page.locator("svg image").count()) == (3, 4)


def test_an_image_in_janskys_or_without_its_sky_measures_the_same(galaxy, tmp_path):
    expected = galaxy.aperture_photometry(CENTRE, ELLIPSE)
    galaxy.to_flux_density(u.uJy).write(tmp_path / "jy.fits")
    converted = SkyImage.read(tmp_path / "jy.fits")
    assert converted.data.sum() == pytest.approx(33.73 * galaxy.data.sum(), rel=1e-3)
    assert converted.to_hdu()[0].header["MAGZERO"] == pytest.approx(23.9)
    found = converted.aperture_photometry(CENTRE, ELLIPSE)
    assert u.allclose(found["rate_err"], expected["rate_err"])
    assert u.allclose(found["rate"], expected["rate"])


def test_a_radial_profile_recovers_the_disc(tmp_path):
    image = observe(GALAXY + star(10, -10, -20), 20_000)
    form = {"axis_ratio": 0.5, "theta": 30 * u.deg, "mask": at(-10, -20)}
    radii = np.arange(4.0, 41, 4)
    profile = image.radial_profile(CENTRE, radii * AS, **form)
    truth = disc_inside(40, 10, radii)
    assert profile["enclosed_rate"].value[1:] == pytest.approx(truth[1:], rel=0.025)
    level = np.diff(truth) / np.diff(np.pi * 0.5 * radii**2)
    assert profile["surface_brightness"].value[1:6] == pytest.approx(level[:5], rel=0.06)
    whole = image.radial_profile(CENTRE, **form)
    assert whole.asymptotic_mag.value == pytest.approx(20.08 - 2.5 * np.log10(40), abs=0.02)
    assert whole.half_light_radius.value == pytest.approx(10, rel=0.04)
    whole.write(tmp_path / "profile.fits")
    again = RadialProfile.read(tmp_path / "profile.fits")
    assert "asymptotic magnitude 16.0" in str(again)
    assert again.plot()[0].yaxis_inverted()
    plt.close("all")
    with pytest.warns(GalexWarning, match="still rising"):
        short = image.radial_profile(CENTRE, np.arange(2, 17) * AS, **form)
    assert short.asymptotic_rate.value == pytest.approx(40, rel=0.2)


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"aperture": 6}, u.UnitTypeError, "aperture needs units"),
        ({"aperture": Column([6, -7], unit=AS)}, ValueError, "target '1': aperture must be"),
        ({"aperture": [6, 7, 8] * AS}, ValueError, "there are 3 for 2 targets"),
        ({"aperture": [ELLIPSE, SkyCircularAperture(CENTRE, 6 * AS)]}, ValueError, "target '1'"),
        ({"aperture": 1 * u.deg}, LimitError, "within 1800 arcsec"),
        ({"annulus": 30 * AS}, ValueError, "annulus must be"),
        ({"annulus": (40, 30) * AS}, ValueError, "inside out"),
        ({"aperture": "columns"}, ValueError, "needs a table"),
        ({"band": "FUV"}, ValueError, "these data are NUV"),
        ({"sigma": 0}, ValueError, "sigma must be positive"),
        ({"mask": 3}, TypeError, "mask must be"),
        ({"time_range": ("2005-01-01", "2006-01-01")}, ValueError, "cannot be cut"),
    ],
)
def test_bad_arguments_are_named(galaxy, options, error, words):
    with pytest.raises(error, match=words):
        galaxy.aperture_photometry([CENTRE, at(100, -100)], **options)


def test_the_command_reads_sizes_from_the_list(galaxy, command, folder):
    galaxy.write("nuv.fits")
    observe(GALAXY / 5, sky=1e-4, band="FUV").write("fuv.fits")
    (folder / "hosts.csv").write_text(
        "name,ra,dec,a (arcmin),b (arcmin),PA,radius,ebv\nhost,150,2,0.6,0.3,30,,0.1\n"
        "blank,150.03,2.03,,,,7,0.1\n"
    )
    words = ("photometry", "hosts.csv", "--image", "nuv.fits", "--image", "fuv.fits")
    status, out, err = command(*words, "--ebv", "ebv", "--sed", "sed.csv", "--report", "r.html")
    assert (status, err) == (0, "")
    assert "Wrote 4 rows" in out
    assert list(PhotometryTable.read("hosts_photometry.ecsv")["a"].value) == [36, 7, 36, 7]
    expected = INSIDE * 0.03373 * 10 ** (0.4 * 0.795)
    assert Table.read("sed.csv")["nuv"][0] == pytest.approx(expected, rel=0.02)
    assert "--overwrite" in command(*words)[2]
    assert command(*words, "-a", "auto", "-o", "auto.fits")[0] == 0
    assert list(PhotometryTable.read("auto.fits")["aperture"][:2]) == ["kron", "small circle"]
    for sizes, words_of_error in (("0.01,0.005,30", "0.5 arcsec or more"), ("9,5,", "angle")):
        (folder / "hosts.csv").write_text(f"ra,dec,a,b,theta\n150,2,{sizes}\n")
        assert words_of_error in command(*words, "--overwrite")[2]
