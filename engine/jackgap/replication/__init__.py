"""What a worker does: draw a sample, solve its problems, and return their values."""
