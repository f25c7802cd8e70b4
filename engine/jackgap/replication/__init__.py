"""What a worker does in a replication: draw a sample, solve its SAA problems, and return values."""
