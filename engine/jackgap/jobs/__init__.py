"""Validate a job, run it where the user asks, and put its result together."""

#: It stands here, where the command line can read it without importing NumPy.
MAX_REPLICATIONS = 1_000_000_000
