"""How large a survey's table will be, known before any of it is made."""

import numpy as np

from .._binning.bins import BinRule
from .._geometry import intervals
from .._instrument.observation import Observation
from .._support.arrays import Array, Columns
from .._support.config import conf
from .._support.errors import LimitError
from .._support.memory import usable_memory
from . import rates

# Beyond the sums and rates: the band, the place, the eclipse, and two times' second halves.
_IDENTITY_BYTES = 12 + 16 + 8 + 16


def count_bins(rule: BinRule, observation: Observation, on_target: Array) -> int:
    """How many bins a `Timeline` would have, without laying them out."""
    exposed = _common(on_target, observation.good_time)
    visits = intervals.visits(on_target, observation.max_gap)
    if not len(exposed):
        return 0
    if rule.size is None:
        pairs = rule.pairs(visits)
        kept = (intervals.overlap(exposed, *pairs.T) > 0) | (rule.given is not None)
        return int(np.count_nonzero(kept))
    visit = np.searchsorted(visits[:, 0], exposed[:, 0], side="right") - 1
    first, stop = ((exposed - visits[visit, :1] + [5e-7, -5e-7]) / rule.size).T
    first, stop = np.floor(first), np.ceil(stop)
    shared = (np.diff(visit) == 0) & (first[1:] < stop[:-1])
    return int((stop - first).sum() - np.count_nonzero(shared))


def _common(left: Array, right: Array) -> Array:
    """`intervals.intersect`, in the fewer steps that a hundred calls an eclipse need."""
    starts, stops = (np.sort(np.concatenate([left[:, k], right[:, k]])) for k in (0, 1))
    both = np.column_stack([starts[1:], stops[:-1]])
    return np.asarray(both[both[:, 0] < both[:, 1]])


def row_bytes(no_sums: Columns, names: Array) -> int:
    """What a row of the table takes, given its sums for no rows."""
    columns = no_sums | rates.derive(no_sums, rates.Reduction("NUV"))
    return sum(values.itemsize for values in columns.values()) + names.itemsize + _IDENTITY_BYTES


def memory_limit() -> float:
    return float(conf.max_memory or usable_memory() / 2)


def check_size(rows: float, each: int) -> None:
    """Refuse a table of so many rows, of ``each`` bytes, if it is too large to hold."""
    if rows * each > (limit := memory_limit()):
        raise LimitError(
            f"the light curves would have {rows:,.0f} rows and take {_in_words(rows * each)}, past "
            f"the limit of {_in_words(limit)} (conf.max_memory); stream them to a file with "
            "survey(..., output='curves.parquet') or --stream, or use longer bins"
        )


def _in_words(size: float) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{size / 1e6:.3g} MB"
