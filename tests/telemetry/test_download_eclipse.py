"""Fetching eclipses, from the loopback MAST."""

import gzip
import json
import shutil

import pytest
from astropy.io import fits
from telemetry.raw_files import assert_same_events, rows_of

from gphoton_ap import Galex, GalexWarning, MastError, PhotonList, conf
from gphoton_ap._cli.main import main
from gphoton_ap._mast import eclipses


def _table(names, rows):
    fields = [{"name": n, "type": "string" if n in ("band", "url") else "float"} for n in names]
    tables = [{"Fields": fields, "Rows": rows}]
    return json.dumps({"status": "COMPLETE", "data": {"Tables": tables}}).encode()


@pytest.fixture
def archive(fake_mast, fuv, monkeypatch, tmp_path):
    """Serves `fuv` as eclipse 10000. Its `urls` are what the service lists; None refuses."""
    root, header = conf.server.rsplit("/", 1)[0], fits.getheader(fuv.aspect[0])
    centre = [header[keyword] for keyword in ("RA_CENT", "DEC_CENT", "ROLL")]
    records = [
        [10000, round(t * 1000), *rest, *centre, "FUV/NUV"]
        for t, *rest in rows_of(fuv.aspect[0]).tolist()
    ]

    def answer(sql, short):
        if "aspect" in sql:
            names = "eclipse time ra dec twist flag ra0 dec0 twist0 band".split()  # noqa: SIM905
            return _table(names, records if sql.endswith("10000") else [])
        if fake_mast.urls is None:
            return b'{"status": "ERROR", "msg": "no such procedure"}'
        return _table(["eclipse", "band", "url"], [[10000, *row] for row in fake_mast.urls])

    urls = [("FUV ", f"{root}/f.fits.gz.gz"), ("BOTH", f"{root}/s.fits.gz")]
    files = {
        "/f.fits.gz": fuv.raw6.read_bytes(),
        "/s.fits.gz": gzip.compress(fuv.scst.read_bytes()),
    }
    for name, value in {"answer": answer, "urls": urls, "files": files}.items():
        monkeypatch.setattr(fake_mast, name, value, raising=False)
    monkeypatch.setattr(eclipses, "_FILE_ROOTS", (f"{root}/RAW6", f"{root}/RAW6.2"))
    monkeypatch.chdir(tmp_path)
    Galex.clear_cache()
    with conf.set_temp("retries", 1), conf.set_temp("calibration_dir", fuv.calibration):
        yield fake_mast
    Galex.clear_cache()


def test_the_files_run_as_they_come_and_are_fetched_once(archive, fuv):
    files = Galex.download_eclipse(10000, "fuv", download_dir="new/folder")
    assert files["raw6"].name == "e10000-fd-raw6.fits.gz"
    assert_same_events(PhotonList.from_raw6(**files), PhotonList.from_raw6(fuv.raw6))
    archive.log.clear()
    assert Galex.download_eclipse(10000, "FUV", download_dir="new/folder") == files
    assert not archive.log
    files["raw6"].write_bytes(fuv.raw6.read_bytes()[:-100])
    Galex.download_eclipse(10000, "FUV", download_dir="new/folder")
    assert files["raw6"].read_bytes() == fuv.raw6.read_bytes()


def test_the_command_needs_only_a_number(archive, fuv):
    assert main(["pipeline", "-e", "10000", "-b", "FUV"]) == 0
    assert_same_events(PhotonList.read("e10000-fd.parquet"), PhotonList.from_raw6(fuv.raw6))


def test_a_lone_raw6_gets_the_rest_from_mast(archive, fuv):
    shutil.copy(fuv.raw6, "lone.gz")
    assert main(["pipeline", "-r", "lone.gz", "-e", "10000", "-o", "out.fits"]) == 0
    assert_same_events(PhotonList.read("out.fits"), PhotonList.from_raw6(fuv.raw6))
    assert "/f.fits.gz" not in archive.log


def test_without_mast_a_lone_raw6_says_what_it_lacks(nuv, tmp_path):
    with conf.set_temp("retries", 0), pytest.raises(MastError, match="no aspect was given"):
        PhotonList.from_raw6(shutil.copy(nuv.raw6, tmp_path))


def test_what_mast_lacks_is_reported(archive, nuv, tmp_path):
    with pytest.raises(MastError, match="no aspect for eclipse 5"):
        Galex.download_eclipse(5)
    with pytest.raises(MastError, match="lists no file e10000-nd-raw6"):
        Galex.download_eclipse(10000, "NUV")
    archive.files["/s.fits.gz"] = b"corrupt"
    with pytest.warns(GalexWarning, match="needs the FUV temperature"):
        assert Galex.download_eclipse(10000, "FUV", download_dir="other")["scst"] is None
    archive.files["/f.fits.gz"] = nuv.raw6.read_bytes()
    with pytest.raises(MastError, match="the NUV file of eclipse 10000"):
        Galex.download_eclipse(10000, "FUV")
    assert not list(tmp_path.glob("*raw6*"))


def test_masts_folders_are_tried_if_it_will_not_list_them(archive, fuv, monkeypatch):
    archive.urls, place = None, "/RAW6.2/e10000_10099/10000/e10000"
    archive.files[f"{place}-fd-raw6.fits.gz"] = fuv.raw6.read_bytes()
    archive.files[f"{place}-scst.fits"] = fuv.scst.read_bytes()
    with pytest.raises(MastError, match="no such procedure"):
        Galex.download_eclipse(10000, "FUV")
    monkeypatch.setattr(eclipses, "_MAST_DOMAIN", "127.0.0.1")
    assert Galex.download_eclipse(10000, "FUV")["scst"].read_bytes() == fuv.scst.read_bytes()


def test_the_payload_is_the_listing_query():
    assert Galex.download_eclipse(31000, get_query_payload=True)["query"] == "spGetRawUrls 31000"
    with pytest.raises(ValueError, match="whole number"):
        Galex.download_eclipse("31000; drop")
