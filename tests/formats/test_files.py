import os
from concurrent.futures import ThreadPoolExecutor

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import MaskedColumn, Table
from comparing import assert_same_table
from numpy.testing import assert_allclose

from gphoton_ap import GalexWarning, LightCurve, PhotonList
from gphoton_ap._formats.native import state, tables

FORMATS = ["fits", "ecsv", "parquet"]


@pytest.fixture(scope="module")
def photons(simulated):
    return simulated[::20].calibrate()


@pytest.mark.parametrize("extension", FORMATS)
def test_files_open_in_plain_astropy(photons, extension, tmp_path):
    photons.write(path := tmp_path / f"photons.{extension}")
    table = Table.read(path, hdu="EVENTS") if extension == "fits" else Table.read(path)
    table.rename_columns(table.colnames, [name.lower() for name in table.colnames])
    assert table["ra"].unit == u.deg
    assert_allclose(table["time"], photons.time.galexsec, atol=1e-6, rtol=0)
    if extension == "fits":
        gti = Table.read(path, hdu="GTI")
        assert np.sum(gti["STOP"] - gti["START"]) == pytest.approx(413)
        header = fits.getheader(path)
        assert (header["GPAPVERS"], header["SIMULATE"], header["HISTORY"][-1]) == (
            1,
            True,
            "apply_dead_time",
        )
    else:
        assert (table.meta["format_version"], table.meta["simulated"]) == (1, True)


@pytest.mark.parametrize("extension", FORMATS)
def test_users_columns_and_meta_survive(photons, extension, tmp_path):
    mine = photons.fold(7 * u.s)
    mine["Label"] = np.where(np.arange(len(mine)) % 2, "a, b", "=1")
    mine["chosen"] = mine["xi"] > 0
    mine["rank"] = MaskedColumn(np.arange(len(mine)), mask=mine["chosen"])
    mine.meta |= {"who": "Zoë's\nnote", "distance": 20.4 * u.pc, "odd": {1: [2.5]}}
    mine.write(path := tmp_path / f"é.{extension}")
    again = PhotonList.read(path)
    assert_same_table(again, mine, skip=["rank"])
    assert np.array_equal(again["rank"].mask, mine["chosen"])
    assert all(again.meta[key] == mine.meta[key] for key in ("who", "distance", "odd"))


def test_meta_that_cannot_be_saved_warns(photons, tmp_path):
    mine = photons.copy()
    mine.meta["thing"] = object()
    with pytest.warns(GalexWarning, match="object in meta cannot be saved"):
        mine.write(tmp_path / "x.parquet")


@pytest.mark.filterwarnings("ignore:rows were dropped")
def test_csv_keeps_text_as_text(photons, tmp_path):
    curve = photons.to_lightcurve(9 * u.arcsec)
    curve["name"] = ["=cmd()", "CR Dra"]
    curve.write(tmp_path / "curve.csv")
    table = Table.read(tmp_path / "curve.csv")
    assert list(table["name"]) == ["'=cmd()", "CR Dra"]
    assert np.array_equal(table["rate"], curve["rate"].value)
    with pytest.raises(ValueError, match="own CSV is for export"):
        LightCurve.read(tmp_path / "curve.csv")


@pytest.mark.parametrize("extension", [*FORMATS, "fits.gz"])
@pytest.mark.parametrize("share", [0, 0.02, 0.5, 0.97])
def test_a_cut_file_is_refused_by_name(photons, extension, share, tmp_path):
    photons.write(path := tmp_path / f"cut.{extension}")
    data = path.read_bytes()
    size = int(len(data) * share)
    path.write_bytes(
        data[: data.rfind(b"\n", 0, size) + 1 if extension == "ecsv" and share > 0.9 else size]
    )
    with pytest.raises(ValueError, match=f"cut.{extension}"):
        PhotonList.read(path)


def test_nothing_is_lost_to_a_failed_write(photons, tmp_path, monkeypatch):
    path = tmp_path / "kept.fits"
    path.write_text("precious")
    with pytest.raises(FileExistsError, match="overwrite=True"):
        photons.write(path)
    monkeypatch.setattr(fits.HDUList, "writeto", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        photons.write(path, overwrite=True)
    assert [(p.name, p.read_text()) for p in tmp_path.iterdir()] == [("kept.fits", "precious")]


def test_wrong_names_kinds_and_versions(photons, tmp_path, monkeypatch):
    for name, message in (("x.txt", "cannot tell a format"), ("no/x.fits", "no folder")):
        with pytest.raises((ValueError, OSError), match=message):
            photons.write(tmp_path / name)
    photons.write(tmp_path / "x.dat", format="parquet")
    with pytest.raises(ValueError, match="holds photons, not a light curve"):
        LightCurve.read(tmp_path / "x.dat")
    with monkeypatch.context() as patch:
        patch.setattr(state, "FORMAT_VERSION", 99)
        photons.write(tmp_path / "future.ecsv")
    with pytest.raises(ValueError, match="format version 99"):
        PhotonList.read(tmp_path / "future.ecsv")
    with pytest.raises(ValueError, match="damaged"):
        tables.restore(PhotonList, Table(), "{}", "x")


@pytest.mark.parametrize("barycentred", [False, True])
def test_events_lie_in_the_good_time_intervals(simulated, barycentred, tmp_path):
    photons = simulated.barycenter() if barycentred else simulated
    photons.write(path := tmp_path / "events.fits")
    with fits.open(path) as hdus:
        time, (start, stop) = hdus[1].data["TIME"], (hdus["GTI"].data[k] for k in ("START", "STOP"))
        assert ((time[:, None] >= start) & (time[:, None] <= stop)).any(axis=1).all()
        assert np.sum(stop - start) == pytest.approx(413, abs=0.05)
        assert time[0] - start[0] < 0.5
        for header in (hdus[1].header, hdus["GTI"].header):
            assert_allclose([header["TSTART"], header["TSTOP"]], [start[0], stop[-1]], rtol=1e-15)
            clock = ("TDB", "SOLARSYSTEM") if barycentred else ("UTC", "LOCAL")
            assert (header["TIMESYS"], header["TIMEREF"], header["MJDREF"]) == (*clock, 44244)
    assert PhotonList.read(path).exposure == simulated.exposure


@pytest.mark.filterwarnings("ignore:rows were dropped")
def test_a_curve_states_its_span(photons, tmp_path):
    curve = photons.to_lightcurve(9 * u.arcsec).barycenter()
    curve.write(path := tmp_path / "curve.fits")
    header = fits.getheader(path, 1)
    days = [header["MJDREF"] + header[key] / 86400 for key in ("TSTART", "TSTOP")]
    assert_allclose(days, [curve.time_bin_start[0].mjd, curve.time_bin_end[-1].mjd], rtol=1e-14)
    assert header["TREFPOS"] == "BARYCENTER"


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX modes, links and pipes")
def test_overwriting_keeps_the_mode_and_follows_a_link(photons, tmp_path):
    (tmp_path / "store").mkdir()
    (real := tmp_path / "store" / "real.fits").write_text("old")
    real.chmod(0o640)
    (link := tmp_path / "link.fits").symlink_to("store/real.fits")
    photons.write(link, overwrite=True)
    assert link.is_symlink()
    assert (len(PhotonList.read(real)), real.stat().st_mode & 0o777) == (len(photons), 0o640)
    os.mkfifo(pipe := tmp_path / "pipe.csv")
    with ThreadPoolExecutor(1) as pool:
        text = pool.submit(pipe.read_text)
        photons[:2].write(pipe, overwrite=True)
    assert (len(text.result().splitlines()), pipe.is_fifo()) == (3, True)


@pytest.mark.parametrize("extension", FORMATS)
def test_a_fitted_curve_comes_back_ready_to_rebin(simulated, extension, tmp_path):
    curve = simulated.fit_lightcurve(time_bin_size=50 * u.s)
    curve.write(path := tmp_path / f"fitted.{extension}")
    again = LightCurve.read(path)
    assert again.meta == curve.meta
    assert_same_table(again, curve, rtol=0)
    assert_same_table(again.rebin(), curve.rebin())
