"""A reader of SMPS, the standard format for two-stage and multistage stochastic programs."""
