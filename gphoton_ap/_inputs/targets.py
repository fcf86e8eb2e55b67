"""Lists of positions to measure."""

import os
import re
from dataclasses import dataclass
from typing import Any, Self

import astropy.units as u
import numpy as np
from astropy.coordinates import SkyCoord

from .._geometry import sphere
from .._geometry.shapes import Shape
from .._instrument import clock
from .._support.arrays import Array, Rows
from .arguments import NEEDS_EPOCH, has_proper_motion, proper_motion, sky_position

_LIST_ENDINGS = re.compile(
    r"\.(csv|ecsv|tsv|txt|dat|fits?|vot|votable|xml|parquet|pq|xlsx?|tbl|cat|reg)(\.gz)?$",
    re.IGNORECASE,
)


def names_a_file(value: Any) -> bool:
    """Whether this is the path of a list of targets, and not one target's name or coordinates."""
    if not isinstance(value, str):
        return isinstance(value, os.PathLike)
    # A file that merely shares an object's name must not stand in for the object.
    return bool(_LIST_ENDINGS.search(value)) or (os.sep in value and os.path.isfile(value))


@dataclass(frozen=True, eq=False)
class Targets(Rows):
    """Named positions. ``source`` is each one's row in the user's list."""

    source: Array
    name: Array
    ra: Array
    dec: Array
    motion: Array  # (targets, 3), as in `Shape`; zeros for a target that stays put

    @classmethod
    def from_degrees(
        cls, ra: Array, dec: Array, names: Any = None, motion: Array | None = None
    ) -> Self:
        if (bad := np.flatnonzero(~(np.isfinite(ra) & (np.abs(dec) <= 90)))).size:
            raise ValueError(
                f"position {bad[0]} is not on the sky: RA {ra[bad[0]]}, Dec {dec[bad[0]]}"
            )
        source = np.arange(len(ra))
        names = np.asarray(source.tolist() if names is None else names).astype(str).reshape(-1)
        if len(names) != len(ra):
            raise ValueError(f"there are {len(names)} names for {len(ra)} positions")
        names = names.astype(f"U{np.char.str_len(names).max(initial=1)}")
        return cls(
            source, names, ra % 360, dec, np.zeros((len(ra), 3)) if motion is None else motion
        )

    @classmethod
    def from_coordinates(cls, positions: Any, names: Any = None) -> Self:
        if isinstance(positions, str | os.PathLike) or (
            not np.iterable(positions) and not hasattr(positions, "icrs")
        ):
            raise TypeError(
                f"positions must be a SkyCoord or a photutils sky aperture, got {positions!r}"
            )
        if isinstance(positions, list | tuple | np.ndarray) and (
            not len(positions) or any(map(_is_unlike_others, positions))
        ):
            return cls._from_texts(list(positions), names)
        icrs = SkyCoord(positions).icrs.ravel()
        motion = None
        if has_proper_motion(icrs):
            if icrs.obstime is None:
                raise ValueError(NEEDS_EPOCH)
            rates = (
                np.nan_to_num(pm.to_value(u.arcsec / u.s))
                for pm in (icrs.pm_ra_cosdec, icrs.pm_dec)
            )
            motion = np.column_stack(np.broadcast_arrays(*rates, clock.epoch_seconds(icrs.obstime)))
        return cls.from_degrees(icrs.ra.deg, icrs.dec.deg, names, motion)

    @classmethod
    def _from_texts(cls, positions: list[Any], names: Any) -> Self:
        """From a list, one at a time. Names, and coordinates as text, then name the targets."""
        places = [sky_position(each, f"position {k}") for k, each in enumerate(positions)]
        if names is None:
            names = [each if isinstance(each, str) else k for k, each in enumerate(positions)]
        ra, dec = np.reshape([(each.ra.deg, each.dec.deg) for each in places], (-1, 2)).T
        motion = np.reshape([proper_motion(each) or (0.0, 0.0, 0.0) for each in places], (-1, 3))
        return cls.from_degrees(ra, dec, names, motion)

    def shapes(self, radius: float) -> list[Shape]:
        return [
            Shape.ring(ra, dec, radius, motion=tuple(motion) if any(motion[:2]) else ())
            for ra, dec, motion in zip(
                self.ra.tolist(), self.dec.tolist(), self.motion.tolist(), strict=True
            )
        ]

    def position_at(self, t: float) -> tuple[Array, Array]:
        elapsed = t - self.motion[:, 2]
        return sphere.deproject(
            self.motion[:, 0] * elapsed, self.motion[:, 1] * elapsed, self.ra, self.dec
        )


def _is_unlike_others(position: Any) -> bool:
    """Whether `SkyCoord` could not join it to others in one array."""
    is_moving = isinstance(position, SkyCoord) and position.isscalar and has_proper_motion(position)
    return is_moving or isinstance(position, str)
