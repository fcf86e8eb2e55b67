"""Pictures and animations."""

import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib import animation
from matplotlib.colors import LogNorm, to_rgba
from numpy.testing import assert_allclose
from photutils.aperture import CircularAperture, SkyCircularAnnulus, SkyCircularAperture
from PIL import Image
from reference import TARGET
from regions import CircleSkyRegion, PointSkyRegion

from gphoton_ap import SkyCube, SkyImage

APERTURE = SkyCircularAperture(TARGET, 15 * u.arcsec)


def test_image_on_sky_axes(image):
    ax = image.plot()
    ax.figure.canvas.draw()
    shown = ax.images[0]
    assert ax.wcs is image.wcs
    assert ax.coords[0].get_axislabel() == "Right ascension"
    assert np.array_equal(shown.get_array().mask, image.mask)
    assert shown.colorbar.ax.get_ylabel().startswith("NUV intensity")
    assert [text.get_text() for text in ax.texts] == ["Simulated data"]
    # The sky is dark but not black, and the star's core is not saturated.
    assert 0.02 < shown.norm(1e-3 * 1.5**2) < 0.3
    assert shown.norm(image.data.max()) == pytest.approx(1)


def test_apertures_on_top(image, tmp_path):
    (tmp_path / "a.reg").write_text(
        f'icrs\ncircle({TARGET.ra.deg},{TARGET.dec.deg},6") # color=red'
    )
    circle = CircleSkyRegion(TARGET, 3 * u.arcmin)
    annulus = SkyCircularAnnulus(TARGET, 30 * u.arcsec, 45 * u.arcsec)
    others = [CircularAperture((5, 6), 2), annulus, circle | circle, PointSkyRegion(TARGET)]
    ax = image.plot([APERTURE, tmp_path / "a.reg", others])
    assert_allclose([patch.width for patch in ax.patches[:3]], [20, 8, 4], rtol=1e-4)
    assert_allclose(ax.patches[0].center, (39.5, 39.5))
    assert ax.patches[1].get_edgecolor() == to_rgba("red")
    assert (len(ax.patches), len(ax.lines)) == (6, 1)
    assert ax.get_xlim() == (-0.5, 79.5)


def test_planes_and_styles(image, cube):
    ax = plt.figure().add_subplot(projection=image.wcs)
    assert image.plot("exposure", ax=ax, colorbar=False, cmap="gray", vmax=500) is ax
    assert ax.images[0].get_clim() == (0, 500)
    assert len(ax.figure.axes) == 1
    assert np.array_equal(image.plot("counts").images[0].get_array(), image.counts)
    norm = LogNorm(0.01, 1)
    assert image.plot(norm=norm).images[0].norm is norm
    assert_allclose(cube.plot(frame=5).images[0].get_array(), cube.data[5])
    assert_allclose(cube.plot().images[0].get_array(), cube.coadd().data)


def test_a_blank_image_can_be_drawn():
    ax = SkyImage(np.zeros((4, 4)), mask=np.ones((4, 4)), unit="ct").plot()
    ax.figure.canvas.draw()
    assert ax.images[0].get_clim() == (0, 1)


def test_bad_plots_are_refused(image):
    with pytest.raises(ValueError, match="plane must be one of intensity, uncertainty"):
        image.plot("flux")
    with pytest.raises(TypeError, match="apertures must be"):
        image.plot(apertures=5)
    with pytest.raises(ValueError, match="two axes"):
        SkyImage(np.zeros(4), unit="ct").plot()
    assert not plt.get_fignums()


@pytest.mark.parametrize("name", ["movie.gif", "movie.webp"])
def test_animation_shows_the_flare(cube, tmp_path, name):
    cube[[0, 5, 9]].save_animation(tmp_path / name, apertures=APERTURE, fps=4)
    assert [path.name for path in tmp_path.iterdir()] == [name]
    with Image.open(tmp_path / name) as movie:
        assert movie.n_frames == 3
        light = []
        for k in range(3):
            movie.seek(k)
            light.append(np.asarray(movie.convert("L"))[200:320, 250:370].mean())
        assert movie.info["duration"] == 250
    assert light[1] > 1.3 * max(light[0], light[2])


def test_bad_animations_are_refused(cube, tmp_path, monkeypatch):
    monkeypatch.setattr(animation.FFMpegWriter, "isAvailable", classmethod(lambda _: False))
    for product, name, options, message in [
        (cube, "a.avi", {}, "must end in"),
        (cube, "a.mp4", {}, "need ffmpeg"),
        (cube, "a.gif", {"fps": 0}, "fps must be"),
        (cube[:0], "a.gif", {}, "no frames"),
        (SkyCube(np.zeros((3000, 2, 2)), unit="ct"), "a.gif", {}, "4.0 GB of memory"),
    ]:
        with pytest.raises(ValueError, match=message):
            product.save_animation(tmp_path / name, **options)
    assert not list(tmp_path.iterdir())
