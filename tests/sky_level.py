"""The level of blank sky in an image."""

import numpy as np


def sky_level(image, chosen):
    """The exposure-weighted mean of the chosen pixels, and its error."""
    weight = image.exposure.value[chosen] / image.exposure.value[chosen].sum()
    return weight @ image.data[chosen], np.linalg.norm(weight * image.uncertainty.array[chosen])
