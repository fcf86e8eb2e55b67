"""Numbers fitted to real stars, and written, by scripts/fit_noise_model.py."""

from .priors import Amplitude, Priors

PRIORS = {
    "FUV": Priors(
        drift=Amplitude(faint=0.00323, bright=0.011, width=0.991),
        ripple=Amplitude(faint=0.0151, bright=0.0206, width=0.676),
        lengths=(0.0801, 0.752, 0.167),
    ),
    "NUV": Priors(
        drift=Amplitude(faint=0.00255, bright=0.011, width=0.991),
        ripple=Amplitude(faint=0.00381, bright=0.0206, width=0.676),
        lengths=(0.0801, 0.752, 0.167),
    ),
}
