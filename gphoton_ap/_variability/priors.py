"""How large each term of the noise model is expected to be, for a star's brightness."""

from dataclasses import dataclass

import numpy as np

from .._support.arrays import Array

# The grid that the model is averaged over. Amplitudes are fractions of the aperture's count rate.
DRIFTS = np.array([0.003, 0.012, 0.045, 0.17])
RIPPLES = np.array([0.002, 0.005, 0.012, 0.03, 0.08, 0.2, 0.5])
LENGTHS = (0.0, 2.0, 8.0)  # detector pixels; 0 stands for flickering in time

_TAIL = 10  # degrees of freedom of the Student's t; a few visits are far worse than the rest


@dataclass(frozen=True)
class Amplitude:
    """A Student's t distribution for the logarithm of a term's amplitude."""

    faint: float  # its median for a faint star
    bright: float  # what the median gains at the count rate of 10% local loss
    width: float

    def log_prior(self, grid: Array, brightness: float) -> Array:
        deviate = np.log(grid / (self.faint + self.bright * brightness)) / self.width
        density = (1 + deviate**2 / _TAIL) ** (-(_TAIL + 1) / 2)
        return np.asarray(np.log(density / density.sum()))


@dataclass(frozen=True)
class Priors:
    """Those of one band, which scripts/fit_noise_model.py fits to constant stars."""

    drift: Amplitude
    ripple: Amplitude
    lengths: tuple[float, ...]  # the probability of each of `LENGTHS`

    def log_prior(self, brightness: float) -> Array:
        """Over drifts, lengths and ripples; ``brightness`` is 1 at the rate of 10% local loss."""
        return np.asarray(
            self.drift.log_prior(DRIFTS, brightness)[:, None, None]
            + np.log(self.lengths)[:, None]
            + self.ripple.log_prior(RIPPLES, brightness)
        ).ravel()
