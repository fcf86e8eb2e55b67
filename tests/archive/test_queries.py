import inspect
import json

import astropy.units as u
import duckdb
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.table import vstack
from comparing import assert_same_table
from photutils.aperture import SkyCircularAperture
from reference import DATA, needs_reference

from gphoton_ap import Galex, GalexWarning, NoCoverageWarning, PhotonArchive, PhotonList, conf
from gphoton_ap._archive import cones, layout
from gphoton_ap._geometry.shapes import Shape

S = u.arcsec


def as_stored(photons):
    """With positions to a millionth of a degree."""
    photons["ra"], photons["dec"] = photons["ra"].round(6) % (360 * u.deg), photons["dec"].round(6)
    return photons


def measure(photons, star):
    return photons.to_lightcurve(
        SkyCircularAperture(star, 12 * S), [30, 55] * S, time_bin_size=10 * u.s
    )


@pytest.mark.parametrize(
    ("field", "band", "eclipses"),
    [("seam", "NUV", [1001, 1002]), ("seam", "FUV", [1001]), ("pole", "NUV", [1003])],
)
def test_curves_equal_those_from_telemetry(sky, archive, field, band, eclipses):
    whole = vstack(
        [PhotonList.from_raw6(sky.files[number, band].raw6) for number in eclipses],
        metadata_conflicts="silent",
    )
    good = as_stored(whole).select_good()
    for star in sky.stars[field]:
        photons = archive.query_region(star, 1 * u.arcmin, band)
        assert_same_table(measure(photons, star), measure(whole, star))
    centre = sky.stars[field][0]
    wide = archive.query_region(centre, 20 * u.arcmin, band)
    assert len(wide) == np.count_nonzero(
        SkyCoord(good["ra"], good["dec"]).separation(centre) <= 20 * u.arcmin
    )
    assert wide.meta["simulated"]


@needs_reference
def test_reference_legs_across_ra_zero(full_calibration, tmp_path):
    folder = DATA / "pipeline" / "nuv_legs_ra_wrap"
    truth = json.loads((folder / "e09000-nd-truth.json").read_text())["sources"]
    with conf.set_temp("calibration_dir", full_calibration):
        archive = PhotonArchive(tmp_path)
        assert list(archive.ingest(folder)["status"]) == ["ingested"]
        whole = as_stored(PhotonList.from_raw6(folder / "e09000-nd-raw6.fits.gz"))
        for source in truth[:3]:
            star = SkyCoord(source["ra"], source["dec"], unit="deg")
            assert_same_table(
                measure(archive.query_region(star, 1 * u.arcmin), star), measure(whole, star)
            )


def test_the_queries_are_galexs(sky, archive):
    for name in ("query_coverage", "query_region", "query_object"):
        assert inspect.signature(getattr(archive, name)) == inspect.signature(getattr(Galex, name))
    visits = archive.query_coverage(sky.stars["seam"][0])
    assert list(visits["band"]) == ["FUV", "NUV", "NUV"]
    assert np.allclose(visits["exposure"].value, 100, atol=1)
    assert (
        len(archive.query_region(sky.stars["seam"][0], 9 * S, get_query_payload=True)["files"]) == 2
    )
    with pytest.warns(NoCoverageWarning, match="archive has no eclipse that observed"):
        assert len(archive.query_region(SkyCoord(10, -5, unit="deg"), 9 * S)) == 0
    with conf.set_temp("max_photons", 100), pytest.raises(ValueError, match="limit of 100"):
        archive.query_region(sky.stars["seam"][0], 9 * S)


def test_the_mask_can_be_lifted(sky):
    centre = sky.stars["pole"][0]
    photons = PhotonArchive(sky.path, hotspots=True).query_region(centre, 30 * u.arcmin)
    assert set(photons["flag"]) == {0, 6}
    assert 6 in photons.calibrate(mask=False)["flag"]
    assert set(PhotonArchive(sky.path).query_region(centre, 30 * u.arcmin)["flag"]) == {0}


def test_duckdb_reads_it_as_it_is(sky):
    whole = PhotonList.from_raw6(sky.files[1002, "NUV"].raw6)
    where = "where band = 'NUV' and eclipse = 1002"
    with duckdb.connect() as db:
        good, stamps = (
            db.execute(
                f"select count(*) from read_parquet(?) {where} and flag = 0",
                [f"{sky.path}/{name}/**/*.parquet"],
            ).fetchone()[0]
            for name in ("photons", "pointing")
        )
    assert (good, stamps) == (np.count_nonzero(whole["flag"] == 0), 101)


def test_the_index_finds_every_place_near_a_boresight():
    rng = np.random.default_rng(0)
    for ra, dec in [(0, 0), (359.9, 89.7), (5, -89.99), *rng.uniform([0, -90], [360, 90], (50, 2))]:
        around = SkyCoord(ra, dec, unit="deg").directional_offset_by(
            rng.uniform(0, 7, 500), rng.uniform(0.5, 0.625, 500) * u.deg
        )
        assert set(layout.cell_of(around.ra.deg, around.dec.deg)) <= set(
            layout.cells_seen(np.array([ra]), np.array([dec]))
        )


def flip(path, place):
    data = bytearray(path.read_bytes())
    data[place] ^= 0x10
    path.write_bytes(data)


DAMAGE = {
    "cut": lambda path: path.write_bytes(path.read_bytes()[:-20]),
    "flipped": lambda path: flip(path, path.stat().st_size // 3),
    "footer": lambda path: flip(path, -60),
    "deleted": lambda path: path.unlink(),
}


@pytest.mark.parametrize("table", ["photons", "pointing", "counts", "open_time"])
@pytest.mark.parametrize("how", DAMAGE)
def test_a_damaged_file_is_named(sky, copy, table, how):
    archive, centre = PhotonArchive(copy), sky.stars["pole"][0]
    archive.query_region(centre, 9 * S)
    path = copy / table / "band=NUV" / "eclipse=1003" / f"{table}.parquet"
    DAMAGE[how](path)
    with pytest.raises(ValueError, match=f"{path} is damaged"):
        archive.query_region(centre, 40 * u.arcmin)
    (problem,) = archive.verify()
    assert str(path) in problem


def test_a_damaged_or_missing_manifest_is_named(sky, copy):
    archive, centre, path = (
        PhotonArchive(copy),
        sky.stars["pole"][0],
        copy / "eclipses" / "NUV_1003" / "manifest.json",
    )
    flip(path, 200)
    with pytest.raises(ValueError, match=f"{path} is damaged"):
        archive.survey(centre)
    path.unlink()
    with pytest.warns(GalexWarning) as caught:
        archive.query_coverage(centre, "NUV")
    assert str(path) in str(caught[0].message)
    assert str(path) in archive.verify()[0]


def test_what_is_not_an_archive(sky, copy, tmp_path):
    centre = sky.stars["pole"][0]
    with pytest.raises(FileNotFoundError, match="not a photon archive"):
        PhotonArchive(tmp_path / "typo").query_coverage(centre)
    for text, message in (('{"format_version": 3}', "format version 3"), ("{", "damaged")):
        (copy / layout.MARKER).write_text(text)
        with pytest.raises(ValueError, match=message):
            PhotonArchive(copy).query_coverage(centre)


@pytest.mark.parametrize("dec", [0, -60, 85, 89.99])
@pytest.mark.parametrize("radius", [5, 60, 1000])
def test_the_quick_cone_is_astropys(dec, radius):
    rng, centre = np.random.default_rng(0), SkyCoord(0.001, dec, unit="deg")
    distance = radius * (1 + rng.choice([-1, 1], 5000) * 10 ** rng.uniform(-7, -0.3, 5000))
    places = centre.directional_offset_by(rng.uniform(0, 7, 5000), distance * S)
    events = {"ra": places.ra.deg, "dec": places.dec.deg, "time": np.zeros(5000)}
    found = cones.select(Shape.ring(0.001, dec, radius), events)
    assert np.array_equal(found, np.flatnonzero(distance < radius))


@pytest.mark.parametrize("seconds", [0, 0.01, 3e8])
def test_the_quick_order_is_numpys(seconds):
    rng = np.random.default_rng(0)
    events = {
        "time": rng.choice(np.round(7e8 + rng.uniform(0, seconds, 50), 6), 5000),
        "ra": rng.choice([0, 1e-9, 2e-9, 0.01, 359.99], 5000),
        "dec": rng.integers(0, 9, 5000) / 100,
    }
    expected = np.lexsort([events[name] for name in ("dec", "ra", "time")])
    assert np.array_equal(cones.time_order(events), expected)
