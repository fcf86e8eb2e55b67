"""Comparing whole tables."""

import numpy as np
from astropy.time import Time, TimeDelta
from numpy.testing import assert_allclose


def assert_same_table(left, right, rtol=1e-8, skip=()):
    """Equal names, units and values; times to 2 microseconds, and NaN equal to NaN."""
    assert left.colnames == right.colnames
    assert len(left) == len(right)
    for name in (name for name in left.colnames if name not in skip):
        a, b = left[name], right[name]
        if isinstance(a, Time | TimeDelta):
            assert_allclose((a - b).sec, 0, atol=2e-6, err_msg=name)
        elif a.dtype.kind == "f":
            assert a.info.unit == b.info.unit, name
            assert_allclose(np.asarray(a), np.asarray(b), rtol=rtol, err_msg=name)
        else:
            assert np.array_equal(a, b), name
