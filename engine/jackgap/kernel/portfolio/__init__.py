"""The compiled active-set solver for portfolios, and what all compiled portfolio solvers share.

The shared parts are the records, the objective, the random numbers and the replication loop.
"""
