"""From events to rates: sums in apertures, tracks and flags, corrections, and surveys."""
