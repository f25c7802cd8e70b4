"""The L-shaped method for any linear two-stage program, at a cost linear in the scenarios."""
