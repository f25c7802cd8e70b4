"""Two-stage stochastic linear and integer programs with recourse, and their solvers."""
