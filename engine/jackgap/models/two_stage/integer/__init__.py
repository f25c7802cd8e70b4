"""The solvers of two-stage programs with integers. `methods` chooses among them.

`branch_and_cut` is the L-shaped method with an integer master. It has the same oracle and scenario
solver as the linear method in `decomposition`. `bundles` and `extensive_forms` bound the rest.
"""
