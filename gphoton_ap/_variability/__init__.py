"""What a light curve's changes mean: flares, dips and periods, their vetting, and ranking."""
