"""Linear programs with more than two stages."""
