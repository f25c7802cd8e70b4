"""The compiled L-shaped method (Benders decomposition), for small programs with fixed recourse.

It is the single-cut method of Van Slyke and Wets (1969). Both the master and the subproblems are
solved by dense dual simplex methods, and the scenarios share a pool of bases (bunching).
"""
