"""Fit the priors of the noise model to real constant stars.

    python scripts/fit_noise_model.py DATA [--write]

DATA holds real_curves/hot_stars/*.csv.gz (gAperture's NUV curves of hot stars, by Thomas
Boudreaux) and paper/lds749b_fuv.csv (Million et al. 2016). With --write, the numbers replace
gphoton_ap/_variability/fitted_priors.py. tests/benchmarks/bench_real_stars.py judges the fit on
stars that are left out of it.
"""

import argparse
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.optimize import minimize
from scipy.special import logsumexp, softmax

from gphoton_ap import GalexWarning, LightCurve
from gphoton_ap._instrument.constants import FUV, NUV
from gphoton_ap._photometry.flags import BAD_FLAGS
from gphoton_ap._variability import fitted_priors
from gphoton_ap._variability.noise import NoiseModel
from gphoton_ap._variability.priors import Amplitude, Priors
from gphoton_ap._variability.searches import searchable

# The fit starts here, and is held loosely to it where the stars say little.
FIRST_GUESS = np.log([0.003, 0.03, 0.8, 0.003, 0.03, 0.8, 1.0, 1.0])
EARLY_LEGS = 3  # of a calibration visit, which read low in FUV


def likelihoods(curve, band=NUV):
    """Each visit's brightness, and its log likelihood at every point of the model's grid."""
    visits = []
    for _, bins in searchable(curve._data(), BAD_FLAGS, "noise")[0].values():
        model = NoiseModel(bins, np.ones(len(bins), dtype=bool), 0.0, band)
        visits.append((model.brightness, model.log_likelihood))
    return visits


def evidence(priors, stars):
    """The log marginal likelihood. A star counts as the square root of its number of visits."""
    return sum(
        logsumexp([like + priors.log_prior(bright) for bright, like in star], axis=1).sum()
        / np.sqrt(len(star))
        for star in stars
        if star
    )


def _best(build, guess, stars):
    def cost(terms):
        return 0.5 * np.sum((terms - guess) ** 2) - evidence(build(terms), stars)

    return build(minimize(cost, guess, method="L-BFGS-B", options={"ftol": 1e-6}).x)


def fit_nuv(stars):
    def build(terms):
        drift, ripple = (Amplitude(*np.exp(part).tolist()) for part in (terms[:3], terms[3:6]))
        return Priors(drift, ripple, tuple(softmax([*terms[6:], 0]).tolist()))

    return _best(build, FIRST_GUESS, stars)


def fit_fuv(nuv, stars):
    """One faint star fixes only the amplitudes of faint stars; the rest is taken from NUV."""

    def build(terms):
        drift, ripple = np.exp(terms).tolist()
        return Priors(
            replace(nuv.drift, faint=drift), replace(nuv.ripple, faint=ripple), nuv.lengths
        )

    return _best(build, np.log([nuv.drift.faint, nuv.ripple.faint]), stars)


def source_text(priors):
    text = '"""Numbers fitted to real stars, and written, by scripts/fit_noise_model.py."""\n\n'
    text += "from .priors import Amplitude, Priors\n\nPRIORS = {\n"
    for band, each in priors.items():
        text += f'    "{band}": Priors(\n'
        for name in ("drift", "ripple"):
            terms = ", ".join(
                f"{key}={value:.3g}" for key, value in vars(getattr(each, name)).items()
            )
            text += f"        {name}=Amplitude({terms}),\n"
        text += (
            f"        lengths=({', '.join(f'{value:.3g}' for value in each.lengths)}),\n    ),\n"
        )
    return text + "}\n"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("--write", action="store_true")
    args = parser.parse_args()
    warnings.simplefilter("ignore", GalexWarning)
    paths = sorted((args.data / "real_curves" / "hot_stars").iterdir())
    nuv = fit_nuv([likelihoods(LightCurve.read(path).repair_background()) for path in paths])
    standard = LightCurve.read(args.data / "paper" / "lds749b_fuv.csv").repair_background()
    # Each of its bins is a leg. With no steps allowed, its scatter bounds the other terms.
    visits = likelihoods(standard[standard["legs"] > EARLY_LEGS], replace(FUV, repeatability=0.0))
    text = source_text({"FUV": fit_fuv(nuv, [visits]), "NUV": nuv})
    if args.write:
        Path(fitted_priors.__file__).write_text(text)
    print(text)


if __name__ == "__main__":
    main()
