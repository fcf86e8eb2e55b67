"""The instrument: constants, time, calibration files, pointing and exposure."""
