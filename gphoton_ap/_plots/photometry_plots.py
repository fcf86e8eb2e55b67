"""Figures of aperture photometry: a target's cutouts, and a radial profile."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._geometry import regions, sphere
from .._geometry.shapes import Shape
from .._imaging.photometry.target import DETECTED, MASKED, SKY_SOURCE, UPPER_LIMIT, Stamp
from .._instrument.constants import BANDS
from .._support.arrays import Array, Columns

COLOURS = {"aperture": "#00e5ff", "annulus": "#ffd54f", "mask": "#ff3b30", "source": "#7e8cff"}
LEGEND = {
    "aperture": "aperture",
    "annulus": "background annulus",
    "mask": "masked",
    "source": "left out of the sky",
}
_UNEXPOSED = "#2e4a3a"
_SMOOTHING = 1.0  # pixels; single photons would hide a faint source
_TINT = 0.45


class Panel(NamedTuple):
    """One row of a table of photometry, and its cutout if it was measured."""

    facts: dict[str, Any]
    stamp: Stamp | None

    @property
    def result(self) -> str:
        facts = self.facts
        if not np.isfinite(facts["flux_density"]) or facts["status"] not in (DETECTED, UPPER_LIMIT):
            return str(facts["status"])
        if facts["status"] == UPPER_LIMIT:
            return f"< {facts['flux_density_limit']:.2g} mJy"
        places = max(1 - int(np.floor(np.log10(facts["flux_density_err"]))), 0)
        return f"{facts['flux_density']:.{places}f} ± {facts['flux_density_err']:.{places}f} mJy"


def colours(stamp: Stamp) -> Array:
    """The cutout as (rows, columns, RGB): linear through the noise, and logarithmic above it."""
    from matplotlib.colors import to_rgb
    from scipy.ndimage import gaussian_filter

    exposed = np.isfinite(stamp.rate)
    smooth = gaussian_filter(np.nan_to_num(stamp.rate), _SMOOTHING)
    clear = smooth[exposed & (stamp.use == 0)]
    noise = 2 * float(np.sqrt(np.mean(clear[clear < 0] ** 2))) if np.any(clear < 0) else 1e-6
    top = np.arcsinh(max(clear.max(initial=0) / noise, 6.0))
    grey = np.clip((np.arcsinh(smooth / noise) + 0.6) / (top + 0.6), 0, 1)
    picture = np.repeat(grey[..., None], 3, axis=2)
    for bit, name in ((SKY_SOURCE, "source"), (MASKED, "mask")):
        tinted = stamp.use & bit > 0
        picture[tinted] = (1 - _TINT) * picture[tinted] + _TINT * np.array(to_rgb(COLOURS[name]))
    picture[~exposed] = to_rgb(_UNEXPOSED)
    return picture


def outlines(stamp: Stamp, shape: Shape) -> list[tuple[Array, Array]]:
    """The lines of a shape's edge, in arcsec east and north of the target."""
    return [
        sphere.project(*line, stamp.centre.ra, stamp.centre.dec) for line in regions.edges(shape)
    ]


def to_offsets(stamp: Stamp) -> Array:
    """The 3 x 3 matrix that takes a pixel's (column, row, 1) to arcsec east and north."""
    return np.vstack([np.column_stack([stamp.matrix, -stamp.matrix @ stamp.origin]), [0, 0, 1]])


def draw_target(panels: Sequence[Panel], meta: Mapping[str, Any], ax: Any) -> list[Any]:
    from matplotlib.patches import Patch

    axes = [ax]
    if ax is None:
        import matplotlib.pyplot as plt

        figure = plt.figure(figsize=(max(4.6 * len(panels), 5.6), 5.2), layout="constrained")
        axes = list(figure.subplots(1, len(panels), squeeze=False)[0])
        keys = [Patch(color=COLOURS[name], label=label) for name, label in LEGEND.items()]
        figure.legend(handles=keys, loc="outside lower center", ncols=4, frameon=False, fontsize=9)
    for own, panel in zip(axes, panels, strict=True):
        name = f"{panel.facts['name']}{' (simulated)' * bool(meta.get('simulated'))}"
        own.set_title(f"{name}\n{panel.facts['band']}: {panel.result}", parse_math=False)
        if panel.stamp is None:
            own.set_axis_off()
        else:
            _draw_stamp(own, panel.stamp)
    return axes


def _draw_stamp(ax: Any, stamp: Stamp) -> None:
    from matplotlib.transforms import Affine2D

    image = ax.imshow(colours(stamp), origin="lower", interpolation="nearest")
    image.set_transform(Affine2D(to_offsets(stamp)) + ax.transData)
    for name, shape, style in (("aperture", stamp.aperture, "-"), ("annulus", stamp.annulus, "--")):
        for line in outlines(stamp, shape):
            ax.plot(*line, style, color=COLOURS[name], linewidth=1.2)
    reach = stamp.reach
    ax.set(xlim=(reach, -reach), ylim=(-reach, reach), facecolor=_UNEXPOSED)
    ax.set(xlabel="East (arcsec)", ylabel="North (arcsec)")


def draw_profile(columns: Columns, meta: Mapping[str, Any], axes: Any) -> tuple[Any, Any]:
    if axes is None:
        import matplotlib.pyplot as plt

        axes = plt.figure(figsize=(6.4, 6.4), layout="constrained").subplots(2, sharex=True)
    (upper, lower), band, radius = axes, BANDS[meta["band"]], columns["radius"]
    middle = (radius + np.r_[0, radius[:-1]]) / 2
    level, error = columns["surface_brightness"], columns["surface_brightness_err"]
    seen = level > 2 * error

    def mag(rate: Array) -> Array:
        return np.asarray(band.zero_point - 2.5 * np.log10(rate))

    spans = np.abs(mag(level[seen] + np.outer([1, -1], error[seen])) - mag(level[seen]))
    upper.errorbar(middle[seen], mag(level[seen]), spans, fmt="o", markersize=4)
    if not seen.all():
        limit = mag(np.maximum(level, 0) + 2 * error)[~seen]
        upper.plot(middle[~seen], limit, "v", color="0.6", label="2 sigma limit")
        upper.legend(frameon=False)
    upper.yaxis.set_inverted(True)
    upper.set_ylabel(f"{band.name} surface brightness (AB mag/arcsec²)")
    upper.set_title("Simulated data" * bool(meta.get("simulated")))
    lower.errorbar(radius, columns["enclosed_rate"], columns["enclosed_rate_err"], fmt="o-", ms=4)
    if "half_light_radius" in meta:
        total = f"asymptotic magnitude {meta['asymptotic_mag']:.2f}"
        half = f"half-light radius {meta['half_light_radius']:.1f} arcsec"
        lower.axhline(meta["asymptotic_rate"], color="0.3", linestyle="--", label=total)
        lower.axvline(meta["half_light_radius"], color="0.3", linestyle=":", label=half)
        lower.legend(frameon=False, loc="lower right")
    lower.set(xlabel="Semi-major axis (arcsec)", ylabel="Enclosed rate (count/s)", xlim=(0, None))
    return upper, lower
