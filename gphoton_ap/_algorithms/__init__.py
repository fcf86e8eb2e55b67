"""Algorithms, as functions on plain arrays in GALEX seconds, degrees and arcseconds."""
