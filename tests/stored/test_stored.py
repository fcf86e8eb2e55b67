"""Simulated files written by each released format must open, whole, in every later version.

The numbers were recorded when the files were written.
"""

from pathlib import Path

import astropy.units as u
import pytest
from astropy.coordinates import SkyCoord
from numpy.testing import assert_allclose

from gphoton_ap import (
    LightCurve,
    LightCurveTable,
    PhotonArchive,
    PhotonList,
    SkyCube,
    SkyImage,
    SurveyFile,
    SurveySummary,
)

V1, V2 = (Path(__file__).parent / name for name in ("v1", "v2"))
EXPOSURE = 33.69217641
COUNTS = [30, 33, 22, 22]
RATES = [3.826161774, 4.422601030, 4.103301425, 2.784882573]


@pytest.mark.parametrize("extension", ["fits", "ecsv", "parquet"])
def test_tables(extension):
    photons = PhotonList.read(V1 / f"photons.{extension}")
    assert (len(photons), photons.time[0].isot) == (170, "2006-03-01T12:00:00.079")
    assert photons.exposure.value == pytest.approx(EXPOSURE)
    assert photons.meta["simulated"]
    for curve in (
        photons.to_lightcurve(
            9 * u.arcsec, [15, 25] * u.arcsec, time_bin_size=10 * u.s
        ).correct_aperture(),
        LightCurve.read(V1 / f"curve.{extension}").subtract_background("annulus"),
        LightCurveTable.read(V1 / f"curves.{extension}").curve("star").correct_aperture(),
    ):
        assert list(curve["counts"]) == COUNTS
        assert_allclose(curve["rate"].value, RATES)
    assert SurveySummary.read(V1 / f"summary.{extension}")["total_mag"].value == pytest.approx(
        [18.64254787]
    )


def test_a_barycentred_and_folded_curve():
    curve = LightCurve.read(V1 / "folded.ecsv")
    assert_allclose(curve.time.sec, [4.999849, -5.000454, 4.999244, -5.001059], atol=2e-6)
    assert list(curve.rebin(phase_bins=2)["counts"]) == [33 + 22, 30 + 22]


def test_images():
    image, cube = SkyImage.read(V1 / "image.fits"), SkyCube.read(V1 / "cube.fits")
    assert (image.shape, image.counts.sum()) == ((10, 10), 101)
    assert image.exposure.value.max() == pytest.approx(EXPOSURE)
    assert image.data.sum() == pytest.approx(3.41189825)
    assert list(cube.frames["counts"]) == list(cube.counts.sum(axis=(1, 2))) == [28, 31, 21, 21]


def test_the_pipelines_file_and_an_archive():
    eclipse, archive = PhotonList.read(V1 / "eclipse.parquet"), PhotonArchive(V1 / "archive")
    assert len(eclipse) == 9047
    assert eclipse.calibrate().exposure.value == pytest.approx(35.5830993)
    assert archive.verify() == []
    photons = archive.query_region(SkyCoord(150, 30, unit="deg"), 20 * u.arcsec)
    assert len(photons) == 186
    assert photons.to_lightcurve(9 * u.arcsec)["rate"].value == pytest.approx([5.07677137])


def test_an_archive_of_format_2_and_a_streamed_survey():
    """It is of the same telemetry as the first format's."""
    archive, star = PhotonArchive(V2 / "archive"), SkyCoord(150, 30, unit="deg")
    assert archive.verify() == []
    photons = archive.query_region(star, 20 * u.arcsec)
    assert (len(photons), photons["ya"].dtype) == (186, "u1")
    assert photons.to_lightcurve(9 * u.arcsec)["rate"].value == pytest.approx([5.07677137])
    assert archive.survey(star, 9 * u.arcsec)["rate"].value == pytest.approx([5.07677137])
    curve = SurveyFile(V2 / "survey.pq").curve(0)
    assert curve["exposure"].value.sum() == pytest.approx(35.5830993)
    assert curve["counts"].sum() == photons.to_lightcurve(9 * u.arcsec)["counts"][0]
