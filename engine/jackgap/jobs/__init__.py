"""Jobs: validate an assessment or a study, run it where the user asks, and build its result."""

#: It stands here, where the command line can read it without importing NumPy.
MAX_REPLICATIONS = 1_000_000_000
