"""What stands above a light curve's background, and what belongs to it."""
