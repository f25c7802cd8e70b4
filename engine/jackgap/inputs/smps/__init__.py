"""SMPS, the standard format for stochastic linear and integer programs, with two stages."""
