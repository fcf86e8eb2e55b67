"""Aperture photometry of extended sources, on a cutout of each target."""
