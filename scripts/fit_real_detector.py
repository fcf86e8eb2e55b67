"""Fit the loss by detector position and the systematic errors, and judge them on data left out.

    python scripts/fit_real_detector.py DATA [--write]

DATA holds paper/lds749b_{nuv,fuv}.csv (Million et al. 2016) and real_curves/hot_stars/*.csv.gz
(gAperture's curves of hot stars, by Thomas Boudreaux). With --write, the numbers replace
gphoton_ap/_instrument/fitted.py.
"""

import argparse
from dataclasses import fields, replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import least_squares, minimize

from gphoton_ap._instrument import position_loss, psf
from gphoton_ap._instrument.constants import BANDS, MAP_PIXEL, MAP_SIZE, SECONDS_PER_DAY
from gphoton_ap._instrument.position_loss import STANDARD_RADIUS, STANDARD_RATE, LossModel
from gphoton_ap._instrument.repeatability import Repeatability
from gphoton_ap._photometry import systematics
from gphoton_ap._photometry.flags import BAD_FLAGS, Flag

FIELD = 330  # pixels; the effective field
FOLDS = 5
TAIL = 6  # degrees of freedom of the Student's t that errors are fitted with; outliers are common
# Past 27 arcmin, the catalogue's faint NUV stars lose 0.04 mag in 6 arcsec, and LDS749B 0.10.
FAINT_AT_RIM = 0.4
COLUMNS = {"cps_mcatbgsub": "rate", "detxs": "x", "detys": "y", "t0": "t"}


def standard_visits(data, band):
    """LDS749B's visits, without those too short or on the edge."""
    visits = pd.read_csv(data / "paper" / f"lds749b_{band.lower()}.csv").rename(columns=COLUMNS)
    visits["bits"] = visits["flags"].astype(int)
    if "legs" in visits:
        visits["bits"] |= (visits["legs"] <= 3) * int(Flag.EARLY_CALIBRATION_LEG)
    visits["error"] = visits["cps_err"] / visits["rate"]
    visits["fold"] = np.unique(visits["t"] // SECONDS_PER_DAY, return_inverse=True)[1] % FOLDS
    usable = (visits["bits"] & int(Flag.EDGE | Flag.SHORT_EXPOSURE) == 0) & (visits["rate"] > 0)
    return visits[usable].reset_index(drop=True)


def hot_star_runs(data):
    """Each hot star's mean rate in each stay at one place, for stars that have two or more."""
    runs = []
    for path in sorted((data / "real_curves" / "hot_stars").glob("*.csv.gz")):
        bins = pd.read_csv(path, comment="#").rename(columns=COLUMNS).sort_values("t")
        clean = (bins["flags"].astype(int) & int(BAD_FLAGS) == 0) & np.isfinite(bins["rate"])
        bins = bins[clean & (bins["exptime"] > 4) & (bins["detrad"] < FIELD)]
        t, x, y = bins[["t", "x", "y"]].to_numpy().T
        breaks = np.flatnonzero((np.diff(t) > 200) | (np.hypot(np.diff(x), np.diff(y)) > 25))
        values = bins[["rate", "x", "y", "t", "exptime", "counts"]].to_numpy()
        for run in np.split(values, breaks + 1):
            if len(run) >= 4:
                rate, *place = np.average(run[:, :4], axis=0, weights=run[:, 4])
                runs.append((path.name, rate, *place, run[:, 5].sum() ** -0.5))
    runs = pd.DataFrame(runs, columns=["star", "rate", "x", "y", "t", "error"])
    runs = runs[runs["rate"] > 3].assign(bits=0)
    runs = runs[runs.groupby("star")["rate"].transform("size") > 1].reset_index(drop=True)
    return runs.assign(mean=runs.groupby("star")["rate"].transform("mean"))


def place(rows):
    return rows[["x", "y", "t"]].to_numpy().T


def deviations(star, logarithm):
    """Each run's departure from its star's mean, scaled for the freedom that the mean takes."""
    _, group, count = np.unique(star, return_inverse=True, return_counts=True)
    mean = np.bincount(group, logarithm) / count
    return (logarithm - mean[group]) * np.sqrt(count / (count - 1))[group]


def corrected(model, rate, loss):
    return np.log(rate) + loss * model.strength(rate, loss)[0]


def fit_map(visits):
    """The standard's loss, with a level for each year, since the centre itself drifts by 2%."""
    visits = visits[visits["bits"] & int(Flag.HOTSPOT) == 0]
    year = (visits["t"] // (365.25 * SECONDS_PER_DAY)).to_numpy()
    terms = position_loss.map_terms(*place(visits))
    design = np.vstack([terms, year == np.unique(year)[:, None]]).T
    loss, weight = -np.log(visits["rate"].to_numpy() / STANDARD_RATE), np.ones(len(year))
    for _ in range(5):  # Huber's weights
        fit = np.linalg.lstsq(design * weight[:, None], loss * weight)[0]
        weight = np.maximum(np.abs(loss - design @ fit) / 0.025, 1) ** -0.5
    return LossModel(tuple(fit[: len(terms)]), 0.3, 1.4, 5.0)


def fit_strength(model, runs):
    """How the loss grows with rate, from how the hot stars change between places."""
    star, rate = pd.factorize(runs["star"])[0], runs["rate"].to_numpy()
    loss = model.loss(*place(runs))
    fit = least_squares(
        lambda p: deviations(star, corrected(LossModel(model.map, *p), rate, loss)),
        [model.gentle_fraction, model.knee, model.steepness],
        bounds=([0, 1, 2], [1, 4, 6]),
        loss="soft_l1",
        f_scale=0.03,
    )
    return LossModel(model.map, *fit.x)


def left_out_stars(model, runs):
    """Each run's deviation after correction, by a strength fitted without its star."""
    loss, rate, out = model.loss(*place(runs)), runs["rate"].to_numpy(), np.zeros(len(runs))
    for star in runs["star"].unique():
        own = (runs["star"] == star).to_numpy()
        out[own] = corrected(fit_strength(model, runs[~own]), rate[own], loss[own])
    return deviations(runs["star"], out)


def fit_width(band, visits):
    """The scatter of the profile's width, from the catalogue's 6 and 17.3 arcsec magnitudes."""
    visits = visits[(visits["aper4"] > 0) & (visits["aper7"] > 0) & (visits["detrad"] < FIELD)]
    change = 0.4 * np.log(10) * (visits["aper4"] - visits["aper7"]).to_numpy()
    radius = visits["detrad"].to_numpy() * MAP_PIXEL
    lever = psf.width_sensitivity(band, 6.0) - psf.width_sensitivity(band, STANDARD_RADIUS)
    widening = (change - np.median(change[radius < 1200])) / lever
    return fit_errors(
        Repeatability(0, 0, 0, 0, 0, faint_at_rim=FAINT_AT_RIM if band.name == "NUV" else 1),
        ["width", "width_at_rim"],
        [(widening, lambda errors: errors.width_error(radius))],
    )


def fit_errors(start, names, samples):
    """The named terms that best explain ``samples``: pairs of deviations and a `total_error`.

    Each pair weighs the same, so that one star's thousands of visits do not outvote the others.
    """

    def cost(values):
        errors = replace(start, **dict(zip(names, np.abs(values), strict=True)))
        pairs = [(found, sigma(errors)) for found, sigma in samples]
        return sum(
            np.mean(np.log(sigma) + (TAIL + 1) / 2 * np.log1p((found / sigma) ** 2 / (0.85 * TAIL)))
            for found, sigma in pairs
        )

    values = minimize(cost, np.full(len(names), 0.05), method="L-BFGS-B").x
    return replace(start, **dict(zip(names, np.abs(values), strict=True)))


def total_error(band, model, rows, is_corrected):
    """A function from a `Repeatability` to each row's fractional error, counting included."""
    loss = np.zeros(len(rows)) if model is None else model.loss(*place(rows))
    strength, slope = (0, 0) if model is None else model.strength(rows["rate"].to_numpy(), loss)
    counting = rows["error"].to_numpy() * (1 + is_corrected * loss * slope)
    facts = {
        "radius": STANDARD_RADIUS,
        "detector_radius": np.hypot(*(place(rows)[:2] - MAP_SIZE / 2)) * MAP_PIXEL,
        "flags": rows["bits"].to_numpy(),
        "coverage": np.nan,
        "loss": loss,
        "strength": strength,
        "corrections": ("detector_position",) * is_corrected,
    }
    return lambda errors: np.hypot(counting, systematics.fraction(band, errors, **facts))


def standard_deviations(model, visits, is_corrected):
    logarithm = np.log(visits["rate"].to_numpy())
    if is_corrected:
        logarithm = corrected(model, visits["rate"].to_numpy(), model.loss(*place(visits)))
    return logarithm - np.median(logarithm)


def fit_band(name, visits, runs, after):
    """The band's loss model, None in FUV, and its errors. ``after`` is `left_out_stars`'."""
    band, inside = BANDS[name], visits[visits["detrad"] < FIELD]
    start = fit_width(band, visits)
    if name == "FUV":
        found = standard_deviations(None, inside, False)
        # Without the mission's catalogue, and in older files, the early legs have no flag.
        unflagged = inside.assign(bits=inside["bits"] & ~int(Flag.EARLY_CALIBRATION_LEG))
        samples = [(found, total_error(band, None, rows, False)) for rows in (inside, unflagged)]
        return None, fit_errors(start, ["floor", "hotspot", "early_leg"], samples)
    model = fit_strength(fit_map(visits), runs)
    bright = (runs["mean"] > 100).to_numpy()
    sets = [(inside, standard_deviations(model, inside, c), c) for c in (False, True)]
    sets += [(runs[rows], after[rows], True) for rows in (bright, ~bright)]
    return model, fit_errors(
        start,
        ["floor", "hotspot", "map_at_rim", "corrected"],
        [(d, total_error(band, model, rows, c)) for rows, d, c in sets],
    )


def left_out_days(name, visits, runs, after):
    """The standard's deviations over their errors, before and after, from fits to other days."""
    pulls = {False: [], True: []}
    for fold in range(FOLDS):
        model, errors = fit_band(name, visits[visits["fold"] != fold], runs, after)
        inside = visits[visits["detrad"] < FIELD]
        for is_corrected in [False, True][: 1 + (model is not None)]:
            found = standard_deviations(model, inside, is_corrected)
            pull = found / total_error(BANDS[name], model, inside, is_corrected)(errors)
            pulls[is_corrected] += list(pull[inside["fold"] == fold])
    return {key: np.abs(values) for key, values in pulls.items() if values}


def source_text(model, errors):
    def numbers(record):
        for field in fields(record):
            value = getattr(record, field.name)
            if isinstance(value, tuple):
                lines = (value[k : k + 8] for k in range(0, len(value), 8))
                text = "".join(f"        {', '.join(f'{v:.5f}' for v in n)},\n" for n in lines)
                yield f"    {field.name}=(\n{text}    ),\n"
            else:
                yield f"    {field.name}={value:.4f},\n"

    text = '"""Numbers fitted to real stars, and written, by scripts/fit_real_detector.py."""\n\n'
    text += "from .position_loss import LossModel\nfrom .repeatability import Repeatability\n\n"
    text += f"NUV_LOSS = LossModel(\n{''.join(numbers(model))})  # fmt: skip\n\n"
    for name, record in errors.items():
        text += f"_{name} = Repeatability(\n{''.join(numbers(record))})\n"
    return text + 'REPEATABILITY = {"FUV": _FUV, "NUV": _NUV}\n'


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("--write", action="store_true")
    args = parser.parse_args()
    runs = hot_star_runs(args.data)
    visits = {name: standard_visits(args.data, name) for name in BANDS}
    after = left_out_stars(fit_map(visits["NUV"]), runs)
    fits = {name: fit_band(name, visits[name], runs, after) for name in BANDS}
    before = deviations(runs["star"], np.log(runs["rate"].to_numpy()))
    print("Hot stars, each left out: scatter before and after; share within 1 and 3 sigma after")
    pulls = np.abs(after / total_error(BANDS["NUV"], fits["NUV"][0], runs, True)(fits["NUV"][1]))
    for low, high in ((3, 30), (30, 100), (100, 1000)):
        rows = runs["mean"].between(low, high).to_numpy()
        shares = [np.sqrt(np.mean(d[rows] ** 2)) for d in (before, after)]
        shares += [np.mean(pulls[rows] < sigma) for sigma in (1, 3)]
        print(f"  {low}-{high} count/s:", *(f"{share:.2%}" for share in shares))
    print("LDS749B, on days left out: share within 1 and 3 sigma")
    for name in BANDS:
        for is_corrected, pull in left_out_days(name, visits[name], runs, after).items():
            label = "corrected" if is_corrected else "as measured"
            print(f"  {name}, {label}: {np.mean(pull < 1):.1%} {np.mean(pull < 3):.1%}")
    text = source_text(fits["NUV"][0], {name: fit[1] for name, fit in fits.items()})
    if args.write:
        Path(position_loss.__file__).with_name("fitted.py").write_text(text)
    else:
        print(text)


if __name__ == "__main__":
    main()
