"""Small simulated fields, for the manual and for trying the package."""

from typing import Literal

import astropy.units as u
from astropy.coordinates import SkyCoord
from astropy.time import Time

from .._instrument.constants import get_band
from .._products.photons.photon_list import PhotonList
from ._photons import simulate_photons
from ._scene import Flare, Pulsation, Source, Visit


def example_field(
    star: Literal["flare", "pulsator"] = "flare", band: str = "NUV", *, seed: int = 1
) -> PhotonList:
    """Simulate what a query of 1 arcmin would return, for two visits to a variable star.

    Parameters
    ----------
    star : {"flare", "pulsator"}, optional
        A star of 8 count/s in NUV, whose one flare adds 120 at its peak; or one of 30 count/s with
        a period of 47 s. Each has a neighbour of 1 count/s, 24 arcsec away.
    band : {"NUV", "FUV"}, optional
        Which detector. The visits are the same in both.
    seed : int, optional
        For other noise.

    Returns
    -------
    `~gphoton_ap.PhotonList`
        Not yet calibrated, with ``meta["simulated"]`` true.

    Examples
    --------
    >>> example_field().band
    'NUV'
    """
    if star not in ("flare", "pulsator"):
        raise ValueError(f"star must be 'flare' or 'pulsator', got {star!r}")
    centre, start = SkyCoord(244.27247, 55.268069, unit="deg"), Time("2005-07-28T22:00:00")
    in_nuv = get_band(band).name == "NUV"
    if star == "flare":
        flare = Flare(start + 200 * u.s, 120 if in_nuv else 12, 8 * u.s, 45 * u.s)
        source = Source(centre, 8 if in_nuv else 0.5, flares=[flare])
    else:
        source = Source(centre, 30 if in_nuv else 10, pulsation=Pulsation(47 * u.s, 0.2))
    beside = centre.directional_offset_by(60 * u.deg, 24 * u.arcsec)
    return simulate_photons(
        centre,
        1 * u.arcmin,
        [source, Source(beside, 1 if in_nuv else 0.05)],
        [Visit(start, 900 * u.s), Visit(start + 1 * u.day, 600 * u.s)],
        band=band,
        seed=seed,
    )
