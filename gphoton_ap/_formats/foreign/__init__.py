"""Other programs' files: gPhoton's, gPhoton2's and the mission's aspect."""
