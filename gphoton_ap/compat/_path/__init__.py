"""A folder for ``sys.path``, from which a script's new processes import ``gPhoton``."""
