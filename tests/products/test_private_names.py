"""The private names of other libraries that the package cannot do without are still there."""

import inspect

from astropy.nddata import CCDData
from astropy.timeseries import BinnedTimeSeries, TimeSeries
from astropy.utils.metadata import MergeStrategy, merge
from urllib3 import HTTPConnectionPool


def test_astropys_time_series_still_check_their_columns_by_these_names():
    for kind in (TimeSeries, BinnedTimeSeries):
        assert kind._required_columns[0].startswith("time")
        assert callable(kind._check_required_columns)
        assert callable(kind._delay_required_column_checks)


def test_astropy_still_merges_meta_through_the_private_hook():
    class Token:
        pass

    class Strategy(MergeStrategy):
        types = (Token, Token)
        enabled = True

        @classmethod
        def _merge(cls, left, right):
            return "merged"

    assert merge({"key": Token()}, {"key": Token()}) == {"key": "merged"}


def test_astropys_images_still_slice_and_compute_through_these_hooks():
    assert list(inspect.signature(CCDData._slice).parameters) == ["self", "item"]
    assert "operation" in inspect.signature(CCDData._arithmetic).parameters


def test_urllib3s_pools_still_name_their_connection_class():
    assert callable(HTTPConnectionPool.ConnectionCls.getresponse)
