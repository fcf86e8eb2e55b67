"""Drawing light curves, detector tracks and images."""
