"""`LightCurve`, and tables and periodograms of light curves."""
