"""`LightCurve`, a file for each group of methods, and tables and periodograms of curves."""
