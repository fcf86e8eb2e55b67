"""`SkyImage` and `SkyCube`."""
