"""Finding eclipses and transits in the bins of one visit, and fitting their shapes."""

from dataclasses import replace

import numpy as np

from .._support.arrays import Array, ratio
from . import baseline
from .baseline import Baseline
from .bins import Bins
from .excess import Excess, Found, Search, marked, stretches, windows

_PASSES = 4
_WIDEST = 0.9  # of the visit
_STILL_LOW = 1.0  # sigma
_RECOVERED = 0.15  # the share of its depth under which the light is back
_SHORTEST_FLANK = 60.0  # seconds
_BELOW_FLANK = 3.0  # sigma


def find(flares: list[Found], base: Baseline, search: Search) -> tuple[list[Found], Baseline]:
    """The dips, in order, and the baseline without them, given what the search for flares left."""
    flaring, found = marked(flares, len(base.bins)), []
    stretch = stretches(base.bins, search.max_gap)
    for _ in range(_PASSES):
        level = base.levelled()
        found = _below_level(level, base.quiet, flaring, stretch, search)
        quiet = base.quiet & ~marked(found, len(level))
        if quiet.sum() in (base.quiet.sum(), *range(baseline.FEWEST_QUIET + 1)):
            break
        base = replace(base, quiet=quiet)
        while base.order and not base.needed():
            base = replace(base, order=base.order - 1)
    calm, level = ~flaring & ~marked(found, len(flaring)), base.levelled()
    if not found or not calm.any():
        return [], base
    # On a flickering star, a lull between small flares is no eclipse.
    flicker = base.flicker(np.flatnonzero(calm), search.systematic)
    found = [replace(dip, significance=dip.significance / flicker) for dip in found]
    return [
        dip
        for dip in found
        if dip.significance >= search.threshold
        and _below_flanks(level, dip, calm, search.systematic)
    ], base


def _below_level(
    bins: Bins, quiet: Array, flaring: Array, stretch: Array, search: Search
) -> list[Found]:
    excess = Excess(bins, quiet, search.systematic)
    tried = windows(excess, stretch, -1, _WIDEST)
    first, last, sigma = (column[tried[2] >= search.threshold] for column in tried)
    broken, taken = np.r_[True, np.diff(stretch) > 0, True], flaring.copy()
    found: list[Found] = []
    while True:
        used = np.r_[0, np.cumsum(taken)]
        first, last, sigma = (column[used[first] == used[last]] for column in (first, last, sigma))
        if not len(sigma):
            return sorted(found, key=lambda dip: dip.bins.start)
        best = sigma.argmax()
        core = slice(int(first[best]), int(last[best]))
        free = ~taken & (stretch == stretch[core.start])
        rows = _widened(bins, excess, core, free)
        taken[rows] = True
        cut = bool(broken[rows.start] or broken[rows.stop])
        found.append(Found(rows, core, float(sigma[best]), cut))


def _widened(bins: Bins, excess: Excess, core: slice, free: Array) -> slice:
    """Grow a window both ways for as long as the free bins beyond it are low."""
    rows, reach = np.arange(len(bins)), max((core.stop - core.start) // 8, 1)
    lost = np.r_[0, np.cumsum(bins.gain * (excess.level - bins.net))]
    gain = np.r_[0, np.cumsum(bins.gain)]
    depth = (lost[core.stop] - lost[core.start]) / (gain[core.stop] - gain[core.start])

    def steps(first: Array, last: Array, open_rows: Array) -> int:
        deep = lost[last] - lost[first] > _RECOVERED * depth * (gain[last] - gain[first])
        return int(
            np.argmin(np.r_[(excess.sigma(first, last) < -_STILL_LOW) & deep & open_rows, 0])
        )

    before, after = rows[: core.start][::-1], rows[core.stop :]
    return slice(
        core.start - steps(np.maximum(before + 1 - reach, 0), before + 1, free[before]),
        core.stop + steps(after, np.minimum(after + reach, len(bins)), free[after]),
    )


def _below_flanks(bins: Bins, dip: Found, calm: Array, systematic: float) -> bool:
    """Whether the light is higher on each side, as it is not in a lull after a flare's tail."""
    rows, core = np.flatnonzero(calm), np.arange(len(bins))[dip.core]
    count = max(2 * len(core), int(np.ceil(_SHORTEST_FLANK / np.median(bins.width))))
    flanks = rows[rows < core[0]][-count:], rows[rows > core[-1]][:count]
    drops = [
        # A short flank is allowed its greater noise.
        -baseline.between(bins, core, flank, systematic) * np.sqrt(max(len(core) / len(flank), 1))
        for flank in flanks
        if len(flank)
    ]
    return bool(drops) and min(drops) >= _BELOW_FLANK


def _trapezoid(start: Array, stop: Array, middle: float, width: float, share: float) -> Array:
    """The mean over each bin of a dip of unit depth, whose ingress is ``share`` of its width."""
    ingress = max(share, 1e-3) * width

    def integral(t: Array) -> Array:
        corners = (
            middle
            + np.array([-width - ingress, ingress - width, width - ingress, width + ingress]) / 2
        )
        return np.asarray(np.maximum(t[:, None] - corners, 0) ** 2 @ [1, -1, -1, 1] / (2 * ingress))

    return np.asarray((integral(stop) - integral(start)) / (stop - start))


def measure(dip: Found, base: Baseline, others: Array, fit: bool = True) -> dict[str, float]:
    """A dip's times and depth, from a trapezoid; or without a ``fit``, from its deepest window.

    ``others`` marks the bins of all the visit's flares and dips.
    """
    from scipy.optimize import least_squares

    bins, level = base.bins, base.through(base.bins.net)
    first, last = bins.start[dip.bins.start], bins.stop[dip.bins.stop - 1]
    begins, ends = bins.start[dip.core.start], bins.stop[dip.core.stop - 1]
    middle, step = (begins + ends) / 2, float(np.median(bins.width[dip.bins]))
    in_core = np.zeros(len(bins))
    in_core[dip.core] = bins.gain[dip.core] / bins.gain[dip.core].sum()
    drop = level - bins.net
    terms = np.array([in_core @ drop, 0.0, ends - begins, 0.3])
    errors = np.array([np.linalg.norm((in_core * bins.rate_err)[dip.core]), np.nan, np.nan])
    if fit:
        near = (bins.stop > 2 * first - last - step) & (bins.start < 2 * last - first + step)
        near &= ~others | marked([dip], len(bins))
        start, stop, gain = bins.start[near] - middle, bins.stop[near] - middle, bins.gain[near]
        steady = (level * bins.gain + bins.background + bins.background_variance)[near]
        # A dip is not taken to be narrower than a bin, nor to reach beyond the visit.
        low = [0, first - middle, min(step, 0.99 * terms[2]), 0]
        high = [np.inf, last - middle, last - first + 2 * step * (not dip.truncated) + 1e-6, 1]

        def residuals(trial: Array, noise: Array) -> Array:
            return (drop[near] - trial[0] * _trapezoid(start, stop, *trial[1:])) / noise

        for _ in range(2):  # the noise follows the model, since the bins' own would bias it
            lost = terms[0] * _trapezoid(start, stop, *terms[1:]) * gain
            noise = np.sqrt(np.maximum(steady - lost, 0.5 + 0.02 * steady)) / gain
            scale = [terms[0] + 1e-9, step, step, 1]
            best = least_squares(
                residuals, np.clip(terms, low, high), bounds=(low, high), x_scale=np.abs(scale),
                args=(noise,), ftol=1e-5,
            )  # fmt: skip
            terms = best.x
        # The bounds' spans keep a term that the bins do not fix from having no error at all.
        curvature = best.jac.T @ best.jac + np.diag(12 / np.subtract(high, low) ** 2 + 1e-12)
        errors = np.sqrt(np.diag(np.linalg.inv(curvature)))
        middle += terms[1]
        half = terms[2] * (1 + terms[3]) / 2
        first, last = max(middle - half, bins.start[0]), min(middle + half, bins.stop[-1])
    quiet, quiet_err = in_core @ level, base.error(in_core)
    depth = float(ratio(terms[0], quiet))
    return {
        "start": first,
        "middle": middle,
        "stop": last,
        "middle_err": errors[1],
        "width": terms[2],
        "width_err": errors[2],
        "quiet_rate": quiet,
        "quiet_rate_err": quiet_err,
        "amplitude": terms[0],
        "depth": depth,
        "depth_err": float(ratio(np.hypot(errors[0], (1 - depth) * quiet_err), quiet)),
        "truncated": dip.truncated,
    }
