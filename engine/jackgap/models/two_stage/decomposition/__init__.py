"""The L-shaped method (Benders decomposition) for any linear two-stage program.

It is the multi-cut method with a box trust region, as in Linderoth and Wright (2003), and its cost
is linear in the scenarios. `lshaped` drives it, and `trust_region` takes the steps. It has two
replaceable parts, between which `oracle` keeps the cuts:

- The `master` sees only cuts. The one for an integer first stage is in the package `integer`.
- The `scenario_solver` sees only scenarios, in blocks that may live on workers. A block is solved
  by `subproblems`, or by `large_subproblems`.
"""
