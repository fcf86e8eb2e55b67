"""Writing a light curve's page."""

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Self

from ..._plots.report.writing import write_page
from ..._support.errors import holding_warnings
from ..._support.files import PathLike, atomic_path, check_writable
from .base import CurveBase
from .star_page import star_page

if TYPE_CHECKING:
    from ..photons.photon_list import PhotonList

_HEAD = "import astropy.units as u\nfrom astropy.coordinates import SkyCoord\n"
_HEAD += "from astropy.time import Time\nimport gphoton_ap\n"
_REPEATABLE = ("correct_", "remove_dither", "repair_background", "barycenter")


class CurveReports(CurveBase):
    """`LightCurve.report`."""

    def report(
        self,
        path: PathLike,
        other: Self | None = None,
        *,
        photons: "PhotonList | Sequence[PhotonList] | None" = None,
        overwrite: bool = False,
    ) -> None:
        """Write one HTML file, which works offline, to look through the curve and its candidates.

        It shows a visit at a time, with the detector track and the flares, dips and periods that
        passed or were rejected. With the photons it also shows the field, and the frame of the bin
        under the pointer. It holds at most 40,000 bins and 500 candidates, which keeps it under
        10 MB, and says what it left out.

        Parameters
        ----------
        path : path-like
            The file to write.
        other : LightCurve, optional
            The same star's curve in the other band.
        photons : PhotonList or list of them, optional
            By default those that a curve was made from, if they are still in memory; after
            ``get_lightcurve`` they are queried again, which MAST's cache answers.
        overwrite : bool, optional
            Whether to replace an existing file.

        Examples
        --------
        >>> import astropy.units as u
        >>> from gphoton_ap.simulate import example_field
        >>> photons = example_field()
        >>> photons.to_lightcurve(time_bin_size=10 * u.s).report("star.html")  # doctest: +SKIP
        """
        check_page_path(path, overwrite)
        curves = [self] if other is None else sorted([self, other], key=lambda c: c.meta["band"])
        if other is not None and other._reduction.band_name == self._reduction.band_name:
            raise ValueError("other must be in the other band; join curves of one with vstack")
        if other is not None and (other._fold is None) != (self._fold is None):
            raise ValueError("only one of the two curves is folded")
        lists = [] if photons is None else [photons] if hasattr(photons, "band") else list(photons)
        given = {each.band: each for each in lists}
        notes: list[str] = []
        found = [
            given[band] if (band := c._reduction.band_name) in given else c._photons_for_page(notes)
            for c in curves
        ]
        write_star_page(curves, found, path, overwrite, notes)

    def _photons_for_page(self, notes: list[str]) -> Any:
        reason = "a curve alone has none; pass photons= to report"
        try:
            with holding_warnings():
                if (photons := self._photons and self._photons()) is not None:
                    return photons
        except OSError as error:
            reason = str(error)
        notes.append(
            f"The {self._reduction.band_name} image and frames need the photons: {reason}."
        )
        return None

    def _code(self) -> list[str]:
        """Lines that make this curve again, as nearly as its ``meta`` says."""
        name, steps = self._reduction.band_name.lower(), list(self.meta.get("steps", ()))
        if "get_lightcurve" in steps and "call" in self.meta:
            later = steps[steps.index("get_lightcurve") + 1 :]
            if all(step.startswith(_REPEATABLE) for step in later):
                return [f"{name} = {self.meta['call']}", *(f"{name} = {name}.{s}()" for s in later)]
        made = textwrap.wrap(f"Made by {', '.join(map(str, steps))}", 90) if steps else []
        return [
            *(f"# {line}" for line in made),
            f'{name} = gphoton_ap.LightCurve.read("{name}.ecsv")  # as written by curve.write',
        ]


def check_page_path(path: PathLike, overwrite: bool) -> None:
    if check_writable(path, overwrite).suffix.lower() not in (".html", ".htm"):
        raise ValueError(f"a page's name must end in .html, got {str(path)!r}")


def write_star_page(
    curves: Sequence[Any], photons: list[Any], path: PathLike, overwrite: bool, notes: list[str]
) -> None:
    last = curves[-1].band.lower()
    lines = [line for curve in curves for line in curve._code()]
    if curves[0]._fold is None:
        lines += [
            f"{kind} = {last}.find_{kind}(keep_instrumental=True)" for kind in ("flares", "dips")
        ]
        lines += [f"periods = {last}.periodogram().peaks"]
    head = _HEAD if "SkyCoord" in "".join(lines) else "import gphoton_ap\n"
    page = star_page(list(curves), photons, "\n".join([head, *lines]), notes)
    with atomic_path(path, overwrite) as temporary:
        write_page(page, temporary)
