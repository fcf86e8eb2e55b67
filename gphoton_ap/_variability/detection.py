"""Finding all the signals of one visit, and giving each one kind.

The likeliest flare, dip or sine is taken, and the noise model is fitted again without it, until
nothing significant is left. Each signal is then judged with all the others taken out.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from .._photometry.flags import NEAR_MASK
from .._support.arrays import Array
from .._support.errors import warn
from . import dips, extents, flares, matching, vetting
from .bins import FEWEST_BINS, FEWEST_BINS_FOR_PERIOD, Bins
from .counting import CountingNoise, NetNoise
from .joint_sines import ROUNDS, fit_jointly
from .noise import RESPONSE, NoiseModel
from .signals import DIP, FLARE, PERIOD, Detection, contrast, marked, summed
from .thresholds import PERIOD_FALSE_ALARM, Search, wave_false_alarm

Noise = TypeVar("Noise", bound=CountingNoise)

MOST_PERIODS = 5

_STARTING = 15.0  # seconds; a real visit's first bin can read low, but seldom its second
_EARLY = 1 / 3  # of a visit
_MOST_ECLIPSED = 0.6  # of a visit; the minima of a sine take more
_MOST_MODES = 10
_MOST_STEPS = 200  # in one visit; finding a signal takes one, and extending it a few more
_QUICK_LOOK = 0.85  # of a signal's significance; a window or a Fourier term shows at least that


def null_model(noise: Noise, kind: str, known: list[Detection]) -> Noise:
    """The noise that a signal must stand out from.

    Flickering is many small flares, so it does not explain a flare away. Once a star has flared,
    though, a dip or a period must stand out from it.
    """
    if kind == FLARE:
        return noise.assuming(flickers=False)
    return noise.assuming(flickers=True) if any(each.kind == FLARE for each in known) else noise


class VisitFit:
    """The signals in a visit's trusted bins, and the noise that is left without them.

    Any bins that are known to be ``flaring`` are left out of the final model too.
    """

    def __init__(self, bins: Bins, search: Search, flaring: Array | None = None) -> None:
        self.bins, self.search, self._flaring = bins, search, flaring
        self.stretch = np.cumsum(np.r_[False, bins.start[1:] - bins.stop[:-1] > search.max_gap])
        self._models: dict[bytes, NoiseModel] = {}
        self._constant: dict[bytes, bool] = {}
        self.found: list[Detection] = []
        self._is_quiet = self._looks_constant([])
        if not self._is_quiet:
            self.found = self._judged(self._collect(self.model, []))
            if simpler := self._as_eclipses(self.found) or self._as_modes(self.found):
                self.found = self._judged(simpler)

    @cached_property
    def noise(self) -> NoiseModel:
        """The model without the signals."""
        used = self.quiescent if self._flaring is None else self.quiescent & ~self._flaring
        if extents.FEWEST_QUIESCENT <= used.sum() < self.quiescent.sum():
            return NoiseModel(self.bins, used, self._sines(self.found), self.search.band)
        return self.model(self.found)

    @property
    def bursts(self) -> list[Detection]:
        return [each for each in self.found if each.kind != PERIOD]

    @property
    def quiescent(self) -> Array:
        return ~marked(self.found, len(self.bins))

    def own_sines(self, found: list[Detection]) -> list[Detection]:
        """Those on the dither's harmonics are left to the noise model."""
        return [f for f in found if f.kind == PERIOD and not vetting.is_dither(f.signal, self.bins)]

    def _sines(self, found: list[Detection]) -> Array:
        return summed(self.own_sines(found), self.bins)

    def _taken_out(self, found: list[Detection]) -> tuple[Array, Array]:
        """The bins that some signals leave, and the count rate of their sines."""
        return ~marked(found, len(self.bins)), self._sines(found)

    def _key(self, without: list[Detection]) -> bytes:
        return b"".join(each.tobytes() for each in self._taken_out(without))

    def counting(self, without: list[Detection]) -> CountingNoise:
        return CountingNoise(self.bins, *self._taken_out(without))

    def _net(self, without: list[Detection]) -> NetNoise:
        return NetNoise(self.bins, *self._taken_out(without))

    def model(self, without: list[Detection]) -> NoiseModel:
        if (key := self._key(without)) not in self._models:
            self._models = dict(list(self._models.items())[-3:])
            self._models[key] = NoiseModel(self.bins, *self._taken_out(without), self.search.band)
        return self._models[key]

    def forget_models(self) -> None:
        self._models.clear()

    def _passes(self, found: Detection) -> bool:
        return self.search.passes(found, self.bins)

    def _looks_constant(self, known: list[Detection]) -> bool:
        """Whether nothing more stands out, even from counting noise alone."""
        if (key := self._key(known)) not in self._constant:
            noise = self.counting(known)
            self._constant[key] = not any(map(self._passes, self._quick_finds(noise)))
        return self._constant[key]

    def _quick_finds(self, noise: CountingNoise) -> Iterator[Detection]:
        """The likeliest signal of each kind, unless a window or a Fourier term rules it out."""
        for kind, threshold in self.search.thresholds.items():
            if matching.best_windows(noise, kind)[2].max() > _QUICK_LOOK * threshold:
                yield self._burst(noise, kind)
        if len(frequency := self._notable_peak(noise)):
            yield matching.best_wave([noise], frequency)

    def _notable_peak(self, noise: CountingNoise) -> Array:
        frequency, power = matching.fourier_peak(noise)
        chance = wave_false_alarm(power / _QUICK_LOOK, self.bins.t, 0.5 / self.bins.step)
        return np.asarray(frequency[chance < PERIOD_FALSE_ALARM])

    def _burst(self, noise: CountingNoise, kind: str, within: slice = slice(None)) -> Detection:
        """The likeliest, with the user's floor on the error of its amplitude."""
        found = matching.best_burst(noise, kind, within)
        if not self.search.systematic or not found.significance:
            return found
        height = found.amplitude * np.abs(found.signal.shape(self.bins)).max()
        floor = self.search.systematic * noise.level / height
        return replace(found, significance=float(1 / np.hypot(1 / found.significance, floor)))

    def _sine(self, noise: CountingNoise, known: list[Detection]) -> Detection | None:
        """The likeliest, if it is significant."""
        periods = sum(each.kind == PERIOD for each in known)
        if periods >= MOST_PERIODS or noise.used.sum() < FEWEST_BINS_FOR_PERIOD:
            return None
        if not len(frequency := self._notable_peak(self.counting(known))):
            return None
        model = null_model(noise, PERIOD, known)
        wave = matching.best_wave([model], np.r_[matching.fourier_peak(noise)[0], frequency])
        return self._refitted(wave, model) if self._passes(wave) else None

    def _likeliest(self, noise: CountingNoise, known: list[Detection]) -> Detection | None:
        flare, dip = (self._burst(null_model(noise, kind, known), kind) for kind in (FLARE, DIP))
        if flare.signal.width > extents.SLOW and any(each.kind == FLARE for each in known):
            # A slow excess beside a flare may be its baseline, since this star is known to vary.
            flare = self._burst(noise.assuming(flickers=False, drifts=True), FLARE)
        rivals = [r for r in (flare, dip, self._sine(noise, known)) if r and self._passes(r)]
        judge, (begins, ends) = noise, dip.signal.core - self.bins.start[0]
        if {flare, dip} <= {*rivals} and begins < max(self.bins.step, ends / 10):
            # A rise is a flare's or an eclipse's egress. Most are flares, and drift would hide the
            # decay that tells them apart.
            judge = self.counting(known)
            if not self._may_be_egress(judge, flare, dip):
                rivals.remove(dip)

        def merit(found: Detection) -> tuple[bool, float]:
            # A hotspot's crossings are better described one by one than by the dither's harmonics.
            log_ratio = matching.same_template(judge, found.signal).log_ratio
            return not vetting.is_dither(found.signal, self.bins), log_ratio

        return max(rivals, key=merit, default=None)

    def _may_be_egress(self, noise: CountingNoise, flare: Detection, dip: Detection) -> bool:
        """Whether a rise from the visit's start could be the end of a dip, and no flare."""
        ends, span = dip.signal.core[1] - self.bins.start[0], self.bins.span
        if span - ends < extents.TAIL_SECONDS:  # too brief to show that the rate stays level
            return bool(ends < max(_STARTING, 1.5 * self.bins.step))
        rise, egress = (matching.same_template(noise, f.signal).log_ratio for f in (flare, dip))
        # Overlapping flares fit a step better than one flare too, but leave much unexplained.
        unexplained = noise.residual @ noise.residual - noise.used.sum() - 2 * egress
        least = max(2 * unexplained, self.search.thresholds[DIP] ** 2)
        return bool(ends < _EARLY * span or 2 * (egress - rise) > least)

    def _collect(
        self,
        fit: Callable[[list[Detection]], CountingNoise],
        known: list[Detection],
        choose: Callable[[CountingNoise, list[Detection]], Detection | None] | None = None,
    ) -> list[Detection]:
        """The signals that stand out from the noise that ``fit`` gives, beyond the known ones."""
        found: list[Detection] = []
        for _ in range(_MOST_STEPS):
            noise = fit(known + found)
            if grown := extents.grown(found, noise, self.stretch):
                found = grown
                continue
            if self._looks_constant(known + found):
                break
            best = (choose or self._likeliest)(noise, known + found)
            if best is None:
                break
            if best.kind != PERIOD:
                best = replace(best, rows=extents.first_rows(best, noise, self.stretch))
                if best.rows.start == best.rows.stop:
                    break
            found.append(best)
            if vetting.is_dither(best.signal, self.bins):  # it comes last, so nothing else is left
                break
            pulled = any(each.kind == PERIOD for each in found[:-1])  # by the new signal
            for _ in range(ROUNDS if pulled else 0):
                moved = fit_jointly([fit(known + found)], self.own_sines(found))
                found = [moved.get(each, each) for each in found]
        else:
            warn(
                f"the search of a visit stopped at its limit, after {len(found)} signals, so "
                "weaker ones may be missing; search it in parts"
            )
        return found

    def _as_eclipses(self, found: list[Detection]) -> list[Detection]:
        """The dips that account for the same changes better than sines do; or none.

        Repeated eclipses hide one another, and a sine may then be the likeliest single signal.
        """
        if all(each.kind == DIP or vetting.is_dither(each.signal, self.bins) for each in found):
            return []
        most = len(found) if self._looks_constant(found) else np.inf
        dips = self._collect(self.counting, [], self._likeliest_dip) if most > 1 else []
        brief = marked(dips, len(self.bins)).mean() < _MOST_ECLIPSED
        return dips if len(dips) <= most and brief and self._looks_constant(dips) else []

    def _as_modes(self, found: list[Detection]) -> list[Detection]:
        """The sines that account for the same changes, and beat red noise together; or none.

        Many modes hide one another, and their beats may then be the likeliest single signals.
        """
        noise = self.model(found)
        instrument = sum(map(noise.term, RESPONSE))
        left = CountingNoise(self.bins, noise.used, noise.known + instrument)
        most = _MOST_MODES if any(map(self._passes, self._quick_finds(left))) else len(found) - 1
        sines = self._collect(self.counting, [], self._likeliest_mode) if most > 1 else []
        if not 1 < len(sines) <= most or not self._looks_constant(sines):
            return []
        each = matching.beyond_red_noise([self.model([])], sines) / len(sines)
        return sines if self._passes(matching.with_log_ratio(sines[0], each)) else []

    def _likeliest_mode(self, noise: CountingNoise, known: list[Detection]) -> Detection | None:
        most = min(_MOST_MODES, len(self.bins) // FEWEST_BINS_FOR_PERIOD)
        if len(known) >= most or not len(frequency := self._notable_peak(noise)):
            return None
        return wave if self._passes(wave := matching.refined_wave(noise, frequency[0])) else None

    def _likeliest_dip(self, noise: CountingNoise, known: list[Detection]) -> Detection | None:
        dip = self._burst(noise, DIP)
        return dip if self._passes(dip) and np.mean(~noise.used) < _MOST_ECLIPSED else None

    def _judged(self, found: list[Detection]) -> list[Detection]:
        """Each signal, fitted again with the others taken out. Some may then be gone."""
        found = extents.separated(extents.joined(found, self.stretch), self.model(found))
        for each in found[::-1]:
            others = [other for other in found if other is not each]
            again = self._refitted(each, null_model(self.model(others), each.kind, others))
            plain = self._refitted(each, self.counting(others))
            again = replace(again, rows=each.rows, counting_significance=plain.significance)
            found = [*others, again] if self._passes(again) else others
        return found

    def _refitted(self, found: Detection, noise: CountingNoise) -> Detection:
        if found.kind != PERIOD:
            return self._burst(noise, found.kind, found.rows)
        wave = matching.refined_wave(noise, found.signal.frequency)
        if isinstance(noise, NoiseModel):
            return matching.allowing_for_red_noise([noise], wave)
        return wave

    def signals(self, comparison: vetting.Comparison | None = None) -> list[Detection]:
        """Those that stand out from the noise model, each with the results of the vetting."""
        reported = filter(self.search.reports, self.found)
        return [vetting.vet(each, self.noise, comparison) for each in reported]

    def explained(self, comparison: vetting.Comparison | None = None) -> list[Detection]:
        """Those that stand out from counting noise only, each with the term that explains it."""
        listed = []
        others = [] if self._is_quiet else self._collect(self._net, self.found)
        for each in filter(self.search.reports, others):
            if vetting.is_dither(each.signal, self.bins) and any(
                vetting.is_dither(f.signal, self.bins) for f in self.found
            ):
                continue
            noise, shape = self.noise, each.signal.shape(self.bins)
            cause = noise.explanation(contrast(shape, noise.root**2))
            each = replace(
                each,
                significance=matching.same_template(
                    null_model(noise, each.kind, self.found), each.signal
                ).significance,
                counting_significance=each.significance,
            )
            each = vetting.vet(each, noise, comparison)
            listed.append(replace(each, causes=tuple(dict.fromkeys((*each.causes, cause)))))
        return listed

    @cached_property
    def baseline(self) -> Array:
        """The instrumental model of a constant star, in the terms of the curve's ``rate``."""
        bins, noise = self.bins, self.noise
        weight = bins.gain * (noise.used & np.isfinite(bins.rate))
        if not weight.any():
            return np.full(len(bins), np.nan)
        rate, net = (
            np.average(np.nan_to_num(values), weights=weight)
            for values in (bins.rate, bins.net / bins.response)
        )
        scale = np.median(bins.scale * bins.response)
        return np.asarray(rate + scale * (noise.corrected_baseline - net))

    def row(self, found: Detection) -> dict[str, Any]:
        """A flare's or a dip's measurements, and its verdict."""
        baseline = self.baseline + np.median(self.bins.scale) * self.noise.known
        if self.noise.used[found.rows].all():  # the model explains it, and so follows it
            outside = ~marked([found], len(self.bins))
            baseline = np.interp(self.bins.t, self.bins.t[outside], baseline[outside])
        if found.kind == FLARE:
            measured = flares.measure(found.rows, self.noise, baseline, self.stretch)
        else:
            measured = dips.measure(found, self.noise, baseline, self.stretch)
        flags = np.bitwise_or.reduce(self.bins.flags[found.rows])
        return measured | {"flags": flags} | vetting.verdict(found)


def masked_dips(
    visit: Bins, skipped: int, search: Search, known: list[Detection]
) -> list[tuple[VisitFit, Detection]]:
    """The dips that show only in the bins skipped for lying on the mask or the edge."""
    bins = visit.trusted(skipped & ~NEAR_MASK)
    if len(bins) < FEWEST_BINS or len(bins) == len(visit.trusted(skipped)):
        return []
    fit, taken = VisitFit(bins, search), [each.signal.core for each in known if each.kind == DIP]
    return [
        (fit, each)
        for each in fit.signals() + fit.explained()
        if each.kind == DIP
        and vetting.MASKED in each.causes
        and not any(start <= each.signal.time <= stop for start, stop in taken)
    ]
