"""GALEX alone: constants, clock, aspect, detector, calibration, exposure and the observation."""
