import astropy.units as u
import numpy as np
import pandas as pd
import pytest
from astropy.table import MaskedColumn
from astropy.time import Time
from astropy.utils.masked import Masked
from reference import TARGET

from gphoton_ap import Flag, LightCurve

START = 816379186.0 + 10 * np.arange(4)
COLUMNS = {"start": START, "stop": START + 10, "counts": [36, 0, 4000, 8], "exposure": [9, 9, 8, 4]}


def build(band="NUV", **changes):
    return LightCurve.from_counts(**COLUMNS | changes, band=band)


def test_rates_errors_and_flags():
    curve = build()
    assert list(curve["rate"].value) == [4, 0, 500, 2]
    assert curve["rate_err"][0].value == pytest.approx(6 / 9)
    assert curve["mag"][0].value == pytest.approx(20.08 - 2.5 * np.log10(4))
    assert list(curve["flags"]) == [0, 0, Flag.NONLINEAR, Flag.SHORT_EXPOSURE]
    assert curve["time_bin_start"][0].isot == "2005-11-18T19:59:46.000"
    assert curve.rebin()["rate"][0].value == pytest.approx(4044 / 30)


def test_times_units_and_pandas_give_the_same_curve():
    times = {name: Time(COLUMNS[name], format="galexsec") for name in ("start", "stop")}
    for changes in (
        times,
        {name: time.isot for name, time in times.items()},
        {
            "exposure": np.array(COLUMNS["exposure"]) / 60 * u.min,
            "counts": COLUMNS["counts"] * u.ct,
        },
        dict(pd.DataFrame(COLUMNS).items()),
    ):
        curve = build(**changes)
        assert u.allclose(curve["rate"], build()["rate"])
        assert np.all(curve["time_bin_start"] == build()["time_bin_start"])


@pytest.mark.parametrize("suffix", ["fits", "ecsv", "parquet"])
def test_weighted_counts_are_kept_and_saved(tmp_path, suffix):
    build("FUV", counts=[17.3, 0.4, 9.1, 2.2], exposure=5).write(tmp_path / f"curve.{suffix}")
    saved = LightCurve.read(tmp_path / f"curve.{suffix}")
    assert saved.band == "FUV"
    assert saved.rebin()["rate"][0].value == pytest.approx(29 / 20)


def test_blanks_become_nan():
    blank = [False, True, False, False]
    for counts in (
        [36, np.nan, 1, 8],
        MaskedColumn(COLUMNS["counts"], mask=blank),
        Masked(COLUMNS["counts"] * u.ct, mask=blank),
    ):
        assert list(np.isnan(build(counts=counts)["rate"])) == blank
    assert list(np.isnan(build(exposure=[9, -1.5, 8, 4])["rate"])) == blank


def test_background_and_aperture():
    curve = build(background=[9, 9, 8, 4], position=TARGET, radius=17.3 * u.arcsec, flags=[1] * 4)
    assert curve.correct_aperture()["rate"][0].value == pytest.approx(3 * 10**0.028)
    assert curve.flagged("hotspot").all()
    assert np.all(build(position=TARGET).barycenter().time == curve.barycenter().time)
    with pytest.raises(ValueError, match="pass position"):
        build().barycenter()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"start": START / 86400 + 44244}, "GALEX seconds"),
        ({"stop": START}, "stop must come after start, but row 0"),
        ({"stop": START[:2]}, "stop has 2"),
        ({"counts": [1, 2]}, "counts has 2"),
        ({"counts": [1, -2, 3, 4]}, "background=.*row 1"),
        ({"counts": [1, 2, 3, 4] * u.ct / u.s}, "counts must be in units of ct"),
        ({"counts": list("abcd")}, "counts must be numbers"),
        ({"exposure": 30}, "no longer than its bin"),
        ({"flags": [0, 0.5, 0, 0]}, "sums of Flag"),
        ({"radius": 6 * u.arcsec}, "needs position"),
        ({"band": "UV"}, "band must be"),
    ],
)
def test_bad_columns(changes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build(**changes)
