"""The table that searches and analyses return."""

from astropy.table import QTable

from .._support.pickling import Portable


class ResultTable(QTable, Portable):
    """A `~astropy.table.QTable` whose FITS file keeps its ``meta``, times, masks and names."""
