"""Stochastic programs. Each draws scenarios, solves SAA problems and evaluates decisions.

`base` holds the public `Model`, and `interface` the `StochasticProgram` that the engine sees. The
folders hold the kinds of program: portfolios, two-stage and multistage linear programs, cvxpy
models, and models written in a modelling tool.
"""
