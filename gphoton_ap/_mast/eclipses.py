"""Fetching whole eclipses from MAST."""


class EclipseDownloads:
    """`Galex.download_eclipse`."""
