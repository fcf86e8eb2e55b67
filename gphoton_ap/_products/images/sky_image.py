"""The image."""

from functools import partial
from typing import TYPE_CHECKING

import astropy.units as u

from ..._imaging.photometry import profiles
from ..._imaging.photometry.run import measure_all
from ..._imaging.photometry.suppliers import ImageData, from_images
from ..._inputs.arguments import sky_position
from ..._inputs.photometry_request import increasing_radii
from ..._inputs.types import Angles, Aperture, Apertures, MaskList, Position, TargetList
from ..._plots import image_plot
from ..._support.steps import meta_after
from ..photometry_table import PhotometryTable, own_band, photometry_request
from .radial_profile import RadialProfile
from .sky_planes import SkyPlanes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NORTH = 0 * u.deg


class SkyImage(SkyPlanes):
    """An image of the sky that can be measured.

    A `~astropy.nddata.CCDData` in count/s, with ``uncertainty``, ``mask`` and ``wcs``, and the
    `counts` and `exposure` of each pixel. A pixel without exposure is zero, and masked. Slicing
    cuts every plane and the WCS. Get one from `PhotonList.to_image`, from a frame of a `SkyCube`
    or from `read`.
    """

    __module__ = "gphoton_ap"

    def _measurable(self) -> ImageData:
        return ImageData.of(self._planes(), self.unit, self.wcs, self.meta)

    def aperture_photometry(
        self,
        targets: TargetList,
        aperture: Apertures | None = None,
        annulus: Apertures | None = None,
        *,
        band: str | None = None,
        mask: MaskList | None = None,
        time_range: None = None,
        sigma: float = 3,
        other_band: "SkyImage | None" = None,
    ) -> PhotometryTable:
        """Measure galaxies, or any other targets, on the image.

        Parameters
        ----------
        targets, aperture, annulus, mask, sigma
            As for `GalexClass.aperture_photometry`.
        band : str, optional
            If given, it must be the image's own.
        time_range : None
            An image has no times to choose from.
        other_band : SkyImage, optional
            An image of the same sky in the other band, to measure in the same apertures.

        Returns
        -------
        PhotometryTable
            A row for every target.
        """
        if time_range is not None:
            raise ValueError(
                "an image cannot be cut by time_range; measure a PhotonList, an archive or Galex"
            )
        images = [self._measurable()]
        own_band(band, images[0].band)
        if other_band is not None:
            if not isinstance(other_band, SkyImage) or other_band.band == self.band:
                raise ValueError(f"other_band must be a SkyImage that is not in {self.band}")
            images = sorted([*images, other_band._measurable()], key=lambda each: each.band.name)
        request = photometry_request(targets, aperture, annulus, mask, sigma)
        results = measure_all(request, [each.band for each in images], partial(from_images, images))
        meta = meta_after(self.meta, ["aperture_photometry"])
        return PhotometryTable._from_results(request, results, meta)

    def radial_profile(
        self,
        center: Position,
        radii: Angles | None = None,
        *,
        axis_ratio: float = 1,
        theta: u.Quantity = _NORTH,
        annulus: Aperture | None = None,
        mask: MaskList | None = None,
    ) -> RadialProfile:
        """Measure a galaxy's surface brightness and its curve of growth.

        Parameters
        ----------
        center : `~astropy.coordinates.SkyCoord` or str
            The galaxy's centre.
        radii : `~astropy.units.Quantity`, optional
            The outer semi-major axis of each bin, in increasing order. By default the bins reach
            1.5 times as far as the galaxy's Kron ellipse, if the image has room, and separate
            sources are masked.
        axis_ratio : float, optional
            The minor axis over the major, up to 1.
        theta : `~astropy.units.Quantity`, optional
            The position angle of the major axis, east of north as in photutils. The angle of
            `regions` and DS9 is 90 degrees more.
        annulus, mask : optional
            As for `GalexClass.aperture_photometry`. The default annulus lies beyond the last bin.

        Returns
        -------
        RadialProfile
            A row for each bin, net of the sky.
        """
        image, form = self._measurable(), profiles.parse_form(axis_ratio, theta)
        position = sky_position(center, "center")
        request = photometry_request(position, None, annulus, mask, 3)
        edges = None if radii is None else increasing_radii(radii)
        measured = profiles.measure_profile(image, request, form, edges)
        return RadialProfile._from_profile(measured, meta_after(self.meta, ["radial_profile"]))

    def plot(
        self,
        plane: str | Aperture = "intensity",
        *,
        apertures: Aperture | None = None,
        ax: "Axes | None" = None,
        colorbar: bool = True,
        **style: object,
    ) -> "Axes":
        """Draw the image on sky axes, with masked pixels in grey.

        Parameters
        ----------
        plane : {"intensity", "counts", "exposure", "uncertainty"}, optional
            What to draw. Apertures may be given here instead, to draw them on the intensity.
        apertures : optional
            Drawn on top: photutils apertures, `regions` objects, DS9 files or radii about the
            position that was queried; or a list of them.
        ax : `~astropy.visualization.wcsaxes.WCSAxes`, optional
            Axes made with ``projection=image.wcs``; by default, those of a new figure.
        colorbar : bool, optional
            Whether to add a colour bar.
        **style
            Passed to `~matplotlib.axes.Axes.imshow`, such as ``cmap``, ``vmax`` or ``norm``.

        Returns
        -------
        `~matplotlib.axes.Axes`
        """
        if not isinstance(plane, str) and apertures is None:
            plane, apertures = "intensity", plane
        picture = image_plot.Picture.of(self._planes(), str(plane), self.unit, self.meta)
        return image_plot.draw(picture, self.wcs, apertures, ax, colorbar, style).axes
