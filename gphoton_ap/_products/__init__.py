"""The classes that users hold: photon lists, light curves and images."""
