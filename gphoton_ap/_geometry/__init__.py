"""Geometry that knows no telescope: the sphere, shapes on it, and intervals of time."""
