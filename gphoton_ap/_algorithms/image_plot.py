"""Drawing images on sky axes, and cubes as animations."""
