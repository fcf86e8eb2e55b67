"""Damaged and mismatched input, and the kernel's indices."""

import gzip
import warnings

import numpy as np
import pytest
from astropy.io import fits
from telemetry.raw_files import START, linked_copy, rewrite, rows_of, simulate

from gphoton_ap import GalexWarning, PhotonList, conf
from gphoton_ap._telemetry import eclipse


def _flip(data, at):
    return data[:at] + bytes([data[at] ^ 255]) + data[at + 1 :]


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda data: data[: len(data) // 2], "cut short"),
        (lambda data: data[:-4], "cut short"),
        (lambda data: _flip(data, len(data) // 2), "damaged"),
        (lambda data: _flip(data, len(data) - 6), "damaged"),
        (lambda data: gzip.decompress(data)[:100_000], r"it has 6,282 of its [\d,]+ events"),
        (lambda data: gzip.decompress(data)[:4000], "cut short"),
        (lambda data: gzip.decompress(data)[:2880], "has no table"),
        (lambda data: gzip.decompress(data).replace(b"'D  ", b"'?  ", 1), "not a binary table"),
        (lambda data: gzip.decompress(data).replace(b"'B  ", b"'J  ", 1), "rows of 15 bytes"),
        (lambda data: gzip.decompress(data).replace(b"phb3", b"phb9", 1), "column 'phb3'"),
        (lambda data: b"", "not FITS"),
        (lambda data: b"<html>Not found</html>", "not FITS"),
    ],
)
def test_a_damaged_raw6_is_refused_by_name(nuv, tmp_path, damage, message):
    path = tmp_path / "broken.fits.gz"
    path.write_bytes(damage(nuv.raw6.read_bytes()))
    with pytest.raises(ValueError, match=f"broken.fits.gz.*{message}"):
        PhotonList.from_raw6(path, nuv.aspect)


def test_the_wrong_kind_of_file_is_refused(nuv, fuv, tmp_path):
    for arguments, message in [
        ((nuv.aspect[0], nuv.aspect), "not a raw6 file"),
        ((rewrite(nuv.raw6, tmp_path / "n.fits", ECLIPSE=None), nuv.aspect), "ECLIPSE keyword"),
        ((rewrite(nuv.raw6, tmp_path / "e.fits", rows_of(nuv.raw6)[:0]), nuv.aspect), "no events"),
        ((nuv.raw6, nuv.raw6), "not an asprta file"),
        ((nuv.raw6, rewrite(nuv.aspect[0], tmp_path / "a.fits", rows_of(nuv.raw6))), "no table"),
        ((nuv.raw6, []), "no usable record"),
        ((fuv.raw6, fuv.aspect, fuv.aspect[0]), "not an scst file"),
    ]:
        with pytest.raises(ValueError, match=message):
            PhotonList.from_raw6(*arguments)
    with pytest.raises(TypeError, match="aspect must be"):
        PhotonList.from_raw6(nuv.raw6, 10000)
    with pytest.raises(FileNotFoundError, match="absent"):
        PhotonList.from_raw6(nuv.raw6, tmp_path / "absent.fits")


def test_bad_options_are_refused(nuv):
    with pytest.raises(ValueError, match="holds NUV events"):
        PhotonList.from_raw6(nuv.raw6, band="FUV")
    with pytest.raises(ValueError, match="threads must be"):
        PhotonList.from_raw6(nuv.raw6, threads=0)
    with conf.set_temp("max_photons", 100), pytest.raises(ValueError, match="gphoton-ap pipeline"):
        PhotonList.from_raw6(nuv.raw6)


def test_aspect_must_be_the_eclipses_own(nuv, late, tmp_path):
    with pytest.raises(ValueError, match=r"from eclipse 41000, but .* eclipse 10000"):
        PhotonList.from_raw6(nuv.raw6, late.aspect)
    rows = rows_of(nuv.aspect[0])
    rows["t"] += 6000
    with pytest.raises(ValueError, match="does not overlap"):
        PhotonList.from_raw6(nuv.raw6, rewrite(nuv.aspect[0], tmp_path / "later.fits", rows))
    rows["t"] -= 6000
    rows["status_flag"] = 1
    with pytest.warns(GalexWarning, match="no exposure"):
        PhotonList.from_raw6(nuv.raw6, rewrite(nuv.aspect[0], tmp_path / "bad.fits", rows))


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"FDTTDC": None}, "no FUV temperature"),
        ({"FDTTDC": 0.0}, "from 20 to 40 Celsius, got 0.0"),
        ({"FDTTDC": "NA"}, "got 'NA'"),
        ({"ECLIPSE": 3}, "from eclipse 3"),
    ],
)
def test_fuv_needs_a_usable_temperature(fuv, tmp_path, keywords, message):
    with pytest.raises(ValueError, match=message):
        PhotonList.from_raw6(fuv.raw6, scst=rewrite(fuv.scst, tmp_path / "s.fits", **keywords))


def test_fuv_needs_an_scst_file(fuv, tmp_path):
    with pytest.raises(ValueError, match="scst file, or the temperature"):
        PhotonList.from_raw6(rewrite(fuv.raw6, tmp_path / "alone.fits"), fuv.aspect)


@pytest.mark.parametrize(
    ("name", "kept", "message"),
    [("nuv", 0, "usual separation"), ("nuv", 500, "only 500 stim"), ("late", 0, "usual places")],
)
def test_too_few_stims_earn_a_warning(name, kept, message, request, tmp_path):
    files = request.getfixturevalue(name)
    whole = PhotonList.from_raw6(files.raw6)
    keep = (whole["flag"] != 5) | (np.cumsum(whole["flag"] == 5) <= kept)
    path = rewrite(files.raw6, tmp_path / "r.fits", rows_of(files.raw6)[keep])
    with pytest.warns(GalexWarning) as caught:
        found = PhotonList.from_raw6(path, files.aspect)
    assert message in str(caught[0].message)
    assert np.nanmax(np.abs(found["eta"] - whole["eta"][keep])) < (60 if name == "late" else 0.01)


def test_eclipses_just_after_the_anomaly_are_suspect(tmp_path, invented):
    with pytest.warns(GalexWarning, match="suspect"):
        PhotonList.from_raw6(simulate(tmp_path, invented, eclipse=37424).raw6)


def test_invented_calibration_on_real_data_earns_a_warning(nuv, tmp_path):
    with pytest.warns(GalexWarning, match="the simulator's"):
        PhotonList.from_raw6(rewrite(nuv.raw6, tmp_path / "r.fits", SIMULATE=None), nuv.aspect)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("|sct |stim_sep |stim_num |sep_fit\n", "no rows"),
        (f"{START} 5106 1000\n", "line 1"),
        (f"{START} nan 1000 5106\n", "line 1"),
        (f"{START + 6000} 5106 1000 5106\n", "not from eclipse 10000"),
    ],
)
def test_a_bad_stim_table_is_refused(nuv, tmp_path, text, message):
    (tmp_path / "ssd.tbl").write_text(text)
    with pytest.raises(ValueError, match=message):
        PhotonList.from_raw6(nuv.raw6, ssd=tmp_path / "ssd.tbl")


@pytest.mark.parametrize(
    ("case", "name", "contents"),
    [
        ("nuv", "NUV_walk_y.fits", np.zeros((32, 10, 10), "f4")),
        ("nuv", "nuv_distortion_cube_dx.fits", np.zeros((9, 9), "f4")),
        ("nuv", "nuv_distortion_cube_dy.fits", np.zeros((5, 200, 200), "f4")),
        ("late", "WLK2_Sep2010.fits", np.zeros(3, "f4")),
        ("fuv", "fuv_dx_fdttdc_coef_0.tbl", "<html>"),
        ("fuv", "fuv_dy_fdttdc_coef_0.tbl", "1 0.5\n"),
    ],
)
def test_a_missing_or_wrong_calibration_file_is_named(case, name, contents, request, tmp_path):
    files = request.getfixturevalue(case)
    folder = linked_copy(files.calibration, tmp_path / "cal", [name])
    with conf.set_temp("calibration_dir", folder):
        with pytest.raises(FileNotFoundError, match=name):
            PhotonList.from_raw6(files.raw6)
        if isinstance(contents, str):
            (folder / name).write_text(contents)
        else:
            fits.writeto(folder / name, contents)
        with pytest.raises(ValueError, match=name):
            PhotonList.from_raw6(files.raw6)


def test_events_without_a_time_are_kept_but_not_placed(nuv, photons, tmp_path):
    rows, bad = rows_of(nuv.raw6), np.flatnonzero(photons["flag"] == 0)[[5, 500, 5000, 9000]]
    rows["t"][bad] = np.nan, np.inf, -1e308, 0
    with pytest.warns(GalexWarning, match="4 events .* no usable time"):
        found = PhotonList.from_raw6(rewrite(nuv.raw6, tmp_path / "r.fits", rows), nuv.aspect)
    assert list(np.flatnonzero(found["flag"] != photons["flag"])) == list(bad)
    assert set(found["flag"][bad]) == {7}
    assert found.exposure == photons.exposure


class _Checked(np.ndarray):
    """Refuses the negative indices that Python would wrap round."""

    def __getitem__(self, index):
        parts = index if isinstance(index, tuple) else (index,)
        assert all(isinstance(part, slice) or part >= 0 for part in parts), index
        return super().__getitem__(index)


def _checked(value):
    if isinstance(value, tuple) and hasattr(value, "_make"):
        return value._make(map(_checked, value))
    return value.view(_Checked) if isinstance(value, np.ndarray) else value


@pytest.mark.parametrize("name", ["nuv", "fuv", "late"])
def test_no_index_leaves_a_table(name, request, tmp_path, monkeypatch):
    """Run by the interpreter, which checks indices, the kernel gives what it gives compiled."""
    files, rng = request.getfixturevalue(name), np.random.default_rng(5)
    rows = rows_of(files.raw6)[::10][:3000].copy()
    noise = rows.view(np.uint8).reshape(len(rows), -1)
    noise[:2000, 8:] = rng.integers(256, size=(2000, 7))
    noise[:300, :8] = rng.integers(256, size=(300, 8))
    noise[300, 8:], noise[301, 8:], rows["t"][302:310] = 0, 255, np.nan
    aspect = rows_of(files.aspect[0])
    for column in ("t", "ra", "dec", "roll"):
        aspect[column][rng.choice(len(aspect), 3)] = np.nan, np.inf, 1e300
    aspect["dec"][15:18] = 90
    # Tables with holes and wild values push events off the later grids.
    band, holed = eclipse.peek(files.raw6)[1], ("wiggle_x", "NLC_y_det2sky")
    folder = linked_copy(files.calibration, tmp_path / "cal", [f"{band}_{n}.fits" for n in holed])
    for table in (f"{band}_{n}.fits" for n in holed):
        values = fits.getdata(files.calibration / table, memmap=False)
        for wild in (np.nan, np.inf, -1e30, 9000):
            values[rng.random(values.shape) < 0.01] = wild
        fits.writeto(folder / table, values)
    arguments = (
        rewrite(files.raw6, tmp_path / "r.fits", rows),
        rewrite(files.aspect[0], tmp_path / "a.fits", aspect),
        files.scst,
    )

    def interpreted(function):
        def run(octets, setup, columns):
            with np.errstate(all="ignore"):
                function(_checked(octets), _checked(setup), columns)

        return run

    with conf.set_temp("calibration_dir", folder), warnings.catch_warnings():
        warnings.simplefilter("ignore", GalexWarning)
        compiled = PhotonList.from_raw6(*arguments)
        monkeypatch.setattr(eclipse, "compiled", interpreted)
        checked = PhotonList.from_raw6(*arguments)
    assert set(compiled["flag"]) >= {0, 7, 8, 9, 11, 12}
    np.testing.assert_array_equal(np.isfinite(compiled["ra"]), np.isin(compiled["flag"], (0, 6)))
    np.testing.assert_array_equal(compiled["flag"], checked["flag"])
    np.testing.assert_allclose(compiled["dec"].value, checked["dec"].value, rtol=0, atol=1e-7)
