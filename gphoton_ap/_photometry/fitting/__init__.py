"""Photometry by fitting stars' profiles to the photons, and apertures chosen by such a fit."""
