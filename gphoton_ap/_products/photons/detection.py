"""Finding the stars in a photon list, for a survey that has no catalogue."""

import numpy as np

from ..._geometry import sphere
from ..._imaging import detection
from ..._support.arrays import Array
from .calibration import PhotonCalibration
from .imaging import PhotonImaging


class PhotonDetection(PhotonCalibration, PhotonImaging):
    """The search behind a survey of no given sources."""

    def _find_sources(self, threshold: float) -> Array:
        """The RA, Dec and significance of each star, in the raw events of one pointing."""
        haunted = self._haunted()
        maskable = haunted.any() and not np.isnan(self._ya()[haunted]).any()
        photons = self.mask_ghosts() if maskable else self
        image = photons.mask_hotspots(find=True).calibrate().to_image()
        axis = None
        if haunted.any():  # the faintest ghosts are too faint to mask
            aspect = self._observation.aspect
            record = aspect.record_at(self._seconds(slice(1)))[0]
            eta = np.array(sphere.local_axes(aspect.ra[record], aspect.dec[record]))
            axis = eta @ aspect.frames[record, 1] * [-1, 1]  # east is to the left
        rate, counts, exposure, mask = (
            np.asarray(plane) for plane in (image.data, image.counts, image.exposure, image.mask)
        )
        x, y, significance = detection.find_sources(threshold, rate, counts, exposure, mask, axis)
        return np.column_stack([*image.wcs.pixel_to_world_values(x, y), significance])
