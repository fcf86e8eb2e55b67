"""A photon archive in plain Parquet, and surveys over it."""
