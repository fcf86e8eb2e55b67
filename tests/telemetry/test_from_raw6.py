"""The pipeline against the simulator's known sky."""

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import QTable
from photutils.aperture import SkyCircularAperture
from reference import galex_time
from telemetry.raw_files import (
    RATE,
    STAR,
    START,
    assert_same_events,
    linked_copy,
    offsets_from,
    rewrite,
    rows_of,
    simulate,
)

from gphoton_ap import GalexWarning, PhotonList, conf
from gphoton_ap._instrument.tally import EventTally
from gphoton_ap._telemetry import eclipse
from gphoton_ap.simulate import Source, Visit


def _rate(photons, star=STAR):
    curve = photons.to_lightcurve(SkyCircularAperture(star, 17.3 * u.arcsec))
    return curve.correct_aperture()["rate"].value[0]


def _assert_sharp_and_centred(photons, star=STAR):
    offsets = offsets_from(star, photons)
    assert offsets.shape[1] > 3000
    assert np.abs(offsets.mean(axis=1)).max() < 0.12
    # The widths inside 6 arcsec that follow from the mission's aperture corrections.
    assert offsets.std() == pytest.approx({"NUV": 2.40, "FUV": 2.12}[photons.band], abs=0.05)


@pytest.mark.parametrize("name", ["nuv", "fuv", "late"])
def test_a_star_comes_back_at_its_place_and_rate(name, request):
    photons = PhotonList.from_raw6(request.getfixturevalue(name).raw6)
    _assert_sharp_and_centred(photons)
    assert _rate(photons) == pytest.approx(RATE, rel=0.03)


def test_every_event_is_there_in_file_order(nuv, photons):
    np.testing.assert_allclose(photons.time.galexsec, rows_of(nuv.raw6)["t"], rtol=0, atol=5e-7)
    np.testing.assert_array_equal(np.isfinite(photons["ra"]), np.isin(photons["flag"], (0, 6)))
    assert np.sum(photons["flag"] == 5) == pytest.approx(77 * 40, rel=0.06)
    assert (
        0 <= np.nanmin(photons["ra"].value) < 0.01 < 359.99 < np.nanmax(photons["ra"].value) < 360
    )
    assert (photons.band, photons.meta["eclipse"], photons.meta["simulated"]) == (
        "NUV",
        10000,
        True,
    )
    assert photons.exposure.value == pytest.approx(39, abs=0.02)


@pytest.mark.parametrize("dec", [81.9, 89.9, -90])
def test_fields_near_a_pole(dec, tmp_path, invented):
    pointing = SkyCoord(10, dec, unit="deg")
    star = pointing.directional_offset_by(80 * u.deg, 0.5 * u.deg)
    visit = Visit(galex_time(START), 30 * u.s, pointing=pointing, dither=0 * u.arcsec)
    files = simulate(tmp_path, invented, visit, [Source(star, RATE)])
    _assert_sharp_and_centred(PhotonList.from_raw6(files.raw6), star)


def test_each_leg_has_its_own_pointing(tmp_path, invented):
    other = STAR.directional_offset_by(0 * u.deg, 2 * u.deg)
    legs = [
        Visit(galex_time(START), 20 * u.s, pointing=STAR),
        Visit(galex_time(START + 25), 20 * u.s, pointing=other, roll=200 * u.deg),
    ]
    files = simulate(tmp_path, invented, legs, [Source(STAR, RATE), Source(other, RATE)])
    photons = PhotonList.from_raw6(files.raw6, ",".join(map(str, files.aspect[::-1])))
    assert len(files.aspect) == len(photons.gti) == 2
    for star in (STAR, other):
        _assert_sharp_and_centred(photons, star)
    first_leg = PhotonList.from_raw6(files.raw6, files.aspect[0])
    assert set(first_leg["flag"][first_leg.time > galex_time(START + 20)]) == {5, 7}


def test_bad_and_missing_records_cost_only_their_seconds(nuv, photons, tmp_path):
    rows = rows_of(nuv.aspect[0])
    rows["status_flag"] = 64
    rows["status_flag"][10] = 65
    rows["ra"][20], rows["t"][30], rows["t"][35] = np.nan, np.nan, 0
    found = PhotonList.from_raw6(nuv.raw6, rewrite(nuv.aspect[0], tmp_path / "a.fits", rows))
    second = np.floor(found.time.galexsec - START + 1e-7)
    lost = np.isin(second, (9, 10, 11, 19, 20, 29, 30, 34, 35)) & (photons["flag"] != 5)
    np.testing.assert_array_equal(found["flag"], np.where(lost, 12, photons["flag"]))
    np.testing.assert_array_equal(found["ra"].value, np.where(lost, np.nan, photons["ra"].value))
    assert found.exposure.value == pytest.approx(30, abs=0.05)


def test_aspect_may_be_a_table(nuv, photons):
    rows, header = rows_of(nuv.aspect[0]), fits.getheader(nuv.aspect[0])
    table = QTable({"time": galex_time(rows["t"]), "flag": rows["status_flag"]})
    for name, keyword in (("ra", "RA_CENT"), ("dec", "DEC_CENT"), ("roll", "ROLL")):
        table[name], table[f"{name}0"] = rows[name] * u.deg, header[keyword] * u.deg
    assert_same_events(PhotonList.from_raw6(nuv.raw6, table[::-1]), photons)
    with pytest.raises(ValueError, match="no column 'roll'"):
        PhotonList.from_raw6(nuv.raw6, table["time", "flag", "ra", "dec"])


def test_columns_are_found_whatever_their_order_case_and_type(nuv, photons, tmp_path):
    rows = rows_of(nuv.raw6)
    columns = [
        fits.Column("NOTE", "3A", array=np.full(len(rows), "abc")),
        fits.Column("PHB5", "I", array=rows["phb5"]),
        fits.Column("Phb4", "I", bzero=32768, array=rows["phb4"].astype("u2")),
        fits.Column("BITS", "11X", array=np.ones((len(rows), 11), bool)),
        *(fits.Column(f"PHB{k}", "B", array=rows[f"phb{k}"]) for k in (3, 2, 1)),
        fits.Column("T", "D", array=rows["t"]),
    ]
    notes = {f"NOTE{k}": k for k in range(50)}
    plain = rewrite(nuv.raw6, tmp_path / "r.fits", fits.BinTableHDU.from_columns(columns), **notes)
    assert_same_events(PhotonList.from_raw6(plain, nuv.aspect), photons)


@pytest.mark.parametrize("threads", [1, 3])
def test_blocks_and_threads_change_nothing(nuv, photons, monkeypatch, threads):
    monkeypatch.setattr(eclipse, "_BLOCK", 1777)
    found = PhotonList.from_raw6(nuv.raw6, threads=threads)
    assert_same_events(found, photons)
    assert found.calibrate().exposure == photons.calibrate().exposure


def test_events_need_not_be_in_time_order(nuv, photons, tmp_path):
    order = np.random.default_rng(0).permutation(len(photons))
    shuffled = rewrite(nuv.raw6, tmp_path / "r.fits", rows_of(nuv.raw6)[order])
    found = PhotonList.from_raw6(shuffled, nuv.aspect)
    assert_same_events(found, photons[order])
    assert found.calibrate().exposure == photons.calibrate().exposure


def test_the_mask_can_be_lifted(tmp_path, invented):
    # The invented detector has a hotspot 600 arcsec along xi, which points west at no roll.
    visit = Visit(galex_time(START), 30 * u.s, pointing=STAR, dither=0 * u.arcsec)
    hidden = STAR.spherical_offsets_by(-603 * u.arcsec, 3 * u.arcsec)
    photons = PhotonList.from_raw6(simulate(tmp_path, invented, visit, [Source(hidden, RATE)]).raw6)
    assert _rate(photons) < 1
    assert _rate(photons, hidden) < 0.05 * RATE
    assert _rate(photons.calibrate(mask=False), hidden) == pytest.approx(RATE, rel=0.04)
    assert len(photons.mask_hotspots().select_good(hotspots=True)) == np.sum(photons["flag"] == 0)


def test_stim_dead_time_is_the_share_of_pulses_seen(photons):
    stims = np.sum((photons["flag"] == 5) & (photons.time >= galex_time(START + 1)))
    assert photons.calibrate(dead_time="stim").exposure.value == pytest.approx(
        stims / 79, rel=0.003
    )


def test_the_fuv_image_moves_with_temperature(fuv):
    cold, warm = (PhotonList.from_raw6(fuv.raw6, temperature=t) for t in (None, 305.15 * u.K))
    assert np.nanmedian(warm["eta"] - cold["eta"]) == pytest.approx(10 * 10 * 0.3597, abs=0.01)
    np.testing.assert_array_equal(warm["xi"], cold["xi"])


def test_stim_tables_are_written_then_read(nuv, photons, tmp_path):
    path = tmp_path / "ssd.tbl"
    assert_same_events(PhotonList.from_raw6(nuv.raw6, ssd=path), photons)
    assert path.read_text().startswith("|sct |stim_sep |stim_num |sep_fit\n")
    t, separation, count, fit = np.loadtxt(path, skiprows=1).T
    assert list(count) == [1000] * (np.sum(photons["flag"] == 5) // 1000)
    np.testing.assert_allclose(separation, 5106.04, atol=0.4)
    np.testing.assert_allclose(fit, np.polyval(np.polyfit(t - START, separation, 1), t - START))
    written = path.read_bytes()
    assert_same_events(PhotonList.from_raw6(nuv.raw6, ssd=path), photons)
    assert path.read_bytes() == written


def test_the_distortion_follows_the_separation_through_time(nuv, photons, tmp_path):
    folder = linked_copy(nuv.calibration, tmp_path / "cal", ["nuv_distortion_cube_dx.fits"])
    cube, header = fits.getdata(nuv.calibration / "nuv_distortion_cube_dx.fits", header=True)
    steps = np.arange(5)[:, None, None] - 2
    fits.writeto(folder / "nuv_distortion_cube_dx.fits", cube + steps, header)
    # A plane every 8 s, starting 4 s below the first.
    first, table = header["DC_D0"] - 2, tmp_path / "ssd.tbl"
    table.write_text(f"{START} {first} 1000 0\r\n\r\n{START + 40} {first + 20} 1000 0\r\n")
    with conf.set_temp("calibration_dir", folder):
        found = PhotonList.from_raw6(nuv.raw6, ssd=table)
    plane = np.clip((found.time.galexsec - START - 4) // 8, 0, 4)
    assert np.nanmax(np.abs(found["xi"] - photons["xi"] - 15 * (plane - 2))) < 0.01
    table.write_text(f"{START} 5000 1000 0\n{START + 40} 5000 1000 0\n")
    with pytest.warns(GalexWarning, match="leaves the range"):
        PhotonList.from_raw6(nuv.raw6, ssd=table)


def test_blank_walk_cells_are_never_interpolated(nuv, photons, tmp_path):
    folder = linked_copy(nuv.calibration, tmp_path / "cal", ["NUV_walk_x.fits"])
    cube = fits.getdata(nuv.calibration / "NUV_walk_x.fits").astype("f4")
    cube[:, :, 300:], cube[:, :, 100:200:3] = -999, -999
    fits.writeto(folder / "NUV_walk_x.fits", cube)
    with conf.set_temp("calibration_dir", folder):
        found = PhotonList.from_raw6(nuv.raw6)
    x = photons["x"].value * 0.068754932
    assert set(found["flag"][x > 602]) == {5, 9}
    assert 9 not in found["flag"][x < 598]
    assert np.nanmax(np.abs(found["xi"] - photons["xi"])) < 1.5


def test_the_tally_agrees_with_counting_by_hand():
    rng = np.random.default_rng(1)
    ms = np.r_[rng.integers(0, 5000, 3000), rng.integers(6000, 9000, 100), 10**9] + 8 * 10**11
    flag, tally = rng.choice([0, 0, 5, 7], len(ms)), EventTally()
    for rows in [*np.array_split(rng.permutation(len(ms)), 3), []]:
        tally.add(ms[rows] / 1000, flag[rows])
    tally.add(np.array([np.nan, np.inf]), np.zeros(2))
    open_time, load = tally.result()
    good = np.sort(ms[flag == 0])
    gaps = np.diff(good)
    assert np.diff(open_time).sum() == pytest.approx(gaps[gaps < 50].sum() / 1000, abs=1e-4)
    assert list(load.tick) == sorted(set(good // 50))
    assert list(load.events) == [np.sum(ms // 50 == tick) for tick in load.tick]
    assert list(load.stims) == [np.sum(ms[flag == 5] // 50 == tick) for tick in load.tick]


def test_the_simulator_keeps_what_is_not_its_own(tmp_path, invented, nuv):
    simulate(tmp_path, invented)
    with pytest.raises(FileExistsError, match="raw6"):
        simulate(tmp_path, invented)
    legs = [Visit(galex_time(START + k), 2 * u.s) for k in (0, 5)]
    with pytest.raises(FileExistsError, match="other visits"):
        simulate(tmp_path, invented, legs, band="FUV")
    with pytest.raises(FileExistsError, match="another temperature"):
        simulate(tmp_path, invented, band="FUV", temperature=30)
    replaced = simulate(tmp_path, invented, legs, overwrite=True)
    assert eclipse.companions(replaced.raw6) == (replaced.aspect, replaced.scst)
    fits.writeto(tmp_path / "NUV_flat.fits", np.ones((2, 2)))
    with pytest.raises(FileExistsError, match="not the simulator's"):
        simulate(tmp_path, tmp_path, eclipse=5)
