from datetime import UTC, datetime

import numpy as np
import pytest
from astropy.time import Time

from gphoton_ap._geometry import intervals
from gphoton_ap._inputs.arguments import moments
from gphoton_ap._instrument import clock


@pytest.mark.parametrize(
    "iso",
    [
        "2003-06-07T01:02:03.456",
        "2005-12-31T23:59:59.500",
        "2006-01-01T00:00:00.000",
        "2008-12-31T12:00:00.000",
        "2012-06-30T18:00:00.005",
    ],
)
def test_seconds_are_unix_seconds_even_on_leap_second_days(iso):
    seconds = datetime.fromisoformat(iso).replace(tzinfo=UTC).timestamp() - 315964800
    assert clock.to_time(seconds).isot == iso
    assert clock.to_seconds(Time(iso)) == pytest.approx(seconds, abs=1e-6)
    assert clock.to_seconds(Time(iso).tt) == pytest.approx(seconds, abs=1e-6)
    assert moments(Time(seconds, format="galexsec"), "time") == pytest.approx(seconds, abs=1e-6)


def test_microseconds_survive_exactly():
    seconds = np.random.default_rng(0).integers(735e12, 1056e12, 200_000) / 1e6
    assert np.array_equal(clock.to_seconds(clock.to_time(seconds)), seconds)


@pytest.mark.parametrize("seed", range(10))
def test_interval_algebra_agrees_with_sets(seed):
    rng = np.random.default_rng(seed)
    a, b = (
        np.cumsum(rng.integers([0, 0], [60, 9], (rng.integers(7), 2)), axis=1) for _ in range(2)
    )
    left, right = ({k for start, stop in spans for k in range(start, stop)} for spans in (a, b))
    a, b, grid = intervals.merge(a), intervals.merge(b), np.arange(70)
    for got, expected in (
        (intervals.union(a, b), left | right),
        (intervals.intersect(a, b), left & right),
        (intervals.subtract(a, b), left - right),
    ):
        assert set(grid[intervals.contains(got, grid)]) == expected
        assert intervals.length(got) == len(expected)
        assert intervals.overlap(got, np.array([10.0]), np.array([40.0])) == len(
            expected & set(range(10, 40))
        )
