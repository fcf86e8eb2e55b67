"""Telling when a star is not where it was said to be, as happens without its proper motion."""

import numpy as np

from ..._geometry.shapes import Shape
from ..._instrument import psf
from ..._support.arrays import Array
from ..rates import magnitude
from .field import Field
from .model import Model

NEAR = 15.0  # arcsec within which another star may be the target itself
SEEN = 3.0  # sigmas
REMEDY = "if the target has moved, give a SkyCoord with its proper motion"
_SURE = 5.0  # sigmas
_OUTSHONE = 0.003  # of another star's rate, which its wing may leave on the target
_LEFT_OVER, _CLOSE = 0.1, 5.5  # more of that from a close star; the arcsec over which it dies away
_HANDED_ON = 0.3  # the fraction of one star's change that the other must make up
_NOTABLE_LOSS = 0.1


def nothing_seen(mag: float, apart: float) -> str:
    return (
        f"little or nothing is seen at this position, but a star of {mag:.1f} mag lies "
        f"{apart:.0f} arcsec away; {REMEDY}"
    )


def is_unseen(rate: float, error: float, others: Array, apart: Array) -> Array:
    """Whether a rate is nothing, or no more than each other star's wing."""
    wings = others * (_OUTSHONE + _LEFT_OVER * np.exp(-((apart / _CLOSE) ** 2)))
    return np.asarray(rate < np.maximum(SEEN * error, wings))


def why_missed(field: Field, region: Shape, reach: float, radius: float | None = None) -> str:
    """A warning, or "". Stars within ``reach`` may be the target; ``radius`` is its aperture's."""
    if not field.seasons:
        return ""
    whole, apart = field.model, np.hypot(*field.model.centres[1:].T)
    errors = whole.errors(*np.sum([each[1:] for each in field.seasons], axis=0))
    others = whole.rates[1:-1]
    rivals = (apart <= reach) & (others > _SURE * errors[1:-1])
    if (rivals := rivals & is_unseen(whole.rates[0], errors[0], others, apart)).any():
        k = np.argmax(np.where(rivals, others / apart**2, 0))
        return nothing_seen(float(magnitude(whole.band, others[k])), apart[k])
    if radius is None and not (apart <= reach).any():
        return ""
    models = [
        whole.for_pointing(field.neighbours.offsets(region, t)).best(counts, exposure)
        if len(field.seasons) > 1
        else whole
        for t, counts, exposure in field.seasons
    ]
    rates = np.array([model.rates for model in models])
    errors = np.array([m.errors(*each[1:]) for m, each in zip(models, field.seasons, strict=True)])
    for k in np.flatnonzero(apart <= reach):
        pair = np.array([0, k + 1])
        if _trade_flux(rates[:, pair], errors[:, pair]):
            return (
                f"between visits, flux passes from this position to one {apart[k]:.0f} arcsec "
                f"away, or back, so the rates may change falsely; {REMEDY}"
            )
    seen = rates[:, 0] > SEEN * errors[:, 0]
    return _off_centre([m for m, ok in zip(models, seen, strict=True) if ok], radius)


def _trade_flux(rates: Array, errors: Array) -> bool:
    """Whether, from one season to another, one of two stars fades as the other brightens."""
    change, uncertainty = rates[:, None] - rates, np.hypot(errors[:, None], errors)
    rise, fall = change[..., 1], -change[..., 0]
    return bool(
        np.any(
            (rise > np.maximum(_SURE * uncertainty[..., 1], rates[:, None, 1] / 2))
            & (fall > np.maximum(SEEN * uncertainty[..., 0], _HANDED_ON * rise))
        )
    )


def _off_centre(models: list[Model], radius: float | None) -> str:
    if radius is None or not models:
        return ""
    band, offset = models[0].band, max(float(np.hypot(*model.offset)) for model in models)
    lost = 1 - psf.fraction_within(band, radius, offset) / psf.fraction_within(band, radius)
    if lost < _NOTABLE_LOSS:
        return ""
    return (
        f"the star was found up to {offset:.1f} arcsec from its position, where it reads "
        f"{lost:.0%} low; check that and its proper motion, or use fit_lightcurve"
    )
