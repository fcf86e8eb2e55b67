"""Users' arguments, apertures, targets and requests, checked and reduced to plain numbers."""
