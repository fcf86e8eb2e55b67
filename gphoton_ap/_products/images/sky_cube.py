"""The cube."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, Self, overload

import astropy.units as u
import numpy as np
from astropy.table import QTable

from ..._geometry import intervals
from ..._imaging import stacking
from ..._imaging.pictures import frame_seconds, time_meta
from ..._inputs.types import Aperture, Numbers
from ..._plots import image_plot
from ..._support.arrays import Array
from ..._support.files import PathLike
from ..._support.steps import meta_after
from .sky_image import SkyImage
from .sky_planes import SkyPlanes

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class SkyCube(SkyPlanes):
    """A movie of the sky: a `SkyImage` for each bin of time, on one grid.

    A `~astropy.nddata.CCDData` in count/s, indexed [frame, row, column], with ``uncertainty``,
    ``mask``, `counts`, `exposure` and the table `frames`. Its ``wcs`` is that of the two sky axes.
    ``cube[k]`` is a `SkyImage`; slices and lists of frames give cubes. Get one from
    `PhotonList.to_cube` or `read`.
    """

    __module__ = "gphoton_ap"

    def __init__(
        self, data: Numbers, *args: object, frames: QTable | None = None, **options: Any
    ) -> None:
        super().__init__(data, *args, **options)
        if frames is None and isinstance(data, SkyCube):
            frames = data.frames
        if frames is not None and len(frames) != len(self):
            raise ValueError(f"frames must have {len(self)} rows, got {len(frames)}")
        self._frames = frames.copy() if frames is not None and options.get("copy") else frames

    @property
    def frames(self) -> QTable:
        """A row for each frame.

        ``start``, ``stop`` and ``time_mean``, the mean time of its photons, are
        `~astropy.time.Time`. ``exposure`` is that of a pixel which stayed on usable detector,
        ``counts`` is the number of photons, and ``visit`` counts from 0. The times are the
        spacecraft's; barycentred photons add them in TDB, as ``barycentric_start`` and so on.
        """
        return self._frames

    def __len__(self) -> int:
        return len(self.data)

    def __iter__(self) -> Iterator[SkyImage]:
        return (self[k] for k in range(len(self)))

    def _meta_for(self, frames: QTable | None) -> dict[str, Any]:
        """``meta``, with the times of only some of the frames."""
        if frames is None:
            return dict(self.meta)
        rest = {k: v for k, v in self.meta.items() if k not in ("start", "stop", "exposure_time")}
        start, stop = frame_seconds(frames["start"]), frame_seconds(frames["stop"])
        return rest | time_meta(start, stop, frames["exposure"].to_value(u.s))

    @overload
    def __getitem__(self, item: int) -> SkyImage: ...
    @overload
    def __getitem__(self, item: slice | Sequence[int] | Array) -> Self: ...
    @overload
    def __getitem__(self, item: tuple[object, ...]) -> SkyImage | Self: ...
    def __getitem__(self, item: Any) -> Any:
        when, *where = item if isinstance(item, tuple) else (item,)
        if when is Ellipsis:
            when, where = slice(None), [slice(None)] * (2 - len(where)) + where
        if len(where) > 2 or np.ndim(when) > 1 or not all(isinstance(s, slice) for s in where):
            raise IndexError(
                "a cube takes frames, then slices of rows and columns; for single pixels, index "
                "cube.data"
            )
        planes = {name: plane[when, *where] for name, plane in self._planes().items()}
        wcs = None if self.wcs is None else self.wcs[*where] if where else self.wcs
        single = planes["data"].ndim == 2
        frames = None if self.frames is None else self.frames[[when] if single else when]
        parts = {"wcs": wcs, "meta": self._meta_for(frames)}
        if single:
            return SkyImage._from_planes(planes, self.unit, **parts)
        if frames is not None and where and "counts" in planes:
            frames = frames.copy()
            frames["counts"] = planes["counts"].sum(axis=(1, 2))
        return self._from_planes(planes, self.unit, frames=frames, **parts)

    def _arithmetic(self, *args: Any, **options: Any) -> Any:
        result, parts = super()._arithmetic(*args, **options)
        return result, parts | {"frames": self.frames if np.shape(result) == self.shape else None}

    def convert_unit_to(self, unit: u.UnitBase | str, equivalencies: Sequence[object] = ()) -> Self:
        """See `astropy.nddata.NDDataArray.convert_unit_to`."""
        converted = super().convert_unit_to(unit, equivalencies)
        converted._frames = self.frames
        return converted

    def coadd(self) -> SkyImage:
        """Join the frames into one image, weighting each pixel by its exposure.

        Masked pixels are left out. A cube of gMap's in counts is summed.

        Returns
        -------
        SkyImage
        """
        if self.frames is not None:
            pairs = np.column_stack(
                [frame_seconds(self.frames[name]) for name in ("start", "stop")]
            )
            if np.nansum(np.diff(pairs)) > intervals.length(intervals.merge(pairs)) + 1e-3:
                raise ValueError(
                    "these frames overlap in time, so photons would count twice; choose frames "
                    "that do not, or use PhotonList.to_image"
                )
        return self._joined()

    def _joined(self) -> SkyImage:
        planes = self._planes()
        if self.unit == u.ct:
            joined = stacking.add_frames(planes)
        elif "exposure" in planes:
            joined = stacking.average_frames(planes)
        else:
            raise ValueError("this cube has no exposure to weight its frames by; take one, cube[k]")
        meta = meta_after(self.meta, ["coadd"])
        return SkyImage._from_planes(joined, self.unit, wcs=self.wcs, meta=meta)

    def plot(
        self, plane: str | Aperture = "intensity", *, frame: int | None = None, **options: Any
    ) -> "Axes":
        """Draw one frame, or all of them joined.

        Parameters
        ----------
        plane : {"intensity", "counts", "exposure", "uncertainty"}, optional
            What to draw.
        frame : int, optional
            Which frame; by default, their `coadd`.
        **options
            Passed to `SkyImage.plot`, such as ``apertures`` and ``ax``.

        Returns
        -------
        `~matplotlib.axes.Axes`
        """
        return (self._joined() if frame is None else self[frame]).plot(plane, **options)

    def save_animation(
        self,
        path: PathLike,
        plane: str = "intensity",
        *,
        apertures: Aperture | None = None,
        fps: float = 10,
        overwrite: bool = False,
        **style: object,
    ) -> None:
        """Save the frames as a movie, all with one stretch and each labelled with its time.

        Parameters
        ----------
        path : path-like
            A name ending in .gif or .webp, or in .mp4 if ffmpeg is installed.
        plane, apertures, **style : optional
            As for `SkyImage.plot`.
        fps : float, optional
            Frames a second, from 0.1 to 50.
        overwrite : bool, optional
            Whether to replace an existing file.
        """
        titles = [f"Frame {k}" for k in range(len(self))]
        if self.frames is not None and not self.frames["start"].masked:
            titles = [
                f"{a}: {b} UTC" for a, b in zip(titles, self.frames["start"].utc.iso, strict=True)
            ]
        picture = image_plot.Picture.of(self._planes(), plane, self.unit, self.meta)
        image_plot.animate(picture, self.wcs, apertures, titles, path, fps, overwrite, style)
