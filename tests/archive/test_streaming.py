"""Surveys that go straight to a file, and the limit on those that do not."""

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.time import Time
from comparing import assert_same_table
from reference import TARGET

from gphoton_ap import LightCurveTable, NoCoverageWarning, PhotonArchive, SurveyFile, conf
from gphoton_ap._formats.native import survey_file
from gphoton_ap.simulate import Visit, simulate_photons

S = u.arcsec
RINGS = [6, 12.8] * S, [30, 55] * S


def in_order(table):
    keys = [table[name] for name in ("radius", "band", "source")]
    return table[np.lexsort([table["time_bin_start"].mjd, *keys])]


def bytes_of(table):
    return sum(
        column.jd1.nbytes + column.jd2.nbytes if isinstance(column, Time) else column.nbytes
        for column in table.columns.values()
    )


@pytest.mark.parametrize(("most", "pieces"), [(50, 18), (500, 2), (10_000, 1)])
def test_the_file_holds_the_table(sky, archive, tmp_path, monkeypatch, most, pieces):
    """Cut into single stars, into eclipses, and not at all."""
    monkeypatch.setattr(survey_file, "PIECE_ROWS", most)
    stars, path = sky.stars["seam"], tmp_path / "curves.parquet"
    table = archive.survey(stars, *RINGS, time_bin_size=5 * u.s)
    streamed = archive.survey(stars, *RINGS, time_bin_size=5 * u.s, output=path)
    sizes = [len(piece) for piece in streamed.pieces()]
    assert (len(sizes), sum(sizes), len(streamed)) == (pieces, len(table), len(table))
    assert max(sizes) <= most
    again = LightCurveTable.read(path)
    assert again.meta == streamed.meta == table.meta
    assert_same_table(in_order(again), table, skip=["ra"])
    assert_same_table(SurveyFile(path).summary(), table.summary(), rtol=1e-6)
    assert_same_table(streamed.curve("5", 6 * S, "NUV"), table.curve(5, 6 * S, "NUV"))
    found, expected = streamed.find_candidates(), table.find_candidates()
    assert set(zip(found["source"], found["kind"], strict=True)) == {(5, "flare")}
    assert_same_table(
        found["source", "time", "significance"], expected["source", "time", "significance"]
    )


def test_the_refusal_states_the_true_size(sky, archive, tmp_path):
    stars, options = sky.stars["seam"], {"time_bin_size": 0.7 * u.s}
    table = archive.survey(stars, *RINGS, **options)
    size = bytes_of(table)
    with conf.set_temp("max_memory", 1.03 * size):
        assert len(archive.survey(stars, *RINGS, **options)) == len(table)
    with conf.set_temp("max_memory", 0.97 * size):
        with pytest.raises(ValueError, match=f"have {len(table):,} rows.*max_memory.*output=") as e:
            archive.survey(stars, *RINGS, **options)
        stated = float(str(e.value).split("take ")[1].split(" MB")[0])
        assert stated == pytest.approx(size / 1e6, rel=0.03)
        streamed = archive.survey(stars, *RINGS, **options, output=tmp_path / "all.parquet")
    assert len(streamed) == len(table)


@pytest.mark.parametrize("size", [0.3, 7, 45])
def test_rows_are_counted_across_dropouts(size):
    visits = [
        Visit("2005-01-01", 200 * u.s, dropouts=[(20, 23) * u.s, (24, 130) * u.s]),
        Visit("2005-01-02", 50 * u.s),
    ]
    photons = simulate_photons(TARGET, 20 * S, [], visits, seed=1)
    rows = len(photons.to_lightcurves(TARGET, 9 * S, time_bin_size=size * u.s))
    with conf.set_temp("max_memory", 1), pytest.raises(ValueError, match=f"have {rows} rows"):
        photons.to_lightcurves(TARGET, 9 * S, time_bin_size=size * u.s)


def test_nothing_to_stream(archive, tmp_path):
    with pytest.warns(NoCoverageWarning):
        streamed = archive.survey(SkyCoord(10, 10, unit="deg"), output=tmp_path / "none.parquet")
    assert len(streamed) == len(streamed.summary()) == len(LightCurveTable.read(streamed.path)) == 0
    with pytest.raises(ValueError, match="no light curve of source 0"):
        streamed.curve(0)


def test_a_file_that_was_replaced_is_not_read_in_part(sky, archive, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    first = archive.survey(sky.stars["seam"], output="curves.parquet")
    monkeypatch.chdir(tmp_path.parent)
    assert len(first.summary()) == 12
    monkeypatch.setattr(survey_file, "PIECE_ROWS", 50)
    archive.survey(sky.stars["seam"], *RINGS, output=first.path, overwrite=True)
    for read in (first.summary, first.find_candidates, lambda: first.curve(0, band="NUV")):
        with pytest.raises(ValueError, match="replaced since it was opened"):
            read()
    assert len(SurveyFile(first.path).summary()) == 24


def test_a_failure_leaves_the_old_file(sky, copy, tmp_path):
    archive, stars = PhotonArchive(copy), sky.stars["seam"]
    (folder := tmp_path / "out").mkdir()
    archive.survey(stars).write(path := folder / "curves.parquet")
    before = path.read_bytes()
    with pytest.raises(FileExistsError):
        archive.survey(stars, output=path)
    with pytest.raises(ValueError, match="only to Parquet"):
        archive.survey(stars, output=folder / "curves.csv")
    damaged = next(copy.glob("photons/*/eclipse=1002/*"))
    data = damaged.read_bytes()
    damaged.write_bytes(bytes(len(data) // 2) + data[len(data) // 2 :])
    with pytest.raises(ValueError, match="is damaged"):
        archive.survey(stars, output=path, overwrite=True)
    assert [file.read_bytes() for file in folder.iterdir()] == [before]
    assert len(SurveyFile(path).summary()) == 12
    path.write_bytes(before[:-9])
    with pytest.raises(ValueError, match="not a whole Parquet file"):
        SurveyFile(path)
