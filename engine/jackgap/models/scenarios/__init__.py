"""Models that are written one scenario at a time, in Pyomo, PuLP, linopy, highspy or gurobipy.

`adapters` read each scenario's `matrices`, `table` keeps the numbers that differ between them, and
`program` turns that into the same `Program` as an SMPS problem has.
"""
