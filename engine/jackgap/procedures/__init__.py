"""The statistical procedures that bound a gap: MRP and the jackknife, SRP, bagging, and others.

Each file holds a family: its plan, its work in a replication, its estimators and its warnings.
"""
