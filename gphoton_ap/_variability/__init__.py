"""What a light curve's changes mean: flares, periods, and statistics to rank them by."""
