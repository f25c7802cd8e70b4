"""Stochastic programs written in cvxpy: `CvxpyModel`, and the checked solves that it rests on."""
