"""Registers the readers and writers of images and cubes with astropy."""
