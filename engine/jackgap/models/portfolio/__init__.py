"""Single-period portfolio models: expected utility, mean-variance and mean-CVaR.

Each maximises its objective under a distribution of returns and an investment mandate.
"""
