"""Bunching for the L-shaped method: test whether a known basis is optimal for another scenario.

Where it is, the scenario's second stage is solved without a pivot.
"""
