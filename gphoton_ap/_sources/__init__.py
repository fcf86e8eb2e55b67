"""What MAST and archives answer alike: coverage, photons, a star's light curve and surveys."""
