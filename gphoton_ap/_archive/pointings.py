"""What the pointing of whole eclipses says about targets."""

from collections.abc import Sequence

import numpy as np

from .._geometry import sphere
from .._inputs.request import Request
from .._inputs.targets import Targets
from .._instrument.aspect import Aspect
from .._sources.coverage import Sighting
from .._support.arrays import Array
from . import layout


def sighting(request: Request, aspects: Sequence[Aspect], never: str) -> Sighting:
    """When the eclipses, in time order, had the target in view; ``never`` starts the reason."""
    t, ra, dec = (
        np.concatenate([[], *(getattr(a, name) for a in aspects)]) for name in ("t", "ra", "dec")
    )
    distance = sphere.separation(ra, dec, *request.centre_at(t))
    near = distance <= request.search_radius
    return Sighting.from_stamps(request, t[near], distance[near], never)


def targets_near(aspect: Aspect, targets: Targets) -> Array:
    """The rows of the targets that may have been on the detector."""
    cells = [layout.cell_of(*targets.position_at(t)) for t in aspect.t[[0, -1]]]
    return np.flatnonzero(np.isin(cells, layout.cells_seen(aspect.ra, aspect.dec)).any(axis=0))
