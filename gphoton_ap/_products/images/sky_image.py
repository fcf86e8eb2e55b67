"""The image."""

from typing import TYPE_CHECKING

from ..._inputs.types import Aperture
from ..._plots import image_plot
from .sky_planes import SkyPlanes

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class SkyImage(SkyPlanes):
    """An image of the sky that can be measured.

    A `~astropy.nddata.CCDData` in count/s, with ``uncertainty``, ``mask`` and ``wcs``, and the
    `counts` and `exposure` of each pixel. A pixel without exposure is zero, and masked. Slicing
    cuts every plane and the WCS. Get one from `PhotonList.to_image`, from a frame of a `SkyCube`
    or from `read`.
    """

    __module__ = "gphoton_ap"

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
