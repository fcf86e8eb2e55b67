"""What the real detector does beyond its calibration files, simulated on request."""

from collections.abc import Sequence
from dataclasses import dataclass

import astropy.units as u
import numpy as np

from .._geometry import sphere
from .._inputs.settings import positive_number
from .._instrument import detector, psf
from .._instrument.aspect import Aspect
from .._instrument.constants import GHOST_OFFSETS, MAP_PIXEL, MAP_SIZE, XI_PER_ARCSEC, Band
from .._instrument.fitted import NUV_LOSS
from .._instrument.position_loss import STANDARD_RADIUS
from .._support.arrays import Array, Columns
from ._scene import count_rate

YA_VALUES, GHOST_EVENT_YA = 32, 2
_HOTSPOT_SIGMA = 1.5  # arcsec; invented


@dataclass(frozen=True, kw_only=True)
class Effects:
    """The real detector's faults, for `simulate_photons`. None is on by default.

    Parameters
    ----------
    position_loss : bool, optional
        Bright NUV stars lose what `~gphoton_ap.LightCurve.correct_detector_position` restores.
    ghosts : float, optional
        The fraction of each star's flux that goes to two ghosts, 45 arcsec either way along eta.
        The list then has a ``ya`` column. Real ones, of up to 0.01, are in NUV after June 2010.
    hotspots : sequence of (float, float, float), optional
        The column, row and count rate of each hotspot that the mask misses.
    width : float, optional
        The width of the point-spread function, over the mission's.
    offset : `~astropy.units.Quantity`, optional
        An error in the pointing, east and north.
    """

    __module__ = "gphoton_ap.simulate"

    position_loss: bool = False
    ghosts: float = 0.0
    hotspots: Sequence[Sequence[float]] = ()
    width: float = 1.0
    offset: u.Quantity | None = None

    def __post_init__(self) -> None:
        positive_number(self.width, "width")
        if positive_number(self.ghosts, "ghosts", allow_zero=True) >= 1:
            raise ValueError(f"ghosts must be a fraction of the flux, under 1, got {self.ghosts}")
        if any(len(spot) != 3 for spot in self.hotspots):
            raise ValueError(f"each hotspot must be (column, row, rate), got {self.hotspots}")
        if self.offset is not None and u.Quantity(self.offset, u.arcsec).shape != (2,):
            raise ValueError(f"offset must be two angles, east and north, got {self.offset}")

    def _displace(
        self, aspect: Aspect, t: Array, offsets: Array, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """A star's photons' offsets east and north, (2, photons), and which are a ghost's."""
        offsets, ghost = offsets * self.width, np.zeros(len(t), dtype=bool)
        if self.offset is not None:
            offsets += u.Quantity(self.offset, u.arcsec).value[:, None]
        if self.ghosts:
            ghost = rng.random(len(t)) < self.ghosts
            roll = np.radians(aspect.roll[aspect.record_at(t[ghost])])
            along = np.mean(GHOST_OFFSETS) * rng.choice([-1, 1], len(roll))
            offsets[:, ghost] += along * [np.sin(roll), np.cos(roll)]
        return offsets, ghost

    def _kept(self, band: Band, events: Columns, rate: Array) -> Array | float:
        """The fraction of a star's photons that the position loss leaves."""
        if not self.position_loss or band.name != "NUV":
            return 1.0
        col, row = (detector.to_pixel(events[axis] / XI_PER_ARCSEC) for axis in ("xi", "eta"))
        loss = NUV_LOSS.loss(col, row, events["time"])
        # The strength is known for the measured rate, which is found by halving its range.
        true, low, high = (
            rate * psf.fraction_within(band, STANDARD_RADIUS),
            0 * rate,
            0 * rate + 1.1,
        )
        for _ in range(14):
            kept = (low + high) / 2
            over = kept * np.exp(loss * NUV_LOSS.strength(kept * true, loss)[0]) > 1
            low, high = np.where(over, low, kept), np.where(over, kept, high)
        return np.asarray((low + high) / 2)

    def _hotspot_events(
        self, aspect: Aspect, start: float, stop: float, rng: np.random.Generator
    ) -> tuple[Array, Array, Array]:
        """Their times, RA and Dec."""
        spots = np.reshape(np.array(self.hotspots, dtype=float), (-1, 3))
        counts = [rng.poisson(count_rate(rate, "rate") * (stop - start)) for rate in spots[:, 2]]
        centres = np.repeat((spots[:, :2] - MAP_SIZE / 2) * MAP_PIXEL, counts, axis=0)
        place = rng.normal(centres, _HOTSPOT_SIGMA) / sphere.ARCSEC_PER_RADIAN
        t = np.floor(rng.uniform(start, stop, len(place)) * 1e6) / 1e6
        record = aspect.record_at(t)
        frames = aspect.frames_at(record, t - aspect.t[record])
        x, y, z = np.einsum("ni,nik->kn", np.column_stack([place, np.ones(len(t))]), frames)
        return t, np.degrees(np.arctan2(y, x)) % 360, np.degrees(np.arctan2(z, np.hypot(x, y)))
