"""Numbers fitted to real stars, and written, by scripts/fit_noise_model.py."""

from .priors import Amplitude, Priors

PRIORS = {
    "FUV": Priors(
        drift=Amplitude(faint=0.00477, bright=0.0154, width=1.05),
        ripple=Amplitude(faint=0.0145, bright=0.0192, width=0.691),
        lengths=(0.0808, 0.753, 0.166),
    ),
    "NUV": Priors(
        drift=Amplitude(faint=0.00224, bright=0.0154, width=1.05),
        ripple=Amplitude(faint=0.00414, bright=0.0192, width=0.691),
        lengths=(0.0808, 0.753, 0.166),
    ),
}
