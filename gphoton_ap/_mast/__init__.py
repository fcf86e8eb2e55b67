"""MAST's GALEX photon service: SQL, transport and client."""
