"""How many mistakes the searches make on real and simulated stars. Every score is a loss."""

import json
import pickle
import sys
import tempfile
import warnings
from collections import Counter
from functools import partial
from pathlib import Path

import astropy.units as u
import numpy as np
from astropy.table import Table
from bench_candidates import mistakes, surveyed
from drawn_curves import dip, drawn, flare
from reference import DATA, TOOLS

from gphoton_ap import LightCurve
from gphoton_ap._photometry.flags import BAD_FLAGS
from gphoton_ap._variability.detection import VisitFit
from gphoton_ap._variability.searches import parse_search, searchable
from gphoton_ap._variability.thresholds import false_alarm

sys.path.insert(0, str(TOOLS))
import inject

HOT_STARS = sorted((DATA / "real_curves" / "hot_stars").iterdir())
GJ65 = DATA / "real_curves" / "gj65"
SHORT = 11  # bins in a visit of the all-sky survey
MIX = 0.5, 0.35, 0.15  # of flares, dips and periods


def passed(curve):
    """The signals of every kind that pass, each with its fit. This skips building the tables."""
    data = curve._data()
    search = parse_search(data)
    visits = searchable(data, BAD_FLAGS, "signals")[0]
    for _, bins in visits.values():
        fit = VisitFit(bins, search)
        for each in fit.signals():
            chance = false_alarm(each.significance, each.kind, bins) * len(visits)
            if not each.causes and (each.kind != "period" or chance < 0.01):  # as in best_period
                yield fit, each


def in_short_visits(curve):
    short = curve.copy()
    short["visit"] = 1000 * curve["visit"] + np.arange(len(curve)) // SHORT
    return short


def with_annulus(sky, visits):
    """Blank sky, with an annulus that is no larger than the aperture."""
    curve = drawn(lambda t: sky, visits, seed=2)
    curve["annulus_rate"] = drawn(lambda t: sky, visits, seed=3)["rate"]
    return curve


def constant_stars():
    hot = [LightCurve.read(path).repair_background() for path in HOT_STARS]
    others = [DATA / "paper" / f"lds749b_{band}.csv" for band in ("fuv", "nuv")]
    others += [DATA / "user_files" / f"{name}_star_nuv.csv" for name in ("quiet", "kepler")]
    visits = [(6000 * k, 1500) for k in range(200)]
    return {
        "hot stars": hot,
        "in short visits": [in_short_visits(curve) for curve in hot],
        "in 30 s bins": [curve.remove_flagged().rebin(30 * u.s) for curve in hot],
        "other real stars": [LightCurve.read(path) for path in others],
        "Poisson noise": [
            drawn(lambda t, rate=rate: rate, visits, step)
            for rate in (0.2, 1, 20)
            for step in (2, 10)
        ],
        "with a small annulus": [with_annulus(rate, visits) for rate in (0.1, 0.3, 1, 3)],
    }


def false_signals(stars):
    return {
        f"false, {name}": sum(1 for curve in curves for _ in passed(curve))
        for name, curves in stars.items()
    }


def injections(seed, trials):
    """Signals from the reference inject.py, in whole visits and in short pieces of them."""
    pool, rng, cases = inject.long_visits(HOT_STARS), np.random.default_rng(seed), []
    with tempfile.TemporaryDirectory() as folder:
        for k in range(trials):
            stars = pool[k % len(pool)]
            visits = stars[rng.integers(len(stars))]
            rows, rate = visits[rng.integers(len(visits))]
            if short := k % 4 == 0:
                first = rng.integers(len(rows) - 2 * SHORT)
                rows = rows.iloc[first : first + rng.choice([SHORT, 2 * SHORT])]
            for kind in inject.KINDS if inject.usable(rows).sum() >= SHORT - 1 else ():
                ratio = inject.RATIOS[k % len(inject.RATIOS)]
                if made := inject.inject(rows, rate, kind, ratio, rng):
                    made[0].to_csv(path := Path(folder, "curve.csv"), index=False)
                    added = (made[0].flat_counts - rows.flat_counts) / rows.exptime
                    counts = added.fillna(0) @ (rows.t1 - rows.t0)
                    cases.append((kind, short, LightCurve.read(path, band="NUV"), *made[1], counts))
    return cases


def lost_signals(cases):
    """Those missed; the other signals that each brings with it; and the error in energy."""
    scores, errors = Counter(), []
    for kind, short, curve, low, high, counts in cases:
        found = list(passed(curve))
        rows = [fit.row(each) for fit, each in found if each.kind == kind != "period"]
        rows = [row for row in rows if row["start"] < high and row["stop"] > low]
        if kind == "period":
            hit = inject.by_package(curve, kind, low, high)
            right = any(each.kind == kind for _, each in found)
        else:
            hit = right = bool(rows)
        scores["missed in short visits" if short else f"missed {kind}s"] += not hit
        scores["extra signals"] += len(found) - right
        if kind == "flare" and rows:
            errors.append(abs(rows[0]["excess_counts"] / counts - 1))
    return dict(scores) | {"% error in energy": 100 * np.mean(np.minimum(errors, 1))}


def strong_signals(seed, trials):
    """Simulated visits with one or two plain signals, long or short, which the ends may cut."""
    rng, cases = np.random.default_rng(seed), []

    def between(low, high):
        return np.exp(rng.uniform(np.log(low), np.log(high)))

    while len(cases) < trials:
        span, rate = rng.choice([110, 300, 900, 1600]), between(1, 200)
        t, kinds = np.arange(0.25, span, 0.5), rng.choice(inject.KINDS, 1 + (span > 300), p=MIX)
        level, parts = rate * (1 + rng.uniform(-0.1, 0.1) * (t / 1600) ** rng.integers(1, 3)), []
        for kind, moment in zip(kinds, rng.uniform(0, span, 2), strict=False):
            if kind == "flare":
                height = between(3, 100) * np.sqrt(rate)
                parts.append(flare(t, moment, height, between(3, 30), between(10, 300)))
            elif kind == "dip":
                length, depth = between(40, 0.6 * span), rng.uniform(0.4, 1)
                parts.append(level * (dip(t, moment, length, depth) - 1))
            else:
                parts.append(0.3 * level * np.sin(2 * np.pi * t / rng.choice([33, 47, 75, 170])))
        apart = len(parts) == 1 or "period" in kinds or abs(np.corrcoef(*parts)[0, 1]) < 0.2
        if apart and all(np.std(part) * np.sqrt(span / rate) > 12 for part in parts):
            total = np.maximum(level + sum(parts), 0)
            curve = drawn(partial(np.interp, xp=t, fp=total), [(0, span)], seed=rng)
            flares = sum(
                part.sum() / 2 for k, part in zip(kinds, parts, strict=True) if k == "flare"
            )
            cases.append((Counter(kinds), curve, flares))
    return cases


def wrong_kinds(cases):
    scores, errors = Counter(), []
    for kinds, curve, counts in cases:
        found = list(passed(curve))
        seen = Counter(each.kind for _, each in found)
        scores["strong, missed"] += (kinds - seen).total()
        scores["strong, extra"] += (seen - kinds).total()
        if counts and seen["flare"]:
            rows = [fit.row(each) for fit, each in found if each.kind == "flare"]
            errors.append(abs(sum(row["excess_counts"] for row in rows) / counts - 1))
    return dict(scores) | {"strong, % error in energy": 100 * np.mean(np.minimum(errors, 1))}


def gj65(name):
    file = Table.read(GJ65 / name)
    band = "FUV" if "-fd-" in name else "NUV"
    curve = LightCurve.from_counts(file["t0"], file["t1"], file["counts"], file["expt"], band)
    return curve.correct_aperture(0.07 * u.mag)


def flare_stars():
    published = Table.read(GJ65 / "published_flares.csv").group_by("file").groups
    others = [gj65(path.name) for path in sorted(GJ65.glob("e*-fd-30s.csv"))]
    paths = [DATA / "paper" / "cr_dra_fuv_10s.csv", *(DATA / "user_files").glob("cr_dra*.csv")]
    others += [LightCurve.read(path) for path in paths]
    return [(gj65(flares["file"][0]), flares) for flares in published], others


def real_flares(stars):
    """GJ 65's published flares, and the dips and periods that flare stars are wrongly given."""
    published, others = stars
    offsets = []
    for curve, flares in published:
        found = curve.find_flares(distance=2.687 * u.pc)
        for row in flares:
            peak = found["peak"].galexsec
            energy = found["energy"].value[(peak > row["start"]) & (peak < row["stop"])].sum()
            offsets.append(abs(np.log10(energy) - row["log_energy"]) if energy > 0 else np.nan)
    curves = [curve for curve, _ in published] + others
    return {
        "missed in GJ 65": int(np.isnan(offsets).sum()),
        "centidex off in GJ 65": 100 * np.nanmean(offsets),
        "not flares, in flare stars": sum(
            each.kind != "flare" for curve in curves for _, each in passed(curve)
        ),
    }


def surveys(eclipses):
    lists = [Table.read(Path(eclipse, "stars.csv")) for eclipse in eclipses]
    return [
        (surveyed(eclipse, stars), stars) for eclipse, stars in zip(eclipses, lists, strict=True)
    ]


def traps(tables):
    counts = np.sum([mistakes(table.find_candidates(), stars) for table, stars in tables], axis=0)
    return dict(zip(("traps, missed", "traps, wrong kind", "traps, false"), counts, strict=True))


def cases(eclipses):
    """What each score is measured on, the quickest first."""
    return {
        "real_flares": flare_stars(),
        "false_signals": constant_stars(),
        "wrong_kinds": strong_signals(1, 250),
        "traps": surveys(eclipses),
        "lost_signals": injections(1, 240),
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    scores = globals()[sys.argv[1]](pickle.loads(Path(sys.argv[2]).read_bytes()))
    print(json.dumps({name: round(float(value), 1) for name, value in scores.items()}))
