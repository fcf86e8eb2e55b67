import subprocess
import sys

import astropy.units as u
import numpy as np
import pytest
from astropy.table import QTable, unique, vstack
from astropy.time import Time
from astropy.timeseries import TimeSeries
from reference import TARGET

from gphoton_ap import GalexWarning, PhotonList
from gphoton_ap.simulate import Source, Visit, simulate_photons

START = Time("2006-03-01T12:00:00")


def another(date="2007-01-01", **options):
    return simulate_photons(
        TARGET, 30 * u.arcsec, [Source(TARGET, 20)], [Visit(date, 50 * u.s)], seed=2, **options
    )


def test_it_is_a_time_series_indexed_on_demand(simulated):
    photons = simulated.copy()
    assert isinstance(photons, TimeSeries)
    assert not photons.indices
    since = (photons.time - START).sec
    assert len(photons.loc[START + 10 * u.s : START + 20 * u.s]) == np.count_nonzero(
        (since >= 10) & (since <= 20)
    )
    assert photons.iloc[3]["ra"] == photons["ra"][3]
    assert photons.loc_indices[photons.time[5]] == 5
    part = photons[since > 100]
    assert not part.indices
    assert part.iloc[0]["ra"] == part["ra"][0]
    assert type(photons["ra", "dec"]) is type(photons.to_table()) is QTable


def test_slices_and_folds_keep_the_exposure_and_their_own_meta(simulated):
    part = simulated[::2]
    part.meta["note"] = "mine"
    assert "note" not in simulated.meta
    folded = simulated.fold(50 * u.s)
    assert abs(folded.time.sec).max() <= 25
    assert (
        part.exposure
        == folded.exposure
        == simulated.exposure
        == simulated.group_by("flag").exposure
    )
    assert np.array_equal(folded.calibrate()["response"], simulated.calibrate()["response"])


def test_selecting_time_cuts_the_exposure(simulated):
    part = simulated.select_time((START + 30 * u.s, START + 60 * u.s))
    assert part.exposure.value == pytest.approx(18)
    assert np.allclose((part.gti - START).sec, [[30, 40], [52, 60]])
    assert len(part) == np.count_nonzero(abs((simulated.time - START).sec - 45) < 15)


def test_stacking_other_times_adds_exposure(simulated):
    stacked = vstack([simulated, another()])
    assert stacked.exposure.value == pytest.approx(463)
    aperture = simulated.meta["observation"].target.ring(TARGET.ra.deg, TARGET.dec.deg, 9)
    assert len(stacked.to_lightcurve(aperture)) == 3
    # Only the first list reaches as far as this annulus.
    with pytest.warns(GalexWarning, match="50 s are left out"):
        assert len(stacked.to_lightcurve(aperture, [30, 50] * u.arcsec)) == 2


def test_stacks_that_would_be_wrong_are_refused(simulated):
    for other, message in (
        (another(band="FUV"), "cannot stack NUV photons with FUV"),
        (another().calibrate(), "calibrated differently"),
        (another(flat=np.ones((800, 800))), "different detectors"),
    ):
        with pytest.raises(ValueError, match=message):
            vstack([simulated, other])
    twice = vstack([simulated, simulated[:500]])
    with pytest.raises(ValueError, match="500 photons appear twice"):
        twice.to_lightcurve(9 * u.arcsec)
    mended = unique(twice, keys=["time", "ra", "dec"]).to_lightcurve(9 * u.arcsec)
    assert np.array_equal(mended["counts"], simulated.to_lightcurve(9 * u.arcsec)["counts"])


def test_a_bare_table_says_what_it_lacks(simulated):
    with pytest.raises(ValueError, match="only a table"):
        PhotonList(simulated.to_table()).calibrate()
    photons = simulated.calibrate()
    del photons["response"]
    with pytest.raises(ValueError, match="'response' column has been removed"):
        photons.to_lightcurve(9 * u.arcsec)


def test_importing_is_quiet_light_and_offline():
    code = (
        "import socket, sys; socket.socket.connect = socket.getaddrinfo = None\n"
        "import gphoton_ap; assert 'astropy' not in sys.modules\n"
        "from gphoton_ap import *"
    )
    done = subprocess.run(
        [sys.executable, "-W", "error", "-c", code], capture_output=True, text=True
    )
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")


def test_rows_cut_by_time_warn_when_measured(simulated):
    for part in (
        simulated[simulated.time < START + 100 * u.s],
        simulated.copy().loc[: START + 100 * u.s],
    ):
        with pytest.warns(GalexWarning, match="325 s of its exposure now hold no photons"):
            part.calibrate().to_lightcurve(9 * u.arcsec)
    with pytest.warns(GalexWarning, match="rows were dropped"):
        assert len(simulated[::3].to_lightcurve(9 * u.arcsec)) == 2


def test_some_columns_are_a_plain_table(simulated, tmp_path):
    curve = simulated.to_lightcurve(9 * u.arcsec)
    for part in (simulated["ra", "dec"], curve["time_bin_start", "rate"]):
        part.write(tmp_path / "part.ecsv", overwrite=True)
        assert QTable.read(tmp_path / "part.ecsv").colnames == part.colnames
