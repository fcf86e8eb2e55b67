"""Files: what all formats share, and their registration with astropy's I/O registry."""
