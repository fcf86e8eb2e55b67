"""Numbers fitted to real stars, and written, by scripts/fit_noise_model.py."""

from .priors import Amplitude, Priors

PRIORS = {
    "FUV": Priors(
        drift=Amplitude(faint=0.00318, bright=0.0117, width=1.06),
        ripple=Amplitude(faint=0.0151, bright=0.0206, width=0.682),
        lengths=(0.0802, 0.753, 0.167),
    ),
    "NUV": Priors(
        drift=Amplitude(faint=0.0025, bright=0.0117, width=1.06),
        ripple=Amplitude(faint=0.00386, bright=0.0206, width=0.682),
        lengths=(0.0802, 0.753, 0.167),
    ),
}
