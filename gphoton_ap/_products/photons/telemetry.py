"""Making a photon list from raw telemetry."""

from typing import Self

from astropy.io import registry

from ..._inputs.types import AspectSource, Number
from ..._support.files import PathLike
from .base import PhotonBase


class PhotonTelemetry(PhotonBase):
    """Methods of `PhotonList`."""

    @classmethod
    def from_raw6(
        cls,
        raw6: PathLike,
        aspect: AspectSource | None = None,
        scst: PathLike | None = None,
        *,
        band: str | None = None,
        ssd: PathLike | None = None,
        temperature: Number | None = None,
        threads: int | None = None,
        progress: bool = True,
    ) -> Self:
        """Run the pipeline on one eclipse's raw telemetry.

        Parameters
        ----------
        raw6 : path-like
            The raw6 file, gzipped or not.
        aspect : path-like, list of path-like or `~astropy.table.QTable`, optional
            The asprta files, one for each leg, or a table from `GalexClass.query_aspect`. By
            default the files beside ``raw6`` that have the mission's names, or else MAST's table.
        scst : path-like, optional
            The spacecraft state file, which only FUV needs; by default the one beside ``raw6``.
        band : {"NUV", "FUV"}, optional
            The band that the file must hold.
        ssd : path-like, optional
            A stim separation table, which is read if it exists and written if not.
        temperature : float or `~astropy.units.Quantity`, optional
            The FUV detector's temperature (FDTTDC) in Celsius, in place of the scst file's.
        threads : int, optional
            How many threads convert events; by default one for each core, up to four.
        progress : bool, optional
            Whether to show a progress bar on a terminal.

        Returns
        -------
        PhotonList
            Every event in file order, not yet calibrated, with the further columns ``x``, ``y``,
            ``xa``, ``ya`` and ``q``. Only events of flag 0 (good) and 6 (on a hotspot) have a sky
            position; the rest have NaN.
        """
        return registry.get_reader("raw6", cls)(
            raw6,
            aspect=aspect,
            scst=scst,
            band=band,
            ssd=ssd,
            temperature=temperature,
            threads=threads,
            progress=progress,
        )
