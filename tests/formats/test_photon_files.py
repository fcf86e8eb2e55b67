"""The photon lists of gAperture, gPipeline and gPhoton2, written here from simulated telemetry."""

import astropy.units as u
import numpy as np
import pandas as pd
import pytest
from photutils.aperture import SkyCircularAperture
from reference import TARGET, galex_time

import gphoton_ap.compat as gPhoton
from gphoton_ap import GalexWarning, LightCurve, PhotonArchive, PhotonList, SkyImage, conf
from gphoton_ap._formats import delimited
from gphoton_ap.simulate import Source, Visit, simulate_telemetry

APERTURE = SkyCircularAperture(TARGET, 17.3 * u.arcsec)
COLUMNS = ["t", "x", "y", "xa", "ya", "q", "xi", "eta", "ra", "dec", "flag"]


@pytest.fixture(scope="module")
def telemetry(tmp_path_factory):
    start, aside = 800_000_000.995, TARGET.directional_offset_by(1 * u.rad, 0.2 * u.deg)
    legs = [
        Visit(galex_time(start), 25 * u.s, roll=200 * u.deg, dropouts=[(8, 12) * u.s]),
        Visit(galex_time(start + 30), 20 * u.s, pointing=aside),
    ]
    return simulate_telemetry(tmp_path_factory.mktemp("raw"), [Source(TARGET, 50)], legs, seed=1)


@pytest.fixture(autouse=True)
def _calibration(telemetry, folder):
    with conf.set_temp("calibration_dir", telemetry.calibration):
        yield


@pytest.fixture(scope="module")
def direct(telemetry):
    with conf.set_temp("calibration_dir", telemetry.calibration):
        return PhotonList.from_raw6(telemetry.raw6)


@pytest.fixture
def rows(direct):
    table = pd.DataFrame({name: np.asarray(direct[name]) for name in COLUMNS[1:]})
    table.insert(0, "t", np.rint(direct.time.galexsec * 1000).astype(np.int64))
    return table


def saved(rows, name="list.csv", **style):
    rows.to_csv(name, header=style.pop("header", False), index=False, **style)
    return name


def as_gphoton2(rows, name):
    stim, hot = rows["flag"] == 5, rows["flag"] == 6
    xi, eta = (rows[a].fillna(rows[b] * 0.6875) for a, b in (("xi", "x"), ("eta", "y")))
    pd.DataFrame(
        {
            "t": rows["t"] / 1000,
            "ra": rows["ra"],
            "dec": rows["dec"],
            "col": xi / 60 + 400,
            "row": eta / 60 + 400,
            "flags": rows["flag"].mask(hot, 0).mask(stim, 12),
            "mask": hot | stim,
            "response": 0.5,
        }
    ).to_parquet(name)
    return name


def assert_measures_alike(photons, direct):
    ours, expected = (p.to_lightcurve(APERTURE)[0] for p in (photons, direct))
    assert ours["counts"] == expected["counts"]
    assert ours["rate"].value == pytest.approx(expected["rate"].value, rel=2e-4)
    assert ours["detector_x"] == pytest.approx(expected["detector_x"], abs=0.02)
    assert ours["detector_y"] == pytest.approx(expected["detector_y"], abs=0.02)


def test_gpipeline_output_with_its_null_file(telemetry, direct):
    gPhoton.gPipeline(telemetry.raw6, None, "NUV", "e10000", None, None, True, None)
    photons = PhotonList.read("e10000.csv")
    assert (len(photons), photons.band, photons.meta["eclipse"]) == (len(direct), "NUV", 10000)
    assert (np.diff(photons.time.galexsec) >= 0).all()
    assert_measures_alike(photons, direct)
    assert_measures_alike(PhotonList.read("e10000.csv", aspect=telemetry.aspect), direct)
    ours, expected = (p.to_image(TARGET, 1 * u.arcmin) for p in (photons, direct))
    np.testing.assert_allclose(ours.exposure, expected.exposure, rtol=1e-3)
    with pytest.raises(ValueError, match=r"read e10000\.csv"):
        PhotonList.read("e10000_NULL.csv")


def test_gphoton2(rows, direct, folder):
    photons = PhotonList.read(as_gphoton2(rows, "e10000-nd-b00.parquet"))
    assert np.count_nonzero(photons["flag"] == 6) == np.count_nonzero(direct["flag"] == 6) > 0
    assert_measures_alike(photons, direct)
    with conf.set_temp("max_photons", 100), pytest.raises(ValueError, match="past the limit"):
        PhotonList.read("e10000-nd-b00.parquet")
    (folder / "e10000-nd-b00.parquet").rename("other.parquet")
    with pytest.raises(ValueError, match="pass band="):
        PhotonList.read("other.parquet")
    assert PhotonList.read("other.parquet", band="nuv", eclipse=12).meta["eclipse"] == 12
    rows.to_parquet("unknown.parquet")
    with pytest.raises(ValueError, match="not a file of photons"):
        PhotonList.read("unknown.parquet")


@pytest.mark.parametrize(
    "style",
    [
        {"sep": ";", "decimal": ","},
        {"sep": "\t", "encoding": "utf-16"},
        {"header": True},
        {"encoding": "utf-8-sig"},
    ],
    ids=str,
)
def test_resaved_rows(rows, style):
    rows = rows[2000:6000]
    photons, expected = (PhotonList.read(saved(rows, **s)) for s in (style, {}))
    assert photons.exposure == expected.exposure
    for name in photons.colnames:
        np.testing.assert_array_equal(photons[name], expected[name])


SELECTIONS = {
    "thinned to a third": (lambda rows: rows[::3], "so it has been thinned"),
    "thinned to a twentieth": (lambda rows: rows[::20], "good events a second"),
    "one side": (lambda rows: rows[rows["xi"] > 0], "only a part of the detector"),
    "a few": (lambda rows: rows[3000:3020], r"only \d+ good events"),
    "rounded": (lambda rows: rows.assign(t=rows["t"] // 1000 * 1000), "rounded to 1 s"),
    "mirrored": (lambda rows: rows.assign(dec=rows["dec"].to_numpy()[::-1]), "positions disagree"),
}


@pytest.mark.parametrize("name", SELECTIONS)
def test_a_selection_gives_no_exposure(rows, name):
    select, message = SELECTIONS[name]
    with pytest.warns(GalexWarning, match=message):
        photons = PhotonList.read(saved(select(rows[:15000])))
    assert len(photons) == len(select(rows[:15000]))
    with pytest.raises(ValueError, match=message):
        photons.to_lightcurve(APERTURE)


def test_lost_events_earn_a_warning(rows):
    rows = rows[:8000].copy()
    with pytest.warns(GalexWarning, match="_NULL file missing"):
        PhotonList.read(saved(rows.dropna()))
    rows.loc[(rows.index % 10 == 0) & (rows["flag"] == 0), ["ra", "dec", "flag"]] = (
        np.nan,
        np.nan,
        12,
    )
    with pytest.warns(GalexWarning, match=r"flags (9|10)\.\d% of its events for bad aspect"):
        PhotonList.read(saved(rows))


def test_refusals(rows, telemetry, folder, monkeypatch):
    rows = rows[2000:4000]
    for changed, options, message in [
        (rows, {"band": "FUV"}, "are NUV's"),
        (rows, {"aspect": telemetry.aspect}, "pass eclipse="),
        (
            rows.assign(t=rows["t"] + 10**6),
            {"aspect": telemetry.aspect, "eclipse": 10000},
            "does not belong",
        ),
        (rows.assign(dec=rows["ra"]), {}, "not a declination"),
        (rows.assign(flag=0.5), {}, "not an event's flag"),
        (rows.assign(flag=np.nan), {}, "line 1: flag must be a number"),
    ]:
        with pytest.raises(ValueError, match=message):
            PhotonList.read(saved(changed), **options)
    with pytest.raises(ValueError, match=r"use PhotonList\.read"):
        LightCurve.read(saved(rows))
    with conf.set_temp("max_photons", 100), pytest.raises(ValueError, match="the limit of 100"):
        PhotonList.read("list.csv")
    (folder / "list.csv").write_text((folder / "list.csv").read_text() + "800000009000,1.5,2")
    with pytest.raises(ValueError, match="line 2001 has 3 values"):
        PhotonList.read("list.csv")
    monkeypatch.setattr(delimited, "MAX_BYTES", 100)
    with pytest.raises(ValueError, match="damaged or cut short"):
        PhotonList.read("list.csv")


@pytest.mark.parametrize("band", ["NUV", "FUV"])
def test_gaperture_photons_have_no_exposure(fake_mast, band):
    with conf.set_temp("calibration_dir", ""):
        result = gPhoton.gAperture(band, TARGET, 0.005, photoncsvfile="p.csv")
    photons = PhotonList.read("p.csv")
    assert (photons.band, len(photons)) == (band, result["counts"].sum())
    np.testing.assert_array_equal(photons["file_response"], result["photons"]["response"])
    near = photons.select_region(SkyCircularAperture(TARGET, 3 * u.arcsec))
    assert 0 < len(near) < len(photons)
    near.write("p.parquet")
    again = PhotonList.read("p.parquet")
    for step in (again.calibrate, again.apply_dead_time, lambda: again.gti, lambda: again.exposure):
        with pytest.raises(ValueError, match=r"no whole-detector counts.*Galex\.query_region"):
            step()
    table = pd.read_csv("p.csv").assign(note="seen")
    assert len(PhotonList.read(saved(table, header=True, sep=";", decimal=","))) == len(photons)
    with pytest.warns(GalexWarning, match="rounded to 10 s"):
        PhotonList.read(saved(table.assign(t=table["t"].round(-1)), header=True))
    with pytest.raises(ValueError, match="no column 'xi'"):
        PhotonList.read(saved(table.drop(columns="xi"), header=True))


def test_an_old_list_goes_into_an_archive_that_the_commands_use(rows, direct, command):
    PhotonArchive("archive").ingest(saved(rows, "e10000-nd.csv"), workers=1)
    where = (TARGET.ra.deg, TARGET.dec.deg, "--archive", "archive")
    assert command("find", *where, "-b", "NUV")[1].startswith("NUV: 4")
    assert command("aperture", *where, "-a", "17.3arcsec", "-f", "a.csv") == (0, "", "")
    ours, expected = LightCurve.read("a.csv"), direct.to_lightcurve(APERTURE)
    assert ours["rate"].value == pytest.approx(expected["rate"].value, rel=1e-3)
    assert command("map", *where, "--size", "1arcmin", "-f", "a.fits") == (0, "", "")
    assert SkyImage.read("a.fits").counts.sum() > ours["counts"][0]
