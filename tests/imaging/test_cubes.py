"""Cubes: their bins, frames, limits and streaming."""

import pickle
import shutil

import astropy.units as u
import numpy as np
import pytest
from astropy.table import unique
from astropy.time import Time
from comparing import assert_same_table
from numpy.testing import assert_allclose
from photutils.aperture import SkyCircularAperture, aperture_photometry
from reference import TARGET

from gphoton_ap import NoCoverageWarning, SkyCube, SkyImage
from gphoton_ap._formats import fits_files
from gphoton_ap._imaging import stacking
from gphoton_ap.simulate import Source, Visit, simulate_photons

START = Time("2006-03-01T12:00:00")
APERTURE = SkyCircularAperture(TARGET, 17.3 * u.arcsec)
# Out of order, overlapping, inside a dropout, and between the visits.
GIVEN = START + [[100, 200], [0, 150], [42, 50], [5000, 6000]] * u.s


@pytest.mark.parametrize(
    "bins",
    [{}, {"time_bins": "all"}, {"time_bin_size": 7 * u.s}, {"time_bins": GIVEN}],
    ids=["visit", "all", "fixed", "given"],
)
def test_frames_are_the_light_curves_bins(simulated, bins):
    frames = simulated.to_cube(**bins).frames
    curve = simulated.to_lightcurve(1 * u.arcmin, **bins)
    assert len(frames) == len(curve)
    for ours, theirs in [("start", "time_bin_start"), ("time_mean", "time_mean")]:
        assert_allclose((frames[ours] - curve[theirs]).sec, 0, atol=2e-6)
    assert_allclose((frames["stop"] - curve.time_bin_end).sec, 0, atol=2e-6)
    assert_allclose(frames["exposure"], curve["exposure"], rtol=1e-12)
    assert np.array_equal(frames["counts"], curve["counts"])


def test_photometry_of_each_frame(simulated, cube):
    rates = [aperture_photometry(frame, APERTURE)["aperture_sum"][0].value for frame in cube]
    curve = simulated.to_lightcurve(APERTURE, time_bin_size=30 * u.s)
    assert_allclose(rates, curve["rate"].value, rtol=0.01)
    assert_allclose(cube.exposure[:, 15, 20], cube.frames["exposure"], rtol=1e-9)
    assert np.array_equal(cube.counts.sum(axis=(1, 2)), cube.frames["counts"])


def test_frames_add_up_to_the_image(simulated, cube):
    joined, image = cube.coadd(), simulated.to_image(size=(60, 45) * u.arcsec)
    assert np.array_equal(joined.counts, image.counts)
    assert_allclose(joined.data, image.data)
    assert_allclose(joined.uncertainty.array, image.uncertainty.array)
    assert_allclose(joined.exposure, image.exposure)
    with pytest.raises(ValueError, match="overlap"):
        simulated.to_cube(time_bins=GIVEN).coadd()
    with pytest.raises(ValueError, match="no exposure"):
        cube.multiply(2).coadd()


def test_order_of_the_photons_does_not_matter(simulated, cube):
    shuffled = simulated[np.random.default_rng(0).permutation(len(simulated))]
    again = shuffled.to_cube(size=(60, 45) * u.arcsec, time_bin_size=30 * u.s)
    assert np.array_equal(again.counts, cube.counts)


def test_empty_frames_are_kept():
    visits = [Visit(START, 10 * u.s)]
    photons = simulate_photons(TARGET, 30 * u.arcsec, [Source(TARGET, 5)], visits, sky=0, seed=1)
    cube = photons.to_cube(size=15 * u.arcsec, time_bin_size=0.05 * u.s)
    empty = cube[cube.frames["counts"] == 0]
    assert len(cube) == 200
    assert len(empty) > 100
    assert not empty.mask.any()
    assert_allclose((empty.frames["time_mean"] - empty.frames["start"]).sec, 0.025, atol=2e-6)


def test_frames_at_the_fields_edge_include_the_light_curves_bins():
    pointing = TARGET.directional_offset_by(90 * u.deg, 0.548 * u.deg)
    visits = [Visit(START, 110 * u.s, pointing=pointing)]
    photons = simulate_photons(TARGET, 1 * u.arcmin, [], visits, sky=0.003, seed=1).calibrate()
    cube = photons.to_cube(time_bin_size=10 * u.s)
    curve = photons.to_lightcurve(APERTURE, time_bin_size=10 * u.s)
    assert (curve["time_bin_start"][0] - START).sec % 10 > 0.5
    assert set(curve["time_bin_start"].isot) < set(cube.frames["start"].isot)
    assert cube.counts.sum() == len(photons)
    assert_allclose(cube.exposure.sum(axis=0).value, photons.to_image().exposure.value, atol=0.2)


def test_indexing(cube):
    frame = cube[-1]
    assert type(frame) is SkyImage
    assert frame.meta["start"] == cube.frames["start"][-1].isot
    assert frame.meta["exposure_time"] == cube.frames["exposure"][-1].value
    part = cube[2:5, 10:20, 5:]
    assert (type(part), part.shape) == (SkyCube, (3, 10, 35))
    assert np.array_equal(part.frames["counts"], cube.counts[2:5, 10:20, 5:].sum(axis=(1, 2)))
    assert part.wcs.pixel_to_world(0, 0).separation(cube.wcs.pixel_to_world(5, 10)).deg < 1e-10
    assert np.array_equal(cube[..., 3:9].exposure, cube.exposure[..., 3:9])
    assert np.array_equal(cube[[4, 1]].uncertainty.array, cube.uncertainty.array[[4, 1]])
    assert len(unique(cube[cube.frames["visit"] == 1].frames, "visit")) == 1
    with pytest.raises(IndexError, match=r"index cube\.data"):
        cube[:, 3, 4]
    with pytest.raises(ValueError, match="frames must have 15 rows"):
        SkyCube(cube, frames=cube.frames[:2])


def test_frames_follow_copies_and_arithmetic(cube):
    kept = cube.copy(), cube.subtract(cube.coadd()), cube.convert_unit_to("ct/min")
    for other in (*kept, pickle.loads(pickle.dumps(cube))):
        assert_same_table(other.frames, cube.frames)
    assert cube.sum(axis=0).frames is None


def test_streaming(simulated, cube, tmp_path, monkeypatch):
    monkeypatch.setattr(stacking, "MAX_PIXELS", 10_000)
    monkeypatch.setattr(fits_files, "_LARGEST_LOADED", 10_000)
    options = {"size": (60, 45) * u.arcsec, "time_bin_size": 30 * u.s}
    with pytest.raises(ValueError, match="give path="):
        simulated.to_cube(**options)
    streamed = simulated.to_cube(**options, path=tmp_path / "streamed.fits")
    assert not streamed.data.flags.writeable
    assert not streamed.exposure.flags.writeable
    assert not streamed.uncertainty.array.flags.writeable
    assert_allclose(streamed.coadd().data, cube.coadd().data)
    assert_allclose(
        *(aperture_photometry(c[5], APERTURE)["aperture_sum"] for c in (streamed, cube))
    )
    cube.write(tmp_path / "written.fits")
    assert (tmp_path / "streamed.fits").read_bytes() == (tmp_path / "written.fits").read_bytes()
    with pytest.raises(FileExistsError):
        simulated.to_cube(**options, path=tmp_path / "streamed.fits")


def test_failed_streams_leave_nothing(simulated, tmp_path, monkeypatch):
    with pytest.raises(ValueError, match=r"leave off \.gz"):
        simulated.to_cube(path=tmp_path / "cube.fits.gz")
    usage = shutil.disk_usage(tmp_path)._replace(free=1000)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    with pytest.raises(OSError, match="GB free"):
        simulated.to_cube(path=tmp_path / "cube.fits")
    assert not list(tmp_path.iterdir())


def test_limits_state_the_memory(simulated, tmp_path):
    with pytest.raises(ValueError, match=r"413 frames of 2,400 x 2,400 .* 69.0 GB of memory"):
        simulated.to_cube(size=1 * u.deg, time_bin_size=1 * u.s)
    with pytest.raises(ValueError, match="GB of memory, past the limit of 100,000 frames"):
        simulated.to_cube(time_bin_size=1 * u.ms, path=tmp_path / "cube.fits")


def test_cubes_without_photons(simulated, tmp_path):
    with pytest.warns(NoCoverageWarning, match="none of time_bins"):
        cube = simulated.to_cube(time_bins=GIVEN[2:])
    assert cube.shape == (2, 80, 80)
    assert cube.mask.all()
    with pytest.warns(NoCoverageWarning, match="never inside"):
        cube = simulated.to_cube("10 10", 3 * u.arcsec, path=tmp_path / "none.fits")
    assert cube.shape == (0, 2, 2)
    assert not len(cube.frames)
    assert cube.coadd().mask.all()


def test_barycentred_and_folded_photons(simulated, cube, tmp_path):
    photons = simulated.barycenter()
    curve = photons.to_lightcurve(1 * u.arcmin, time_bin_size=30 * u.s)
    edges = curve["time_bin_start"][2:4]
    photons.to_cube(time_bins=(edges[0], edges[1])).write(tmp_path / "cube.fits")
    frame = SkyCube.read(tmp_path / "cube.fits").frames[0]
    assert frame["barycentric_start"].scale == "tdb"
    assert abs((frame["barycentric_start"] - edges[0]).sec) < 1e-5
    assert abs((frame["start"] - cube.frames["start"][2]).sec) < 1e-3
    with pytest.raises(ValueError, match="folded"):
        simulated.fold(50 * u.s).to_cube()
