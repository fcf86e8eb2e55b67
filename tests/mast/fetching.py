"""What the tests of the client share."""

import re

import astropy.units as u
import numpy as np
from numpy.testing import assert_allclose
from reference import TARGET

from gphoton_ap import Galex


def fetch(**options):
    return Galex.query_region(TARGET, 30 * u.arcsec, **options)


def when(pattern, fault):
    """For the server's ``fault_for``."""
    return lambda sql: fault if re.search(pattern, sql) else None


def assert_same(left, right):
    assert left.exposure == right.exposure
    for name in left.colnames:
        assert np.all(left[name] == right[name]), name


def assert_same_sums(curve, single):
    """A survey's curve against one made alone; they add the same weights in another order."""
    assert len(single)
    assert np.array_equal(curve["time_bin_start"].galexsec, single["time_bin_start"].galexsec)
    for name in ("counts", "background_counts", "flags", "visit"):
        assert np.array_equal(curve[name], single[name]), name
    for name in ("exposure", "rate", "rate_err", "coverage"):
        assert_allclose(curve[name], single[name], rtol=1e-9, err_msg=name)
