"""The table of visits that ships with the package, and the queries of it."""

import logging
import runpy
import socket
import subprocess
import sys
from pathlib import Path

import astropy.units as u
import numpy as np
import pandas as pd
import pytest
from astropy.coordinates import SkyCoord, search_around_sky
from astropy.io import fits
from astropy.table import QTable, Table
from astropy.time import Time
from matplotlib.image import imread
from reference import DATA, TARGET, needs_reference

from gphoton_ap import Galex, LimitError, NoCoverageWarning
from gphoton_ap._geometry import zones
from gphoton_ap._instrument import visits
from gphoton_ap._sources import offline

J0754, CR_DRA, SIRIUS = "118.69117 16.69462", "244.27247 55.26919", "101.287 -16.716"
LIST = f"name,ra,dec\nCR Dra,{CR_DRA.replace(' ', ',')}\nSirius,{SIRIUS.replace(' ', ',')}\n"


@pytest.fixture(scope="module")
def mission():
    return Galex.query_visits()


@pytest.fixture(scope="module")
def scattered():
    """Positions over the sky, and crowded about RA 0 and the poles."""
    rng = np.random.default_rng(1)
    ra = np.r_[rng.uniform(0, 360, 3000), rng.uniform(-0.7, 0.7, 1000) % 360, 0, 0, 0]
    polar = rng.uniform(87, 90, 1000) * rng.choice([-1, 1], 1000)
    dec = np.r_[polar, np.degrees(np.arcsin(rng.uniform(-1, 1, 3000))), 0, 90, -90]
    return SkyCoord(ra, dec, unit="deg")


@pytest.mark.parametrize(
    ("position", "count", "seconds"),
    [(J0754, 2, 179), ("176.91953 0.25570", 6, 3517), (CR_DRA, 44, 49918)],
)
def test_the_answers_known_from_the_live_service(monkeypatch, position, count, seconds):
    monkeypatch.setattr(socket, "socket", None)  # so that none can be made
    [depth] = Galex.query_depth(position)
    assert depth["nuv_visits"] == len(Galex.query_visits(position, "NUV")) == count
    assert depth["nuv_exposure"].to_value(u.s) == pytest.approx(seconds, rel=0.02)


def test_the_whole_mission(mission):
    assert visits.PATH.stat().st_size < 2e6
    assert (len(mission), len(set(mission["eclipse"]))) == (100_865, 34_389)
    assert mission["stop"][-1].isot.startswith("2012-02-07")


@needs_reference
def test_packing_loses_nothing(mission):
    given = pd.read_parquet(DATA / "visits/visits.parquet")
    for name in ("survey", "tile"):
        assert mission[name].tolist() == given[name].tolist()
    for name in ("nuv_exposure", "fuv_exposure", "field_ra", "field_dec"):
        assert np.allclose(mission[name].value, given[name.removeprefix("field_")], 0, 6e-6)
    for name in ("start", "stop"):
        dates = np.datetime64("1980-01-06", "ms") + given[name].to_numpy("m8[s]")
        assert (mission[name][::97].isot == dates[::97].astype(str)).all()


@needs_reference
def test_known_eclipses_are_right_when_left_out_of_the_fit():
    script = runpy.run_path(str(Path(__file__).parents[2] / "scripts/pack_visits.py"))
    known = pd.read_csv(DATA / "visits/known_eclipses.csv")
    for k in range(len(known)):
        assert script["eclipse_numbers"](known["start"][k], known.drop(k)) == known["eclipse"][k]
    assert np.array_equal(numbers_at(known["start"]), known["eclipse"])


def numbers_at(seconds):
    table = visits.mission_visits()
    rows = np.searchsorted(table.stop, seconds)
    assert np.all(table.start[rows] - seconds < 1800)  # within the same night
    return table.eclipse[rows]


@needs_reference
def test_eclipses_in_the_mission_images_headers():
    pairs = {
        (header[key], header[key.replace("ECL", "OBSS")] - 315964800)
        for header in map(fits.getheader, (DATA / "mission_images").iterdir())
        for key in header["ECL0*"]
    }
    eclipse, start = np.array(list(pairs)).T
    assert len(pairs) == 50
    assert np.array_equal(numbers_at(start), eclipse)


@needs_reference
@pytest.mark.parametrize("band", ["NUV", "FUV"])
def test_the_limit_is_near_that_of_a_real_catalogue(band):
    path = DATA / "mission_images/AIS_491_sg12-xd-mcat.fits.gz"
    sources, header = fits.getdata(path), fits.getheader(path)
    [depth] = Galex.query_depth(SkyCoord(header["RA_CENT"], header["DEC_CENT"], unit="deg"))
    assert depth[f"{band.lower()}_exposure"].value == pytest.approx(header[f"{band[0]}EXPTIME"])
    five_sigma = sources[f"{band}_MAG"][np.abs(sources[f"{band}_MAGERR"] - 1.086 / 5) < 0.02]
    assert depth[f"{band.lower()}_mag_limit"].value == pytest.approx(np.median(five_sigma), abs=0.4)


@pytest.mark.parametrize("diameter", [1.1, 1.25, 0.3])
def test_matches_are_astropys_everywhere(mission, scattered, monkeypatch, diameter):
    monkeypatch.setattr(zones, "_POINTS", 1500)
    monkeypatch.setattr(zones, "_PAIRS", 700)
    centres = SkyCoord(mission["field_ra"], mission["field_dec"])
    target, visit, offset, _ = search_around_sky(scattered, centres, diameter / 2 * u.deg)
    order = np.lexsort([visit, target])
    found = Galex.query_visits(scattered, field_diameter=diameter * u.deg)
    assert np.array_equal(found["source"], target[order])
    assert np.array_equal(found["eclipse"], mission["eclipse"][visit[order]])
    assert u.allclose(found["offset"], offset[order], atol=1e-9 * u.deg)
    depth = Galex.query_depth(scattered, field_diameter=diameter * u.deg)
    for band in ("nuv", "fuv"):
        seconds = mission[f"{band}_exposure"].value[visit]
        assert np.allclose(
            depth[f"{band}_exposure"].value, np.bincount(target, seconds, len(depth))
        )
        assert np.array_equal(depth[f"{band}_visits"], np.bincount(target, seconds > 0, len(depth)))


def test_pairs_across_a_pole():
    """The mission never pointed there, so its table cannot show this."""
    ra, dec = np.array([0.0, 10, 190, 359.9]), np.array([90, 89.8, 89.8, -89.9])
    [(point, other)] = zones.candidate_pairs(ra, dec, ra, dec, 0.55)
    expected = [(i, j) for i in range(3) for j in range(3)] + [(3, 3)]
    assert sorted(zip(point.tolist(), other.tolist(), strict=True)) == expected


def test_a_moving_star_is_matched_where_it_was_at_the_time(mission):
    row = mission[mission["eclipse"] == 14763][0]
    centre = SkyCoord(row["field_ra"], row["field_dec"])
    edge = centre.directional_offset_by(0 * u.deg, 0.56 * u.deg)
    pm = {"pm_ra_cosdec": 0 * u.arcsec / u.yr, "pm_dec": 10 * u.arcsec / u.yr}
    found = Galex.query_visits(SkyCoord(edge.ra, edge.dec, **pm, obstime=Time("J2016")))
    [offset] = found["offset"][found["start"] == row["start"]]
    assert offset.value == pytest.approx(0.56 - 10 * (2016 - row["start"].jyear) / 3600, abs=1e-5)


def test_a_time_range_cuts_a_visit():
    times = ("2006-02-02T15:40:00", "2006-02-02T16:00:00")
    [row] = Galex.query_visits(J0754, time_range=times)
    assert (row["start"].isot, row["stop"].isot) == (f"{times[0]}.000", "2006-02-02T15:41:02.000")
    assert row["nuv_exposure"] == Galex.query_depth(J0754, time_range=times)["nuv_exposure"][0]
    assert row["nuv_exposure"].value == pytest.approx(62)
    with pytest.warns(NoCoverageWarning, match="ends in February 2012"):
        assert not len(Galex.query_visits(J0754, time_range=("2012-06-01", "2013-01-01")))


def test_every_kind_of_list(folder):
    (folder / "stars.csv").write_text(LIST)
    table = Table.read(folder / "stars.csv")
    coordinates = SkyCoord(table["ra"], table["dec"], unit="deg")
    for given in ("stars.csv", table, table.to_pandas(), coordinates.galactic, [CR_DRA, SIRIUS]):
        depth = Galex.query_depth(given)
        assert depth["nuv_visits"].tolist() == [44, 0]
    assert np.isnan(depth["fuv_mag_limit"].value).tolist() == [False, True]
    assert depth["first"].mask.tolist() == depth["last"].mask.tolist() == [False, True]
    found = Galex.query_visits("stars.csv", "FUV")
    assert set(found["name"]) == {"CR Dra"}
    assert len(found) == depth["fuv_visits"][0]
    assert depth["first"][0] == Galex.query_visits(CR_DRA)["start"][0]


def test_too_many_rows(monkeypatch):
    monkeypatch.setattr(offline, "MOST_ROWS", 50)
    with pytest.raises(LimitError, match=r"limit of 50 visits.*query_depth"):
        Galex.query_visits([CR_DRA, CR_DRA])


@pytest.mark.parametrize("least", [0, 150, 3000])
def test_footprint_adds_up_the_visits(least):
    pytest.importorskip("mocpy")
    times = ("2005-01-01", "2005-05-01")
    moc = Galex.footprint("FUV", min_exposure=least * u.s, time_range=times)
    fields = Galex.query_visits(band="FUV", time_range=times)
    rng = np.random.default_rng(2)
    near = SkyCoord(fields["field_ra"], fields["field_dec"]).directional_offset_by(
        rng.uniform(0, 360, len(fields)) * u.deg, rng.uniform(0, 1, len(fields)) * u.deg
    )
    inside = moc.contains_skycoords(near)
    narrow, usual, wide = (
        Galex.query_depth(near, time_range=times, field_diameter=size * u.deg)["fuv_exposure"]
        >= max(least, 1e-3) * u.s
        for size in (0.98, 1.1, 1.24)
    )
    assert inside[narrow].all()
    assert not inside[~wide].any()
    assert inside.sum() == pytest.approx(usual.sum(), rel=0.03)


def test_an_empty_footprint():
    pytest.importorskip("mocpy")
    assert Galex.footprint("FUV", time_range=("2011-01-01", "2012-01-01")).empty()


def test_footprint_without_mocpy(monkeypatch):
    monkeypatch.setitem(sys.modules, "mocpy", None)
    with pytest.raises(ImportError, match=r"gphoton_ap\[mocpy\]"):
        Galex.footprint("NUV")


def test_the_map_puts_targets_on_their_exposure():
    ax = Galex.plot_depth([CR_DRA, SIRIUS])
    mesh, observed, missed = ax.collections
    corners = np.asarray(mesh.get_coordinates())
    for marks, deep in ((observed, True), (missed, False)):
        [(x, y)] = marks.get_offsets()
        cell = np.sum(corners[:, 0, 1] < y) - 1, np.sum(corners[0, :, 0] > x) - 1
        assert (mesh.get_array().filled(0)[cell] > 10_000) == deep
    assert observed.get_offsets()[0, 0] < 0 < missed.get_offsets()[0, 0]  # east is to the left


def test_the_timeline():
    nuv, fuv = Galex.plot_visits(CR_DRA).lines
    assert (len(nuv.get_xdata()), len(fuv.get_xdata())) == (44, 13)
    assert nuv.get_label() == "NUV: 49,745 s in 44 visits"


def test_the_command_for_one_position(command):
    status, out, err = command("find", "--offline", J0754, "-f", "v.ecsv", "--plot", "v.png")
    assert (status, err) == (0, "")
    assert "NUV: 176 s in 2 visits" in out
    assert "14763" in out
    assert QTable.read("v.ecsv")["eclipse"].tolist() == [14763, 14764]
    assert imread("v.png").std() > 0
    out = command("find", "--offline", J0754, "--t0", "2006-02-02T17:00", "-b", "fuv", "--total")[1]
    assert out.startswith("FUV: 80 s in 1 visit,")


def test_the_command_for_a_list(command, folder):
    (folder / "stars.csv").write_text(LIST)
    status, out, _ = command("find", "--offline", "stars.csv", "--total", "-f", "depth.csv")
    assert status == 0
    assert "1 of 2 targets were observed in NUV" in out
    saved = Table.read("depth.csv")
    assert saved["nuv_visits"].tolist() == [44, 0]
    assert saved["first"].mask.tolist() == [False, True]
    assert "cannot be used with --offline" in command("find", "--offline", J0754, "--suggest")[2]


def test_the_command_loads_no_compiler_or_plotting():
    code = (
        "import sys; from gphoton_ap._cli.main import main; main(['find', '--offline', '1', '2']);"
        "print({'numba', 'matplotlib', 'pandas'} & set(sys.modules))"
    )
    out = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert out.stdout.endswith("set()\n")


def test_a_long_list_for_mast_is_pointed_to_query_depth(fake_mast, caplog):
    many = TARGET.directional_offset_by(np.arange(100) * u.deg, 1 * u.arcsec)
    with caplog.at_level(logging.INFO, "gphoton_ap"):
        Galex.query_coverage(many, "NUV")
    assert "query_depth" in caplog.records[0].getMessage()


@pytest.mark.parametrize("name", ["depth.fits", "depth.ecsv"])
def test_a_file_gives_no_date_to_a_target_that_was_never_seen(folder, name):
    Galex.query_depth([CR_DRA, SIRIUS]).write(name)
    assert QTable.read(name)["first"].mask.tolist() == [False, True]
