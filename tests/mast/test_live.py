"""Values reported for the live service. These run only with ``pytest --remote-data``."""

import astropy.units as u
import pytest
from astropy.coordinates import SkyCoord
from reference import J0754

from gphoton_ap import Galex

pytestmark = [pytest.mark.remote_data, pytest.mark.filterwarnings("default")]


@pytest.fixture(autouse=True)
def _live(monkeypatch):
    monkeypatch.delenv("GPHOTON_AP_SERVER")
    monkeypatch.delenv("GPHOTON_AP_CALIBRATION_URL")


def test_j0754():
    visits = Galex.query_coverage(J0754, "NUV")
    assert (len(visits), visits["exposure"].sum()) == (2, 179 * u.s)
    photons = Galex.query_region(J0754, 30 * u.arcsec, "NUV")
    assert len(photons) == 1057
    curve = photons.to_lightcurve(6 * u.arcsec, [20, 30] * u.arcsec, time_bins="all")
    assert curve.correct_aperture()["mag"].value[0] == pytest.approx(18.52, abs=0.1)


@pytest.mark.parametrize(
    ("ra", "dec", "count", "seconds"),
    [(176.919525856024, 0.255696872807351, 6, 3517), (244.27246917, 55.26919386, 44, 49918)],
)
def test_coverage_that_gfind_reported(ra, dec, count, seconds):
    visits = Galex.query_coverage(SkyCoord(ra, dec, unit="deg"), "NUV")
    assert len(visits) == count
    # gFind counts bridged gaps, and leaves out the last second of all but the last visit.
    assert (visits["stop"] - visits["start"]).sec.sum() == pytest.approx(seconds, abs=count)
