"""Array types, and tables of parallel arrays that are cheap to make."""

from collections.abc import Sequence
from dataclasses import fields
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Columns = dict[str, Array]


class Rows:
    """Base of dataclasses whose fields are arrays of one length."""

    def columns(self) -> Columns:
        return {f.name: getattr(self, f.name) for f in fields(self)}  # type: ignore[arg-type]

    def __len__(self) -> int:
        return len(next(iter(self.columns().values())))

    def take(self, index: Array | slice) -> Self:
        return type(self)(**{name: values[index] for name, values in self.columns().items()})

    @classmethod
    def concatenate(cls, parts: Sequence[Self]) -> Self:
        return cls(**concatenate_columns([part.columns() for part in parts]))

    def unique(self, key: Array) -> Self:
        """The first row for each value of ``key``, in order of it."""
        return self.take(np.unique(key, return_index=True)[1])


def concatenate_columns(parts: Sequence[Columns]) -> Columns:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def ratio(top: Array | float, bottom: Array | float) -> Array:
    """Divide, with NaN where the divisor is not positive."""
    out = np.full(np.broadcast(top, bottom).shape, np.nan)
    return np.divide(top, bottom, out=out, where=np.asarray(bottom) > 0)


def ramps(counts: Array) -> Array:
    """0 to n - 1 for each n in ``counts``, end to end."""
    return np.asarray(np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts))
