"""Drawing images on sky axes, and cubes as animations."""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import astropy.units as u
import numpy as np

from .._geometry.shapes import Shape
from .._inputs.arguments import arcseconds
from .._support.arrays import Array, Columns
from .._support.errors import LimitError
from .._support.files import PathLike, atomic_path, check_readable
from .._support.progress import Progress

MAX_ANIMATED_FRAMES = 2000
_FIGURE_SIZE, _DPI = (6.4, 5.2), 100
_BYTES_PER_FRAME = 4 * _FIGURE_SIZE[0] * _FIGURE_SIZE[1] * _DPI**2
_WRITERS = {".gif": "pillow", ".webp": "pillow", ".mp4": "ffmpeg"}
_MOST_SAMPLED = 4_000_000  # pixels from which the stretch is chosen
_APERTURE_STYLE = {"edgecolor": "cyan", "linewidth": 1.2}


@dataclass(frozen=True, eq=False)
class Picture:
    """One plane of an image or cube, and how to label it."""

    values: Array
    mask: Array | None
    exposure: Array | None
    label: str
    linear: bool
    simulated: bool
    target: Shape | None  # what bare radii are drawn about

    @classmethod
    def of(cls, planes: Columns, name: str, unit: Any, meta: Any) -> Self:
        named = {"intensity" if key == "data" else key: plane for key, plane in planes.items()}
        mask = named.pop("mask", None)
        if name not in named:
            raise ValueError(f"plane must be one of {', '.join(named)}, got {name!r}")
        if name == "counts" or (name == "intensity" and unit == u.ct):
            label = "counts per pixel"
        else:
            label = f"{name} ({u.s if name == 'exposure' else unit:latex_inline})"
        return cls(
            named[name],
            None if name == "counts" else mask,
            named.get("exposure"),
            f"{meta.get('band', '')} {label}".strip(),
            name == "exposure",
            bool(meta.get("simulated")),
            meta.get("target"),
        )

    def shown(self, index: Any = Ellipsis) -> Any:
        return np.ma.array(
            self.values[index], mask=False if self.mask is None else self.mask[index]
        )

    def stretch(self, vmin: float | None, vmax: float | None) -> Any:
        """Linear through the sky's noise and logarithmic above it, up to the brightest stars."""
        from matplotlib.colors import AsinhNorm, Normalize

        step = int(np.ceil(self.values.size / _MOST_SAMPLED)) or 1
        values = self.shown(slice(None, None, step)).astype(float).filled(np.nan)
        usable = np.isfinite(values)
        if self.exposure is not None and usable.any() and not self.linear:
            # One photon in a barely exposed pixel would outshine every star.
            seconds = self.exposure[::step]
            usable &= seconds >= np.median(seconds[usable]) / 5
        values = values[usable] if usable.any() else np.zeros(1)
        low = min(float(np.percentile(values, 0.5)), 0.0) if vmin is None else vmin
        high = float(values.max()) if vmax is None else vmax
        high = high if high > low else low + 1
        sizes = np.abs(values[values != 0])
        if self.linear or not len(sizes):
            return Normalize(low, high)
        knee = 2 * float(np.median(sizes))
        high = min(high, 1000 * knee) if vmax is None and 1000 * knee > low else high
        return AsinhNorm(knee, low, high) if high > 10 * knee else Normalize(low, high)


def draw(
    picture: Picture, wcs: Any, apertures: Any, ax: Any, colorbar: bool, style: dict[str, Any]
) -> Any:
    """Draw a picture of two axes, and return matplotlib's image."""
    from matplotlib import colormaps
    from matplotlib.colors import AsinhNorm
    from matplotlib.ticker import AsinhLocator

    if picture.values.ndim != 2:
        raise ValueError(f"only an image of two axes can be drawn, got {picture.values.shape}")
    outlines = _in_pixels(apertures, wcs, picture)
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.figure(figsize=_FIGURE_SIZE, layout="constrained").add_subplot(projection=wcs)
    style = {"origin": "lower", **_with_stretch(picture, style)}
    style.setdefault("cmap", colormaps["magma"].with_extremes(bad="0.6"))
    image = ax.imshow(picture.shown(), **style)
    if hasattr(ax, "coords") and wcs is not None and wcs.wcs.lngtyp == "RA":
        ax.coords[wcs.wcs.lng].set_axislabel("Right ascension")
        ax.coords[wcs.wcs.lat].set_axislabel("Declination")
    ax.set_autoscale_on(False)  # an aperture that overhangs should not move the frame
    for outline in outlines:
        own_colour = {"color", "edgecolor"} & set(getattr(outline, "visual", ()))
        is_mark = hasattr(outline, "visual") and not outline.area
        outline.plot(ax=ax, **({} if own_colour or is_mark else _APERTURE_STYLE))
    if picture.simulated:
        box = {"facecolor": "black", "alpha": 0.5, "linewidth": 0}
        ax.text(0.03, 0.97, "Simulated data", transform=ax.transAxes, va="top", c="w", bbox=box)
    if colorbar:
        bar = ax.figure.colorbar(image, ax=ax, label=picture.label)
        if isinstance(image.norm, AsinhNorm):
            ticks = AsinhLocator(image.norm.linear_width).tick_values(*image.get_clim())
            clear = (ticks == 0) | (np.abs(ticks) >= image.norm.linear_width / 3)
            low, high = image.get_clim()
            ticks = ticks[clear & (ticks >= low) & (ticks <= high)]
            bar.set_ticks(ticks, labels=[f"{tick:g}" for tick in ticks])
            bar.minorticks_off()
    return image


def _with_stretch(picture: Picture, style: dict[str, Any]) -> dict[str, Any]:
    if "norm" in style:
        return dict(style)
    rest = {key: value for key, value in style.items() if key not in ("vmin", "vmax")}
    return rest | {"norm": picture.stretch(style.get("vmin"), style.get("vmax"))}


def _in_pixels(apertures: Any, wcs: Any, picture: Picture) -> list[Any]:
    """Apertures and regions that can draw themselves on the image."""
    if apertures is None:
        return []
    from regions import Regions

    if isinstance(apertures, str | os.PathLike):
        from .._support.text import read_text

        apertures = Regions.parse(read_text(check_readable(apertures)), format="ds9")
    if isinstance(apertures, u.Quantity):
        return [circle.to_pixel(wcs) for circle in _circles(apertures, wcs, picture)]
    if isinstance(apertures, list | tuple | Regions):
        return [outline for part in apertures for outline in _in_pixels(part, wcs, picture)]
    if type(apertures).__name__.startswith("Compound"):
        return _in_pixels([apertures.region1, apertures.region2], wcs, picture)
    if hasattr(apertures, "to_pixel"):
        return [apertures.to_pixel(wcs)]
    if hasattr(apertures, "positions") or hasattr(apertures, "as_artist"):
        return [apertures]
    raise TypeError(
        "apertures must be photutils apertures, regions or DS9 files, or radii with units, got "
        f"{type(apertures).__name__}"
    )


def _circles(radii: u.Quantity, wcs: Any, picture: Picture) -> list[Any]:
    """About the position that was queried, or failing that the image's middle."""
    from astropy.coordinates import SkyCoord
    from photutils.aperture import SkyCircularAperture

    if picture.target is None:
        centre = wcs.pixel_to_world(*(np.array(picture.values.shape[::-1]) - 1) / 2)
    else:
        centre = SkyCoord(picture.target.ra, picture.target.dec, unit="deg")
    sizes = [arcseconds(radius, "apertures", allow_zero=True) for radius in radii.ravel()]
    return [SkyCircularAperture(centre, size * u.arcsec) for size in sizes if size]


def animate(
    picture: Picture,
    wcs: Any,
    apertures: Any,
    titles: list[str],
    path: PathLike,
    fps: float,
    overwrite: bool,
    style: dict[str, Any],
) -> None:
    """Save a picture of three axes as a movie."""
    from matplotlib.figure import Figure

    suffix = Path(path).suffix.lower()
    writer = _movie_writer(suffix, fps, len(titles))
    with atomic_path(path, overwrite) as temporary, Progress("Drawing", len(titles)) as progress:
        figure = Figure(figsize=_FIGURE_SIZE, layout="constrained")
        ax = figure.add_subplot(projection=wcs)
        first = replace(picture, values=picture.shown(0), mask=None)
        image = draw(first, wcs, apertures, ax, True, _with_stretch(picture, style))
        title = ax.set_title(titles[0])
        figure.draw_without_rendering()
        figure.set_layout_engine("none")  # or the axes would shift from frame to frame
        # The writers tell the format from the name.
        named = temporary.with_suffix(suffix)
        try:
            with writer.saving(figure, named, _DPI):
                for k, text in enumerate(titles):
                    image.set_data(picture.shown(k))
                    title.set_text(text)
                    writer.grab_frame()
                    progress.advance()
            named.replace(temporary)
        finally:
            named.unlink(missing_ok=True)


def _movie_writer(suffix: str, fps: float, frames: int) -> Any:
    from matplotlib import animation

    if suffix not in _WRITERS:
        raise ValueError(f"an animation's name must end in {', '.join(_WRITERS)}, got {suffix!r}")
    if not isinstance(fps, int | float | np.number) or not 0.1 <= fps <= 50:
        raise ValueError(f"fps must be a number from 0.1 to 50, got {fps!r}")
    if not frames:
        raise ValueError("this cube has no frames to animate")
    if frames > MAX_ANIMATED_FRAMES:
        raise LimitError(
            f"an animation of {frames:,} frames would need {frames * _BYTES_PER_FRAME / 1e9:.1f} "
            f"GB of memory, past the limit of {MAX_ANIMATED_FRAMES:,} frames; use longer bins, or "
            "a slice such as cube[:500]"
        )
    if not animation.writers.is_available(_WRITERS[suffix]):
        raise ValueError(f"{suffix} files need {_WRITERS[suffix]}; install it, or save a .gif")
    writer: Any = animation.writers[_WRITERS[suffix]]
    return writer(fps=fps)
