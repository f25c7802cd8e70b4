"""Models that are written in Pyomo, PuLP, linopy, highspy or gurobipy.

`adapters` read each scenario's `matrices`, `table` keeps the numbers that differ between them, and
`program` turns that into the same `Program` as an SMPS problem has. For a model that is written as
an extensive form, `separability` proves that it is a mean, and `layout` finds its scenarios.
"""
