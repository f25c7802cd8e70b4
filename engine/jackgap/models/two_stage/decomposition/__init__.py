"""The L-shaped method (Benders decomposition) for any linear two-stage program.

It is the multi-cut method with a box trust region, as in Linderoth and Wright (2003), and its cost
is linear in the scenarios. `lshaped` drives it, and `trust_region` takes the steps. `master` sees
only cuts, and `subproblems` only scenarios; `oracle` turns the latter's duals into cuts.
"""
