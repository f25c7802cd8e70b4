"""Models that are written one scenario at a time, in Pyomo, PuLP, linopy, highspy or gurobipy."""
