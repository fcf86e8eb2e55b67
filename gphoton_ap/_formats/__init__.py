"""File formats, reached through astropy's I/O registry."""
