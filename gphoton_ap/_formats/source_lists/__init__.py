"""Users' lists of sources, read into targets."""
